"""Fitting the sizes to every measured day.

The planned days say where the batteries go, but a size is set by what its last MWh and MVA earn, and twenty days know
that only roughly. Operating the year gives those earnings as duals, and a copper plate says how they change with size.
Together they make a Newton step on the total MWh and MVA. It scales the part of each site that no limit needs.
"""

import itertools
import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ess_pipeline.model.costs import lifetime_costs, sizes_eur
from ess_pipeline.model.operation import Operation
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.choices import caps_at
from ess_pipeline.planning.copper_plate import CopperPlate, copper_plate
from ess_pipeline.planning.dispatch import Operate, broken_hours, dispatch
from ess_pipeline.planning.needed import Needed, needed_part
from ess_pipeline.planning.plan import Plan, on_days
from ess_pipeline.planning.year import Checked, Resize, Secured, after_worst_days, may_grow, secure
from ess_pipeline.scenarios.imbalance import by_day
from ess_pipeline.scenarios.weights import Scenarios
from ess_pipeline.solver.days import operate

log = logging.getLogger(__name__)

MOST_STEPS = 3
#: A step that would change both totals by less than these shares is not worth operating the planned days again, or
#: the year.
NEAR_FOR_DAYS, NEAR_FOR_YEAR = 0.01, 0.03
#: No step changes a total by more than this share.
LONGEST_STEP = 0.5
#: Where less than this share of a total is free of the limits, growth goes to all sites alike.
LITTLE_FREE = 0.05


def fit_to_year(
    case: Case,
    plan: Plan,
    without: Checked,
    resize: Resize,
    threads: int,
    how: Operate = operate,
    held: np.ndarray | None = None,
) -> Secured:
    """The year check, with the sizes that suit the year. `without` is the year without storage.

    The sites at the nodes `held` keep the sizes that the planned days gave them.
    """
    unplanned = len(case.profiles.dates) > len(plan.scenarios.days)
    fit = _Fit(case, without, resize, threads, how, np.zeros(0, int) if held is None else held)
    if not (may_grow(case, plan) and case.study.method == "ac" and unplanned and fit.movable(plan.operation).any()):
        return secure(case, plan, without.operation, resize, threads, how)
    grown, rounds = after_worst_days(case, plan, without, resize, threads, how)
    added_eur = sizes_eur(case.study, grown.operation.sites).sum() - sizes_eur(case.study, plan.operation.sites).sum()
    best = secure(case, fit.first_step(grown) or grown, without.operation, fit.resized, threads, how)
    best = _after(rounds, added_eur, best)
    for _ in range(MOST_STEPS):
        if (next_plan := fit.next_step(best)) is None:
            break
        tried = secure(case, next_plan, best.year.operation, fit.resized, threads, how)
        if _standing(case, tried) >= _standing(case, best):
            break
        best = _after(best.rounds, best.security_cost_eur, tried)
    return replace(best, needed=fit.needed_of(best.plan))


def _after(rounds: list[dict[str, float]], security_cost_eur: float, last: Secured) -> Secured:
    return replace(last, rounds=rounds + last.rounds, security_cost_eur=security_cost_eur + last.security_cost_eur)


def _standing(case: Case, secured: Secured) -> tuple[int, float]:
    problem = case.pose(case.every_day())[0]
    return len(secured.year.failing), lifetime_costs(problem, secured.year.operation)["total_cost_eur"]


def _least(cost: Callable[[np.ndarray], float], lowest: np.ndarray, highest: np.ndarray) -> np.ndarray:
    """Two factors, from ever finer grids around 1. The cost has ridges, along which a descent would stall."""
    best, offsets = np.ones(2), np.array(list(itertools.product((0, -1, 1, -2, 2, -3, 3, -4, 4, -5, 5), repeat=2)))
    for spacing in (LONGEST_STEP / 5, LONGEST_STEP / 25, LONGEST_STEP / 125):
        best = min((best + spacing * offsets).clip(lowest, highest), key=cost)
    return best


@dataclass
class _Fit:
    case: Case
    without: Checked
    resize: Resize
    threads: int
    how: Operate
    held: np.ndarray
    #: The total MWh and MVA of the movable sites that the year last asked for.
    totals: np.ndarray | None = None
    _needed: tuple[list[str], Needed] | None = None

    def movable(self, operation: Operation) -> np.ndarray:
        return ~operation.sites.node.isin(self.held).to_numpy()

    def needed_of(self, plan: Plan) -> Needed:
        """The last one serves while it is a part of the plan, and no other day has joined."""
        sites, dates = plan.operation.sites, list(plan.scenarios.days.date)
        if self._needed and self._needed[0] == dates:
            needed = self._needed[1]
            if np.array_equal(needed.sites.index, sites.node) and (needed.sizes <= plan.operation.sizes + 1e-9).all():
                return needed
        self._needed = dates, needed_part(self.case, plan, self.without.violations, self.threads)
        return self._needed[1]

    def first_step(self, plan: Plan) -> Plan | None:
        """From the duals of the planned days alone, which usually saves operating the year twice."""
        own, days = plan.operation, plan.scenarios.days
        year = copper_plate(self.case.pose(self.case.every_day())[0], self.without.operation)
        if self.movable(own).all():
            self.totals = self._best_totals(plan, year, self._beyond_eur(plan, days, own))
        return self._scaled(plan, own)

    def next_step(self, secured: Secured) -> Plan | None:
        """From the duals of the year."""
        plan, own, days = secured.plan, secured.year.operation, secured.year.days
        year = copper_plate(self.case.pose(days)[0], own, self.movable(own))
        self.totals = self._best_totals(plan, year, self._beyond_eur(plan, days, own, secured.year.failing.date))
        return self._scaled(plan, on_days(self.case, own, days, plan.scenarios.days), NEAR_FOR_YEAR)

    def resized(self, scenarios: Scenarios, start: Operation) -> Plan:
        """Sizing on more days chooses the sites anew, and keeps the year's totals as far as the limits let it."""
        plan = self.resize(scenarios, start=start)
        return (self._scaled(plan, plan.operation) if plan.status == "optimal" else None) or plan

    def _beyond_eur(
        self, plan: Plan, days: pd.DataFrame, operation: Operation, failing: Iterable[str] = ()
    ) -> np.ndarray | None:
        """What the last MWh and MVA earn beyond the copper plate's, as through losses and curtailment.

        The duals of a day whose limits may set a size say nothing about running costs.
        """
        bound = [*plan.scenarios.days.query("role != 'typical'").date, *self.needed_of(plan).dates, *failing]
        usable = ~days.date.isin(bound).to_numpy()
        if operation.size_values is None or not (share := days.days_per_year[usable].sum() / days.days_per_year.sum()):
            return None
        problem, movable = self.case.pose(days)[0], self.movable(operation)
        plate = copper_plate(problem, operation, movable)
        hourly = problem.weight[:, None] * (operation.size_values * self._shares(plan)).sum(axis=1)
        true = np.column_stack([by_day(each, problem.day).sum(axis=1) for each in hourly.T])
        cut_price = self.case.study.costs.curtailment_eur_per_mwh or 0
        most = by_day(problem.weight * cut_price, problem.day) + np.maximum(plate.up_eur, plate.down_eur)
        plausible = true <= most.sum(axis=1, keepdims=True)
        beyond = (true - plate.earnings_eur(operation.sizes[movable].sum(axis=0))) * plausible
        beyond = beyond[usable]
        if days is plan.scenarios.days:
            # The sizes lie on a kink of one of their own days, where the two can differ by that day's whole earnings.
            beyond[np.abs(beyond).argmax(axis=0), [0, 1]] = 0
        return beyond.sum(axis=0) / share

    def _best_totals(self, plan: Plan, plate: CopperPlate, beyond: np.ndarray | None) -> np.ndarray | None:
        if beyond is None:
            return None
        movable = self.movable(plan.operation)
        now = plan.operation.sizes[movable].sum(axis=0)

        def cost(factors: np.ndarray) -> float:
            # Returns diminish: twice the size is taken to earn half as much beyond.
            change = np.where(beyond > 0, np.log(factors), factors - 1)
            return float(plate.total_eur(factors * now) - beyond @ (change * now))

        ends = (self._floors(plan), self._caps(plan))
        lowest, highest = (each[movable].sum(axis=0) / (now + 1e-12) for each in ends)
        return now * _least(cost, lowest.clip(1 - LONGEST_STEP, 1), highest.clip(1, 1 + LONGEST_STEP))

    def _floors(self, plan: Plan) -> np.ndarray:
        """[site, 2]. A site that is at its cap stays there, since it earns more than the others."""
        sizes, movable = plan.operation.sizes, self.movable(plan.operation)[:, None]
        capped = sizes >= 0.999 * self._caps(plan)
        stays = ~movable | (capped & ~(capped | ~movable).all(axis=0))
        return np.where(stays, sizes, self.needed_of(plan).sizes)

    def _caps(self, plan: Plan) -> np.ndarray:
        return caps_at(self.case.study, self.case.network, plan.operation.sites.node)

    def _shares(self, plan: Plan) -> np.ndarray:
        """[site, 2]: each site's share of a change in the totals."""
        movable = plan.operation.sizes * self.movable(plan.operation)[:, None]
        free = plan.operation.sizes - self._floors(plan)
        parts = np.where(free.sum(axis=0) > LITTLE_FREE * movable.sum(axis=0), free, movable)
        return parts / np.maximum(parts.sum(axis=0), 1e-12)

    def _scaled(self, plan: Plan, start: Operation, near: float = NEAR_FOR_DAYS) -> Plan | None:
        """None if that changes little, or breaks a limit on the planned days."""
        own, storage, days = plan.operation, self.case.study.storage, plan.scenarios.days
        if self.totals is None or not (movable := self.movable(own)).any():
            return None
        now = own.sizes[movable].sum(axis=0)
        sizes = (own.sizes + (self.totals - now) * self._shares(plan)).clip(self._floors(plan), self._caps(plan))
        least_mva = np.maximum(storage.min_converter_mva, sizes[:, 0] / (storage.max_duration_hours or np.inf))
        sizes[:, 1] = np.maximum(sizes[:, 1], least_mva).clip(max=self._caps(plan)[:, 1])
        sizes[:, 0] = np.minimum(sizes[:, 0], sizes[:, 1] * (storage.max_duration_hours or np.inf))
        if (np.abs(sizes[movable].sum(axis=0) - now) <= near * now + 1e-6).all():
            return None
        log.info("The year asks for %.3g MWh and %.3g MVA", *sizes.sum(axis=0))
        sites = own.sites.assign(energy_mwh=sizes[:, 0], converter_mva=sizes[:, 1])
        operation, converged = dispatch(self.case, days, start.with_sites(sites), self.threads, how=self.how)
        if not converged.all() or len(broken_hours(self.case.pose(days)[0], operation)):
            log.debug("Those sizes break a limit on the planned days")
            return None
        return plan.with_operation(self.case, operation)
