"""With sizes given, days are independent: solve them in small batches, on every core."""

import logging
import time

import numpy as np

from ess_pipeline.model.operation import Operation, join
from ess_pipeline.model.problem import Problem, take
from ess_pipeline.processes import in_parallel
from ess_pipeline.solver.cone_solver import SolverFailure
from ess_pipeline.solver.loop import cold_start, solve
from ess_pipeline.solver.stopping import Goal
from ess_pipeline.solver.tuning import TUNING

log = logging.getLogger(__name__)

#: Work on more than this is announced with its size.
LONG_NODE_HOURS = 100_000
SECONDS_BETWEEN_NEWS = 8


def operate(
    problem: Problem, start: Operation, threads: int = 1, task: str = "", goal: Goal = Goal.EXACT
) -> tuple[Operation, np.ndarray]:
    """The least-cost operation of each day, or else the least-violating; and by hour, whether its day converged."""
    first_hour = np.flatnonzero(np.diff(problem.day_index, prepend=-1))[problem.day_index]
    longer = min(TUNING.node_hours_per_batch // problem.network.circuit.nodes, problem.hours // TUNING.least_batches)
    batch = first_hour // max(TUNING.hours_per_batch, longer)
    batches = [np.flatnonzero(batch == each) for each in np.unique(batch)]
    jobs = [(take(problem, hours), take(start, hours), goal) for hours in batches]
    if task and problem.injection_mva.size > LONG_NODE_HOURS:
        size = (problem.hours, len(problem.network.buses), len(start.sites))
        log.info("%s: %d hours, %d buses, %d batteries", task, *size)
    done, told = [], time.monotonic()
    for result in in_parallel(_operate_batch, jobs, threads):
        done.append(result)
        if task and time.monotonic() - told > SECONDS_BETWEEN_NEWS:
            told = time.monotonic()
            log.info("%s: %d %%", task, 100 * len(done) // len(jobs))
    return _joined(done)


def _operate_batch(problem: Problem, start: Operation, goal: Goal) -> tuple[Operation, np.ndarray]:
    try:
        solution = solve(problem, cold_start(problem, start), goal)
        if solution.converged or problem.days == 1:
            return solution.operation, np.full(problem.hours, solution.converged)
    except SolverFailure:
        if problem.days == 1:
            raise
    # One hard day must not take the others with it.
    early = problem.day_index < problem.days // 2
    return _joined([_operate_batch(take(problem, half), take(start, half), goal) for half in (early, ~early)])


def _joined(results: list[tuple[Operation, np.ndarray]]) -> tuple[Operation, np.ndarray]:
    return join([operation for operation, _ in results]), np.concatenate([converged for _, converged in results])
