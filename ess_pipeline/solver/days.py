"""With sizes given, days are independent: solve them in small batches, on every core."""

import logging
import math
from itertools import islice

import numpy as np

from ess_pipeline.model.ac import in_ac
from ess_pipeline.model.batteries import may_store
from ess_pipeline.model.operation import Operation, join, with_hours
from ess_pipeline.model.point import point_at
from ess_pipeline.model.problem import Problem, take
from ess_pipeline.processes import in_parallel, with_progress
from ess_pipeline.solver.cone_solver import SolverFailure
from ess_pipeline.solver.loop import Start, advanced, cold_start, iterates
from ess_pipeline.solver.stopping import Goal, finished_hours
from ess_pipeline.solver.tuning import TUNING

log = logging.getLogger(__name__)

#: Work on more than this is announced with its size.
LONG_NODE_HOURS = 100_000


def operate(
    problem: Problem, start: Operation, threads: int = 1, task: str = "", goal: Goal = Goal.EXACT, most_solves: int = 0
) -> tuple[Operation, np.ndarray]:
    """The least-cost operation of each day, or else the least-violating; and by hour, whether its day converged.

    With `most_solves`, a day is given up after so many. Otherwise it gets a second try, alone.
    """
    batches = _batches(problem, may_store(problem, start.sites).sum())
    jobs = [(take(problem, hours), take(start, hours), goal, most_solves) for hours in batches]
    if task and problem.injection_mva.size > LONG_NODE_HOURS:
        size = (problem.hours, len(problem.network.buses), len(start.sites))
        log.info("%s: %d hours, %d buses, %d batteries", task, *size)
    return _joined(with_progress(in_parallel(_operate_batch, jobs, threads), len(jobs), task))


def _batches(problem: Problem, cells: int) -> list[np.ndarray]:
    """The hours of each, with so many sites that have `cells`.

    They are about equally long, and an even number, which keeps two cores busy to the end.
    """
    fewest, most = (node_hours // problem.network.circuit.nodes for node_hours in TUNING.node_hours_per_batch)
    length = min(max(problem.hours // TUNING.least_batches, fewest), most, TUNING.site_hours_per_batch // max(cells, 1))
    count = math.ceil(problem.hours / max(TUNING.hours_per_batch, length))
    batch = problem.day_index * (count + count % 2 if count > 1 else 1) // problem.days
    return [np.flatnonzero(batch == each) for each in np.unique(batch)]


def _operate_batch(problem: Problem, start: Operation, goal: Goal, most_solves: int) -> tuple[Operation, np.ndarray]:
    try:
        first = cold_start(problem, in_ac(problem, start)[0])
        operation, converged = _until_finished(problem, first, goal, most_solves or TUNING.most_solves)
    except SolverFailure:
        if problem.days == 1:
            raise
        # One hard day must not take the others with it.
        early = problem.day_index < problem.days // 2
        halves = [(take(problem, half), take(start, half)) for half in (early, ~early)]
        return _joined([_operate_batch(*half, goal, most_solves) for half in halves])
    converged = ~problem.whole_days(~converged)
    for day in np.unique(problem.day_index[~converged]) if problem.days > 1 and not most_solves else ():
        hours = np.flatnonzero(problem.day_index == day)
        alone, converged[hours] = _operate_batch(take(problem, hours), take(start, hours), goal, 0)
        operation = with_hours(operation, hours, alone)
    return operation, converged


def _until_finished(
    problem: Problem, start: Start, goal: Goal, most_solves: int, share: float = 1
) -> tuple[Operation, np.ndarray]:
    """A day leaves the program when it has reached the goal. So does an hour, if nothing ties it to the others."""
    for iterate in islice(iterates(problem, start, goal, 1), most_solves):
        finished = np.full(problem.hours, iterate.converged)
        if not iterate.converged:
            finished = finished_hours(goal, problem, iterate.trial, share)
        if finished.any():
            break
    if finished.all() or not (left := most_solves - len(iterate.history)):
        return iterate.operation, finished
    hours, (operation, state) = np.flatnonzero(~finished), advanced(problem, iterate)
    going_on = Start(point_at(problem.network, take(operation, hours)), state.on(hours), start.limits)
    rest, finished[hours] = _until_finished(
        take(problem, hours), going_on, goal, left, share * len(hours) / problem.hours
    )
    return with_hours(iterate.operation, hours, rest), finished


def _joined(results: list[tuple[Operation, np.ndarray]]) -> tuple[Operation, np.ndarray]:
    return join([operation for operation, _ in results]), np.concatenate([converged for _, converged in results])
