"""With sizes given, periods are independent: solve them in small batches, on every core."""

import logging
import math
from dataclasses import replace
from itertools import islice
from typing import NamedTuple, TypeVar

import numpy as np

from ess_pipeline.model.ac import in_ac
from ess_pipeline.model.costs import drawn_mw
from ess_pipeline.model.operation import Operation, with_steps
from ess_pipeline.model.point import point_at
from ess_pipeline.model.problem import OPEN, Levels, Problem, join, take
from ess_pipeline.model.sizes import may_store
from ess_pipeline.processes import in_parallel, with_progress
from ess_pipeline.solver.cone_solver import SolverFailure
from ess_pipeline.solver.loop import Iterate, Outset, cold_start, iterates, next_start
from ess_pipeline.solver.other_taps import with_other_taps
from ess_pipeline.solver.stopping import Goal, finished_steps
from ess_pipeline.solver.tuning import TUNING
from ess_pipeline.solver.whole_taps import with_whole_taps

log = logging.getLogger(__name__)

AnyProblem = TypeVar("AnyProblem", bound=Problem)
#: Work on more than this is announced with its size.
LONG_NODE_STEPS = 100_000


class Solved(NamedTuple):
    #: The least-cost operation, or else the least-violating.
    operation: Operation
    #: [step]: whether its period converged.
    converged: np.ndarray
    #: [step, site, 2]: what a MWh and an MVA more would earn. NaN where a broken limit blurs that.
    values: np.ndarray
    #: [step]: more stored energy, or more headroom, would lessen a violation.
    is_short: np.ndarray


def unknown_values(operation: Operation) -> np.ndarray:
    return np.full((*operation.battery_mva.shape, 2), np.nan)


def unpriced(operation: Operation, converged: np.ndarray) -> Solved:
    return Solved(operation, converged, unknown_values(operation), np.zeros_like(converged))


def operate(
    problem: Problem, start: Operation, threads: int = 1, task: str = "", goal: Goal = Goal.EXACT, most_solves: int = 0
) -> Solved:
    """With `most_solves`, a period is given up after so many. Otherwise it gets a second try, alone."""
    count = math.ceil(problem.steps / batch_length(problem, start))
    # An even number keeps two cores busy to the end.
    batch = problem.period_index * (count + count % 2 if count > 1 else 1) // (problem.period_index[-1] + 1)
    batches = (np.flatnonzero(batch == each) for each in np.unique(batch))
    jobs = [(take(problem, steps), take(start, steps), goal, most_solves) for steps in batches]
    if task and problem.injection_mva.size > LONG_NODE_STEPS:
        log.info(
            "%s: %d steps, %d buses, %d batteries", task, problem.steps, len(problem.network.buses), len(start.sites)
        )
    return _in_order(with_progress(in_parallel(_operate_batch, jobs, threads), len(jobs), task))


def batch_length(problem: Problem, start: Operation) -> int:
    """In steps."""
    cells = may_store(problem.study.storage, start.sites).sum()
    fewest, most = (node_steps // problem.network.circuit.nodes for node_steps in TUNING.node_steps_per_batch)
    length = min(max(problem.steps // TUNING.least_batches, fewest), most, TUNING.site_steps_per_batch // max(cells, 1))
    return int(max(TUNING.steps_per_batch, length))


def _operate_batch(problem: Problem, start: Operation, goal: Goal, most_solves: int) -> Solved:
    def pinned_so(own: Problem, begun: Operation, pinned: np.ndarray) -> tuple[Operation, np.ndarray]:
        return _solved(own, begun, goal, TUNING.solves_for_other_taps, pinned)[:2]

    solved = _solved(problem, start, goal, most_solves)
    if goal in (Goal.ONE_MOVE, Goal.ROUGH) or not problem.network.tap_changers.stepping:
        return solved
    operation, is_mended = with_other_taps(problem, solved.operation, pinned_so)
    return Solved(operation, solved.converged | is_mended, solved.values, solved.is_short & ~is_mended)


def _solved(
    problem: Problem, start: Operation, goal: Goal, most_solves: int, pinned: np.ndarray | None = None
) -> Solved:
    period, periods = problem.period_index, problem.period_index[-1] + 1
    start = in_ac(problem, start)[0]
    outset = cold_start([problem], [start])
    if pinned is not None:
        (first,) = outset.starts
        outset = replace(outset, starts=[replace(first, state=replace(first.state, pinned=pinned))])
    try:
        operation, converged, values, is_short = _until_finished(outset, goal, most_solves or TUNING.most_solves)
    except SolverFailure as failure:
        if periods == 1 or pinned is not None:
            log.debug("A period stays unsolved: %s", failure)
            return unpriced(start, np.zeros(problem.steps, bool))
        # One hard period must not take the others with it.
        halves = (period < periods // 2, period >= periods // 2)
        return _in_order([_solved(take(problem, half), take(start, half), goal, most_solves) for half in halves])
    for unsolved in np.unique(period[~converged]) if periods > 1 and not most_solves else ():
        steps = np.flatnonzero(period == unsolved)
        alone, converged[steps], values[steps], is_short[steps] = _solved(
            take(problem, steps), take(start, steps), goal, 0
        )
        operation = with_steps(operation, steps, alone)
    return Solved(with_whole_taps(problem, operation, np.arange(problem.steps)), converged, values, is_short)


def _until_finished(outset: Outset, goal: Goal, most_solves: int, share: float = 1) -> Solved:
    """A spell leaves the program when it has reached the goal. So does a step, if nothing ties it to the others."""
    problem, may_split = outset.starts[0].problem, True
    for iterate in islice(iterates(outset, goal, 1), most_solves):
        (attempt,) = iterate.attempts
        finished = (
            np.full(problem.steps, True)
            if iterate.converged
            else finished_steps(goal, problem, iterate.progress, share)
        )
        left = most_solves - len(iterate.history)
        if finished.all() or not left:
            break
        if not (finished.any() and may_split):
            continue
        steps, (going_on, is_pinned) = np.flatnonzero(~finished), _going_on(iterate, np.flatnonzero(~finished))
        rest = _until_finished(going_on, goal, left, share * len(steps) / problem.steps)
        # A spell that fails between given levels may only need others, so the whole period goes on.
        may_split = not is_pinned or not np.isnan(rest.values).any()
        if may_split:
            finished[steps] = rest.converged
            values, is_short = _values(iterate, finished)
            values[steps] = np.where(np.isnan(rest.values), np.nan, values[steps])
            return Solved(with_steps(attempt.operation, steps, rest.operation), finished, values, is_short)
    return Solved(attempt.operation, finished, *_values(iterate, finished))


def _going_on(iterate: Iterate, steps: np.ndarray) -> tuple[Outset, bool]:
    """For those steps alone; and whether they are spells of longer periods, between the levels that they have."""
    start, operation = next_start(iterate, iterate.attempts[0]), iterate.attempts[0].operation
    whole = start.problem
    is_part = np.isin(whole.period_index, whole.period_index[steps]).sum() > len(steps)
    is_pinned = bool(is_part and may_store(whole.study.storage, operation.sites).any())
    problem = between_levels(whole, operation, steps) if is_pinned else take(whole, steps)
    point = point_at(problem.network, take(start.point.operation, steps))
    going_on = replace(start, problem=problem, point=point, state=start.state.on(steps))
    return replace(iterate.outset, starts=[going_on], proven=[np.ones(len(steps), bool)]), is_pinned


def between_levels(whole: AnyProblem, operation: Operation, steps: np.ndarray) -> AnyProblem:
    """Those steps. Each run of them is a period, which begins and ends with the energy that the operation stores."""
    own = take(operation, steps)
    after_mwh = own.stored_mwh - whole.step_hours * drawn_mw(whole.study, own)
    balanced_mwh = own.balancing_mwh - whole.step_hours * own.balancing_mw
    levels = Levels(own.stored_mwh, after_mwh, Levels(own.balancing_mwh, balanced_mwh))
    run = np.cumsum((np.diff(steps, prepend=-2) > 1) | whole.is_first[steps])
    return replace(take(whole, steps), period=run, levels=levels, closing_eur=np.full(len(steps), OPEN))


def _values(iterate: Iterate, finished: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `Solved` has them."""
    (attempt,) = iterate.attempts
    period, batteries = attempt.start.problem.period_index, attempt.move.batteries
    is_blurred = np.isin(period, period[(attempt.trial.violation_mw > 0) | ~finished])
    values = np.where(is_blurred[:, None, None], np.nan, batteries.size_values)
    worth_eur = np.abs(batteries.stored_value).max(axis=1, initial=0)
    return values, worth_eur > TUNING.short_share * attempt.start.state.penalty


def _in_order(parts: list[Solved]) -> Solved:
    operations, *arrays = zip(*parts, strict=True)
    return Solved(join(list(operations)), *map(np.concatenate, arrays))
