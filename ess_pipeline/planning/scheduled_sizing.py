"""Sizing against a schedule that itself depends on the sizes: the two are found in turn."""

import logging
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ess_pipeline.grid.linearisation import Linearisation
from ess_pipeline.model.costs import lifetime_costs
from ess_pipeline.model.operation import Operation, with_hours
from ess_pipeline.model.problem import Operating, Sizing, take
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.dispatch import Operate, broken_hours, day_ahead, dispatch
from ess_pipeline.planning.merit import as_foreseen
from ess_pipeline.solver.days import operate
from ess_pipeline.solver.sizing import Sized, rough_sites, size
from ess_pipeline.solver.stopping import Goal

log = logging.getLogger(__name__)

MOST_ROUNDS = 4
#: The sizes stand once the schedule's change, priced as reserve, is under this share of the storage and reserve costs.
SETTLED = 0.02
#: As a share of what the batteries give in the schedule.
LEEWAY = 0.5


@dataclass(frozen=True)
class ScheduledSizing:
    #: The last problem, with the schedule that it was sized against.
    problem: Sizing
    sized: Sized
    #: With the schedule of its own sizes, if it holds.
    operation: Operation


def size_with_schedule(
    case: Case,
    days: pd.DataFrame,
    problem: Sizing,
    start: Operation,
    grids: list[Linearisation] | None = None,
    threads: int = 1,
) -> ScheduledSizing:
    """`start` and `grids` are those of `solver.sizing.size`."""
    if not case.study.schedules_storage:
        sized = size(problem, start, grids, threads)
        return ScheduledSizing(problem, sized, sized.solution.operation)
    ahead = start.day_ahead or first_schedule(case, days, problem.candidates, threads)
    history: list[dict[str, float]] = []
    holding: list[ScheduledSizing] = []
    for _ in range(MOST_ROUNDS):
        problem = problem.against(ahead.plant_mva.real)
        sized = size(problem.against(ahead.plant_mva.real, leeway_mw(problem, ahead)), start, grids, threads)
        sized, solution = replace(sized, history=history + sized.history), sized.solution
        operation = replace(solution.operation, day_ahead=ahead.with_sites(solution.operation.sites))
        if not solution.converged or len(solution.violations):
            break
        operation = rescheduled(case, days, operation, threads)
        holding.append(ScheduledSizing(problem, sized, operation))
        if _has_settled(problem, operation):
            break
        log.info("The schedule has changed with the sizes; sizing again")
        ahead, start, grids, history = operation.day_ahead or ahead, operation, None, sized.history
    # Sizing does not see how the schedule will answer it, so the last round need not be the cheapest.
    last = ScheduledSizing(problem, sized, operation)
    return min(holding, key=lambda each: lifetime_costs(problem, each.operation)["total_cost_eur"], default=last)


def leeway_mw(problem: Operating, ahead: Operation) -> np.ndarray:
    """[hour, plant]: how far the schedule `ahead` may follow other sizes.

    A larger battery takes more of the PV that is cut, and gives it back by the schedule. Counted against the old
    schedule that would be reserve, as would the reverse, and the sizes would stay wherever they were.
    """
    plants, may_cut = len(problem.network.plants), len(problem.curtailable_nodes) > 0
    return np.outer(ahead.battery_mva.real.clip(0).sum(axis=1), np.full(plants, may_cut * LEEWAY / plants))


def rescheduled(case: Case, days: pd.DataFrame, holding: Operation, threads: int, how: Operate = operate) -> Operation:
    """Dispatched anew. A day that then just misses a limit keeps its operation, which holds under any schedule."""
    problem = case.pose(days)[0]
    operation, converged = dispatch(case, days, holding, threads, how=how)
    missed = np.union1d(broken_hours(problem, operation), np.flatnonzero(~converged))
    hours = np.flatnonzero(problem.whole_days(missed))
    return replace(with_hours(operation, hours, take(holding, hours)), day_ahead=operation.day_ahead)


def first_schedule(case: Case, days: pd.DataFrame, candidates: pd.DataFrame, threads: int) -> Operation:
    """With about the batteries that would be built if every day were foreseen: for the limits, and to cut losses."""
    problem, plain = case.pose(days, forecast=True)
    sites = rough_sites(as_foreseen(problem).sizing(candidates), plain, threads) if len(candidates) else plain.sites
    return day_ahead(case, days, plain.with_sites(sites), threads, goal=Goal.ROUGH)


def _has_settled(problem: Sizing, operation: Operation) -> bool:
    costs = lifetime_costs(problem, operation)
    moved_mw = np.abs(operation.scheduled_mw(problem) - problem.reserve.scheduled_mw).sum(axis=1)
    moved_eur = problem.typical_price * problem.weight @ moved_mw
    return operation.sites.empty or moved_eur <= SETTLED * (costs["storage_cost_eur"] + costs["reserve_cost_eur"])
