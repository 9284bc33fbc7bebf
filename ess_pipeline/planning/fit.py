"""Fitting the sizes to every measured day.

The planned days say where the batteries go, but a size is set by what its last MWh and MVA earn, and twenty days know
that only roughly. So the sizes come from all days (`shares.py`), and then grow for any day on which they fail.
"""

import logging
from dataclasses import dataclass, replace

import numpy as np

from ess_pipeline.model.costs import sizes_eur
from ess_pipeline.model.limit import POWER_TOLERANCE_MVA
from ess_pipeline.model.operation import Operation, with_hours
from ess_pipeline.model.problem import take
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.choices import candidate_table
from ess_pipeline.planning.dispatch import Operate, broken_hours, dispatch
from ess_pipeline.planning.plan import Plan, make_plan, on_days
from ess_pipeline.planning.shares import Refine, sized_for_the_year
from ess_pipeline.planning.year import (
    Checked,
    Resize,
    Secured,
    after_worst_days,
    anew,
    as_without_storage,
    may_grow,
    secure,
)
from ess_pipeline.scenarios.weights import Scenarios
from ess_pipeline.solver.days import operate
from ess_pipeline.solver.mending import grown_sites
from ess_pipeline.solver.sizing import roughly_resized

log = logging.getLogger(__name__)

#: Sizes that fail on a few days grow for them. Where that adds over this share to their cost, all is sized anew.
LITTLE_GROWTH = 0.02
#: A plan without storage is fitted too if prices need to fall by under this share. Its sites are those of that share
#: of the prices.
NEARLY_PAYS, LOWER_PRICES = 0.25, 0.6
#: A fit that changes the MWh by over this share may have to be repeated, up to so many times.
FAR, MOST_FITS = 0.2, 5


def fit_to_year(
    case: Case,
    plan: Plan,
    without: Checked,
    resize: Resize,
    threads: int,
    how: Operate = operate,
    refine: Refine = roughly_resized,
) -> Secured:
    """The year check, with the sizes that suit the year. `without` is the year without storage."""
    fit = _Fit(case, without, without.operation, resize, threads, how, refine)
    is_fitted = may_grow(case, plan) and case.study.method == "ac"
    if plan.operation.sites.empty and (without.failing.empty or not may_grow(case, plan)):
        if is_fitted and (with_batteries := fit.first_batteries(plan)):
            return with_batteries
        if how is operate:
            return as_without_storage(case, plan, without)
    if not is_fitted:
        return secure(case, plan, without.operation, anew(resize), threads, how)
    grown, rounds = after_worst_days(case, plan, without, resize, threads, how)
    added_eur = sizes_eur(case.study, grown.operation.sites).sum() - sizes_eur(case.study, plan.operation.sites).sum()
    secured = fit.secured(fit.fitted(grown))
    return replace(secured, rounds=rounds + secured.rounds, security_cost_eur=added_eur + secured.security_cost_eur)


def _with_first_sites(case: Case, empty: Plan, threads: int) -> Plan | None:
    """A battery that nearly pays on the planned days may pay on all. Lower prices show where it would stand."""
    if empty.price_fall is None or not empty.price_fall.min() < NEARLY_PAYS:
        return None
    names = ("energy_eur_per_kwh", "converter_eur_per_kva")
    cheaper = case.changed(costs={name: LOWER_PRICES * getattr(case.study.costs, name) for name in names})
    found = make_plan(cheaper, empty.scenarios, threads=threads)
    return replace(empty, operation=found.operation, why=found.why) if found.status == "optimal" else None


@dataclass
class _Fit:
    case: Case
    without: Checked
    #: Every day as it was last operated, in its share or without storage. It is the start for the year check.
    year: Operation
    resize: Resize
    threads: int
    how: Operate
    refine: Refine

    def secured(self, plan: Plan) -> Secured:
        return secure(self.case, plan, self.year, self.resized, self.threads, self.how)

    def first_batteries(self, empty: Plan) -> Secured | None:
        """For a plan without storage: one with, if that costs less over the year."""
        seeded = _with_first_sites(self.case, empty, self.threads)
        if seeded is None or not (fitted := self.fitted(seeded)).is_fitted:
            return None
        secured = self.secured(fitted)
        return secured if secured.year.total_eur(self.case) < self.without.total_eur(self.case) else None

    def fitted(self, plan: Plan) -> Plan:
        """The plan as it is, if the year's sizes cannot be found or do not hold on its days."""
        case, sites, days = self.case, plan.operation.sites, plan.scenarios.days
        if len(days) == len(self.without.days):
            return replace(plan, is_fitted=True)
        if sites.empty:
            return plan
        log.info("Fitting the sizes to all %d measured days", len(self.without.days))
        year = with_hours(self.year.with_sites(sites), case.rows(days), plan.operation)
        hard = days.date[days.role != "typical"]
        for _ in range(MOST_FITS):
            if not (sized := sized_for_the_year(case, year, hard, self.refine, self.threads)):
                return plan
            log.info("The year asks for %.3g MWh and %.3g MVA", *sized.sizes.sum(axis=0))
            before, year = year, sized
            if not self._moves_the_schedule(before, year):
                break
        self.year = year
        return self._holding(plan, on_days(case, year, self.without.days, days)) or plan

    def _moves_the_schedule(self, before: Operation, after: Operation) -> bool:
        """Where foreseen PV is cut, the schedule hangs on the sizes, and one fit takes them only so far."""
        ahead, (old, new) = self.without.operation.day_ahead, (each.sizes.sum(axis=0) for each in (before, after))
        is_cut = ahead is not None and ahead.curtailed_mw.max(initial=0) > POWER_TOLERANCE_MVA
        return bool(is_cut and len(after.sites) and abs(new[0] - old[0]) > FAR * max(old[0], 0.1 * old[1]))

    def resized(self, scenarios: Scenarios, start: Operation, plan: Plan) -> Plan:
        """For more days than the `plan` has, on some of which it fails."""
        if plan.is_fitted and (grown := self._holding(replace(plan, scenarios=scenarios), start, LITTLE_GROWTH)):
            return replace(grown, seconds=0.0)
        other = self.resize(scenarios, start=start)
        return self.fitted(other) if other.status == "optimal" else other

    def _holding(self, plan: Plan, start: Operation, most_growth: float = np.inf) -> Plan | None:
        """Operated with the sizes of `start`, which grow for the days that need it."""
        case, days = self.case, plan.scenarios.days
        problem, before_eur = case.pose(days)[0], sizes_eur(case.study, start.sites).sum()
        operation, converged = dispatch(case, days, start, self.threads, how=self.how)
        if len(broken := broken_hours(problem, operation)):
            sizing = problem.against(operation.scheduled_mw(problem)).sizing(candidate_table(case.study, case.network))
            hours = np.flatnonzero(problem.whole_days(broken))
            larger = grown_sites(take(sizing, hours), take(operation, hours))
            if larger is None or sizes_eur(case.study, larger.sites).sum() / (1 + most_growth) > before_eur:
                return None
            again, converged = dispatch(case, days, operation.with_sites(larger.sites), self.threads, how=self.how)
            # A day that just misses its limits keeps the operation that it was sized with.
            missed = np.intersect1d(hours, np.flatnonzero(problem.whole_days(broken_hours(problem, again))))
            kept = with_hours(again, missed, take(larger, np.searchsorted(hours, missed)))
            operation = replace(kept, day_ahead=again.day_ahead)
        if not converged.all() or len(broken_hours(problem, operation)):
            return None
        return replace(plan.with_operation(case, operation), is_fitted=True)
