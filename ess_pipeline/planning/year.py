"""The year check: operate every measured day with the sizes fixed, and size again for the days that fail."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ess_pipeline.model.costs import lifetime_costs
from ess_pipeline.model.operation import Operation, join
from ess_pipeline.model.problem import take
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.diagnosis import reasons
from ess_pipeline.planning.dispatch import Operate, dispatch
from ess_pipeline.planning.needed import TRIED_DAYS, worst_dates
from ess_pipeline.planning.plan import Plan, on_days
from ess_pipeline.planning.schedule import dated
from ess_pipeline.scenarios.weights import Scenarios
from ess_pipeline.solver.days import operate

log = logging.getLogger(__name__)

MOST_ROUNDS = 12
#: For each element whose limit breaks, this many of its worst days join the scenarios in a round, up to a total.
DAYS_PER_ELEMENT, DAYS_PER_ROUND = 2, 6

#: Takes the scenarios, and an operation of them as `start`.
Resize = Callable[..., Plan]
#: Takes those, and the plan that fails on some of the days.
Regrow = Callable[[Scenarios, Operation, Plan], Plan]


@dataclass(frozen=True)
class Checked:
    """Days operated with fixed sizes."""

    #: `date`, `days_per_year`, `holds`, and the `reason` why not.
    days: pd.DataFrame
    operation: Operation
    violations: pd.DataFrame

    @property
    def failing(self) -> pd.DataFrame:
        return self.days[~self.days.holds]

    def costs(self, case: Case) -> dict[str, float]:
        return lifetime_costs(case.in_ac().pose(self.days)[0], self.operation)

    def total_eur(self, case: Case) -> float:
        return self.costs(case)["total_cost_eur"]


@dataclass(frozen=True)
class Secured:
    plan: Plan
    year: Checked
    #: A row per sizing.
    rounds: list[dict[str, float]]
    #: Days that no storage can make hold.
    hopeless: list[str]
    #: What the failing days added to the storage cost.
    security_cost_eur: float


def check_days(
    case: Case, days: pd.DataFrame, start: Operation, threads: int, task: str, how: Operate = operate
) -> Checked:
    return _judged(case, days, *dispatch(case, days, start, threads, task, how=how))


def _judged(case: Case, days: pd.DataFrame, operation: Operation, converged: np.ndarray) -> Checked:
    problem = case.pose(days)[0]
    found = dated(problem, operation, case.hours(days))
    reason = days.date.map(reasons(found)).astype(object)
    reason = reason.mask(days.date.isin(problem.day[~converged]), "its operation did not converge")
    return Checked(days.assign(holds=reason.isna(), reason=reason.where(reason.notna(), "")), operation, found)


def without_storage(case: Case, days: pd.DataFrame, threads: int = 1) -> Checked:
    return check_days(case, days, case.pose(days)[1], threads, "Operating without storage")


def check_year(case: Case, plan: Plan, start: Operation, threads: int, how: Operate = operate) -> Checked:
    """`start` is any operation of every day. A plan that is true in AC keeps its own operation on its own days."""
    year, planned = case.every_day(), plan.scenarios.days
    start = start.with_sites(plan.operation.sites)
    others = year[~year.date.isin(planned.date)] if case.study.method == "ac" else year
    operation, converged = plan.operation, np.ones(len(plan.operation.state), bool)
    if len(others):
        rest, rest_converged = dispatch(
            case, others, on_days(case, start, year, others), threads, "Year check", how=how
        )
        operation, converged = join([rest, operation]), np.concatenate([rest_converged, converged])
    known = pd.concat([case.hours(each).time for each in (others, planned) if len(each)], ignore_index=True)
    known = known.drop_duplicates()
    order = known.index.to_numpy()[pd.Index(known).get_indexer(case.profiles.hours.time)]
    return _judged(case, year, take(operation, order), converged[order])


def secure(case: Case, plan: Plan, start: Operation, regrow: Regrow, threads: int, how: Operate = operate) -> Secured:
    """Check the year. Where the study lets them, failing days join the scenarios until every day holds that can."""
    growth = _Growth(case, regrow, is_open=may_grow(case, plan))
    checked = year = check_year(case, plan, start, threads, how)
    rounds = [_round(case, plan, checked)]
    while len(rounds) <= MOST_ROUNDS and (better := growth.grown(plan, checked, year)):
        # Sizing again is quick beside a whole year, so the days that failed last time are tried first.
        plan, retry = better, year.failing[~year.failing.date.isin(growth.settled_days(better))]
        checked = check_days(case, retry, _start_on(case, year, plan, retry), threads, "", how) if len(retry) else year
        if checked is year or checked.failing.empty:
            checked = year = check_year(case, plan, year.operation, threads, how)
        rounds.append(_round(case, plan, checked))
    if checked is not year:
        year = check_year(case, plan, year.operation, threads, how)
    added_eur = rounds[-1]["storage_cost_eur"] - rounds[0]["storage_cost_eur"]
    return Secured(plan, year, rounds, growth.hopeless if growth.is_open else [], added_eur)


def as_without_storage(case: Case, plan: Plan, without: Checked) -> Secured:
    """For a plan that has no batteries and gets none. Its year has been operated already."""
    return Secured(plan, without, [_round(case, plan, without)], [], 0.0)


def after_worst_days(
    case: Case, plan: Plan, without: Checked, resize: Resize, threads: int, how: Operate = operate
) -> tuple[Plan, list[dict[str, float]]]:
    """The days that are worst `without` storage are tried first, since a whole year that fails is operated in vain.

    Returns the plan that holds on them, and a row for each plan that did not.
    """
    growth, rounds = _Growth(case, anew(resize), is_open=may_grow(case, plan)), []
    days = without.days[without.days.date.isin(worst_dates(without.violations)[:TRIED_DAYS])]
    # Whether a day can hold does not depend on its schedule.
    unscheduled = case.changed(schedule="without_storage")
    while len(days := days[~days.date.isin(growth.settled_days(plan))]):
        checked = check_days(unscheduled, days, _start_on(case, without, plan, days), threads, "", how)
        if not (better := growth.grown(plan, checked, without)):
            break
        rounds.append(_round(case, plan, checked))
        plan, days = better, checked.failing
    return plan, rounds


def anew(resize: Resize) -> Regrow:
    """With no regard to the sizes that failed."""
    return lambda scenarios, start, _: resize(scenarios, start=start)


def may_grow(case: Case, plan: Plan) -> bool:
    study = case.study
    return study.scenarios.selection == "year" and study.storage.fixed is None and len(plan.bus_of_node) > 0


@dataclass
class _Growth:
    """Sizing again with failing days."""

    case: Case
    regrow: Regrow
    #: False once a sizing has not converged, which says nothing about its days.
    is_open: bool
    hopeless: list[str] = field(default_factory=list)

    def settled_days(self, plan: Plan) -> list[str]:
        """Those that need not join."""
        return [*self.hopeless, *plan.scenarios.days.date]

    def grown(self, plan: Plan, checked: Checked, year: Checked) -> Plan | None:
        """A plan that also holds on the worst failing days of `checked`. None if no day can be made to hold."""
        while self.is_open and (joining := _worst_days(checked, self.settled_days(plan))):
            scenarios = plan.scenarios.with_days(joining, "failing")
            tried = self.regrow(scenarios, _start_on(self.case, year, plan, scenarios.days), plan)
            if tried.status == "optimal":
                return replace(tried, seconds=plan.seconds + tried.seconds)
            blamed = [] if tried.violations is None else sorted(set(tried.violations.date) & set(joining))
            self.hopeless += blamed or joining
            self.is_open = tried.status == "infeasible"
        return None


def _start_on(case: Case, year: Checked, plan: Plan, days: pd.DataFrame) -> Operation:
    return on_days(case, year.operation, year.days, days).with_sites(plan.operation.sites)


def without_hopeless_days(case: Case, plan: Plan, resize: Resize) -> Plan:
    """A stressed day that no storage can mend is left to the year check, so that there is a plan for the others."""
    days = plan.scenarios.days
    if plan.violations is None or plan.bus_of_node.empty or case.study.storage.fixed is not None:
        return plan
    if days.date[days.role == "typical"].isin(plan.violations.date).any():
        return plan
    rest = resize(plan.scenarios.without_days(list(plan.violations.date)))
    return rest if rest.status == "optimal" else plan


def _worst_days(checked: Checked, excluded: list[str]) -> list[str]:
    found = checked.violations[~checked.violations.date.isin(excluded)]
    severity = found.groupby(["kind", "label", "date"]).excess_mw.sum().sort_values(ascending=False, kind="stable")
    worst = severity.groupby(["kind", "label"]).head(DAYS_PER_ELEMENT).reset_index()
    by_turn = worst.assign(turn=worst.groupby("kind").cumcount()).sort_values("turn", kind="stable")
    unsolved = checked.failing.date[~checked.failing.date.isin([*excluded, *found.date])]
    return [*by_turn.date.unique(), *unsolved][:DAYS_PER_ROUND]


def _round(case: Case, plan: Plan, checked: Checked) -> dict[str, float]:
    which = "all" if len(checked.days) == len(case.profiles.dates) else "the hardest"
    log.info("Year check: %d of %s %d days fail", len(checked.failing), which, len(checked.days))
    costs, sites = lifetime_costs(case.pose(plan.scenarios.days)[0], plan.operation), plan.operation.sites
    return {
        "days": len(plan.scenarios.days),
        "failing_days": len(checked.failing),
        "energy_mwh": sites.energy_mwh.sum(),
        "converter_mva": sites.converter_mva.sum(),
        "storage_cost_eur": costs["storage_cost_eur"],
    }
