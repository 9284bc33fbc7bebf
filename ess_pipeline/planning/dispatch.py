"""Days with given batteries: first their day-ahead schedule, on the forecasts, and then the days themselves."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from ess_pipeline.model.limit import quantities, violations
from ess_pipeline.model.limits import all_limits
from ess_pipeline.model.operation import Operation, with_hours
from ess_pipeline.model.problem import Operating, take
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.merit import for_the_schedule
from ess_pipeline.solver.days import operate
from ess_pipeline.solver.stopping import Goal

Operate = Callable[[Operating, Operation, int, str], tuple[Operation, np.ndarray]]


def dispatch(
    case: Case,
    days: pd.DataFrame,
    start: Operation,
    threads: int = 1,
    task: str = "",
    how: Operate = operate,
) -> tuple[Operation, np.ndarray]:
    """The operation with the sites of `start`, always in AC; and by hour, whether its day converged."""
    problem = case.in_ac().pose(days)[0]
    if not case.study.schedules_storage:
        return how(problem, start, threads, task)
    ahead = day_ahead(case, days, start, threads, task and f"{task}, the day ahead")
    operation, converged = how(problem.against(ahead.plant_mva.real), start, threads, task)
    return replace(operation, day_ahead=ahead), converged


def day_ahead(
    case: Case, days: pd.DataFrame, start: Operation, threads: int = 1, task: str = "", goal: Goal = Goal.TRUE
) -> Operation:
    """The least change to the schedule without storage that keeps the limits on the forecasts, as far as it can.

    It has the sites of `start`, and depends on no price and on no measurement of the day.
    """
    problem, plain = case.pose(days, forecast=True)
    plain, hours = plain.with_sites(start.sites), np.arange(problem.hours)
    if start.sites.empty and not len(problem.inverter_nodes):
        # Only curtailment can then do what the plants and taps could not.
        may_cut = case.study.costs.curtailment_eur_per_mwh is not None
        hours = np.flatnonzero(problem.whole_days(broken_hours(problem, plain)) & may_cut)
    if not len(hours):
        return plain
    own = take(for_the_schedule(problem), hours)
    return with_hours(plain, hours, operate(own, take(start.day_ahead or plain, hours), threads, task, goal)[0])


def broken_hours(problem: Operating, operation: Operation) -> np.ndarray:
    return violations(all_limits(problem), quantities(problem, operation)).hour.to_numpy()
