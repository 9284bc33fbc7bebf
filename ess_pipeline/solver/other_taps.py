"""The search beside the rounded tap positions. Rounding does not know what the batteries have left to give, so an
operation that just misses a limit is tried with each tap changer one position up, and one down."""

from collections.abc import Callable

import numpy as np

from ess_pipeline.grid.tap_changers import TapChanger
from ess_pipeline.model.limit import quantities
from ess_pipeline.model.limits import all_limits
from ess_pipeline.model.operation import Operation, with_steps
from ess_pipeline.model.problem import Problem, take
from ess_pipeline.solver.stopping import ties_steps
from ess_pipeline.solver.whole_taps import pinned_at

#: From a problem, a start and the taps' pins [step, tap], its operation; and whether each step converged.
Solve = Callable[[Problem, Operation, np.ndarray], tuple[Operation, np.ndarray]]
#: A limit is just missed by up to so many steps of a tap: of the voltage, or of the current that goes with it.
NEAR_STEPS = 1.5
#: Between two positions, a MW beyond a limit counts as so many from the cells.
VIOLATION_WEIGHT = 10


def with_other_taps(problem: Problem, operation: Operation, solve: Solve) -> tuple[Operation, np.ndarray]:
    """The operation, and the steps in which it now holds that did not before."""
    network, is_mended = problem.network, np.zeros(problem.steps, bool)
    is_tied = ties_steps(problem, operation)
    group = problem.period_index if is_tied else np.arange(problem.steps)
    for changer in network.tap_changers.stepping if len(operation.sites) else ():
        is_near, is_far = _misses(problem, operation, changer)
        is_tried = problem.whole_days(is_near) & ~problem.whole_days(is_far) if is_tied else is_near & ~is_far
        if not len(steps := np.flatnonzero(np.isin(group, group[is_tried]))):
            continue
        own, before = take(problem, steps), take(operation, steps)
        may_move = is_tried[steps] & (is_near[steps] | (np.abs(before.battery_mva.real).sum(axis=1) > 1e-3))
        tried = [before, *(solve(own, before, _shifted(own, before, changer, way * may_move))[0] for way in (1, -1))]
        scores = [
            VIOLATION_WEIGHT * _violation_mw(own, each) + np.abs(each.battery_mva.real).sum(axis=1) for each in tried
        ]
        best, choice = before, np.argmin(scores, axis=0) * may_move
        for at in (1, 2):
            best = with_steps(best, chosen := np.flatnonzero(choice == at), take(tried[at], chosen))
        best, converged = solve(own, best, _shifted(own, best, changer, 0 * choice))
        left_mw, first_mw = (
            np.bincount(group[steps], _violation_mw(own, each))[group[steps]] for each in (best, before)
        )
        better = np.flatnonzero((left_mw < first_mw) & ~np.isin(group[steps], group[steps][~converged]))
        operation, is_mended[steps[better]] = (
            with_steps(operation, steps[better], take(best, better)),
            left_mw[better] == 0,
        )
    return operation, is_mended


def _misses(problem: Problem, operation: Operation, changer: TapChanger) -> tuple[np.ndarray, np.ndarray]:
    """[step]: a limit of its grid is just missed; one is missed by more than a position could mend."""
    values, excess = quantities(problem, operation), np.zeros(problem.steps)
    for limit in all_limits(problem):
        is_in_its_grid = limit.part is not None and changer.taps[0] in problem.network.parts[limit.part].taps
        if limit.kind in ("voltage", "loading") and is_in_its_grid:
            worst = limit.excess(values[limit.source]).max(axis=1)
            excess = np.maximum(excess, worst * (worst > limit.tolerance))
    return excess > 0, excess > NEAR_STEPS * changer.step


def _shifted(problem: Problem, operation: Operation, changer: TapChanger, positions: np.ndarray) -> np.ndarray:
    """The pins, with that one moved by so many `positions` [step]."""
    changers, none = problem.network.tap_changers, np.full((problem.steps, problem.network.circuit.taps), np.nan)
    pinned = pinned_at(problem, none, operation, np.arange(problem.steps))
    position = changer.position(changers.ratio(operation.state, changer)) + positions
    pinned[:, changer.taps] = changer.ratios[position.clip(0, len(changer.ratios) - 1)]
    return pinned


def _violation_mw(problem: Problem, operation: Operation) -> np.ndarray:
    values = quantities(problem, operation)
    own = (each for each in all_limits(problem) if each.is_own)
    return np.sum([each.worst_mw(each.excess(values[each.source]), each.tolerance) for each in own], axis=0)
