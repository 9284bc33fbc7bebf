"""Days with given batteries: first their day-ahead schedule, on the forecasts, and then the days themselves."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from ess_pipeline.model.batteries import may_store
from ess_pipeline.model.limit import POWER_TOLERANCE_MVA, quantities, violations
from ess_pipeline.model.limits import all_limits
from ess_pipeline.model.operation import Operation, with_hours
from ess_pipeline.model.problem import Operating, take
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.merit import for_the_schedule
from ess_pipeline.solver.days import operate
from ess_pipeline.solver.examples import operate_by_example
from ess_pipeline.solver.stopping import Goal

#: A day that takes more is one on which a limit gives way.
SOLVES_WITHOUT_CELLS = 3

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
    problem, plain = for_the_schedule(problem), plain.with_sites(start.sites)
    ahead, left = start.day_ahead or plain, np.ones(problem.hours, bool)
    if start.sites.empty and not len(problem.inverter_nodes):
        # Only curtailment can then do what the plants and taps could not.
        ahead, left = plain, problem.whole_days(broken_hours(problem, plain)) & bool(len(problem.curtailable_nodes))
    elif not may_store(problem, start.sites).any():
        return operate_by_example(problem, ahead, threads, task, goal)[0]
    elif not case.study.storage.min_duration_hours:
        ahead, left = _with_converters_alone(problem, ahead, threads, task)
    if not len(hours := np.flatnonzero(left)):
        return ahead
    return with_hours(ahead, hours, operate(take(problem, hours), take(ahead, hours), threads, task, goal)[0])


def _with_converters_alone(
    problem: Operating, start: Operation, threads: int, task: str
) -> tuple[Operation, np.ndarray]:
    """On most days nothing need be stored, and hours that are not tied together are several times quicker to solve.

    Also returns, by hour, whether its day needs the cells after all. Days that use them in `start` stay as they are.
    """
    left = problem.whole_days(start.battery_mva.real.max(axis=1) > POWER_TOLERANCE_MVA)
    if not len(hours := np.flatnonzero(~left)):
        return start, left
    own, converters = take(problem, hours), take(start, hours).with_sites(start.sites.assign(energy_mwh=0.0))
    solved, converged = operate_by_example(own, converters, threads, task, Goal.TRUE, SOLVES_WITHOUT_CELLS)
    is_cut = solved.curtailed_mw.sum(axis=1) > POWER_TOLERANCE_MVA / 10
    left[hours] = own.whole_days(is_cut | ~converged) | own.whole_days(broken_hours(own, solved))
    return with_hours(start, hours, solved), left


def broken_hours(problem: Operating, operation: Operation) -> np.ndarray:
    return violations(all_limits(problem), quantities(problem, operation)).hour.to_numpy()
