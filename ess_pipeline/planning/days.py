"""With sizes fixed, days are independent: solve them in small batches, on every core."""

import logging
import time

import numpy as np

from ess_pipeline.planning.loop import solve
from ess_pipeline.planning.parallel import in_parallel
from ess_pipeline.planning.problem import Operation, Problem, join, take
from ess_pipeline.planning.solver import SolverFailure

log = logging.getLogger(__name__)

#: A batch spreads cvxpy's fixed cost, but takes as many solves as its hardest day. The size does not depend on the
#: cores, so neither do the results.
HOURS_PER_BATCH = 120
#: Work on more than this is announced with its size.
LONG_NODE_HOURS = 100_000
SECONDS_BETWEEN_NEWS = 8


def operate(
    problem: Problem, start: Operation, threads: int = 1, task: str = "", rough: bool = False
) -> tuple[Operation, np.ndarray]:
    """The least-cost operation of each day, or else the least-violating; and by hour, whether its day converged."""
    first_hour = np.flatnonzero(np.diff(problem.day_index, prepend=-1))[problem.day_index]
    batch = first_hour // HOURS_PER_BATCH
    jobs = [
        (take(problem, at), take(start, at), rough)
        for at in (np.flatnonzero(batch == each) for each in np.unique(batch))
    ]
    if task and problem.injection_mva.size > LONG_NODE_HOURS:
        size = (problem.hours, len(problem.network.buses), len(start.sites))
        log.info("%s: %d hours, %d buses, %d batteries", task, *size)
    done, told = [], time.monotonic()
    for result in in_parallel(_operate_batch, jobs, threads):
        done.append(result)
        if task and time.monotonic() - told > SECONDS_BETWEEN_NEWS:
            told = time.monotonic()
            log.info("%s: %d %%", task, 100 * len(done) // len(jobs))
    return join([operation for operation, _ in done]), np.concatenate([converged for _, converged in done])


def _operate_batch(problem: Problem, start: Operation, rough: bool) -> tuple[Operation, np.ndarray]:
    days = problem.day_index.max() + 1
    try:
        solution = solve(problem, start, rough=rough)
        if solution.converged or days == 1:
            return solution.operation, np.full(problem.hours, solution.converged)
    except SolverFailure:
        if days == 1:
            raise
    # One hard day must not take the others with it.
    halves = [np.flatnonzero((problem.day_index < days // 2) == side) for side in (True, False)]
    results = [_operate_batch(take(problem, at), take(start, at), rough) for at in halves]
    return join([operation for operation, _ in results]), np.concatenate([converged for _, converged in results])
