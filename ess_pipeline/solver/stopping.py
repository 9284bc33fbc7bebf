"""When the loop may stop, given that its sites stay as they are."""

from enum import Enum, auto

import numpy as np

from ess_pipeline.model.operation import Operation
from ess_pipeline.model.problem import Problem, has_markets
from ess_pipeline.model.sizes import may_store
from ess_pipeline.solver.admm import Admm
from ess_pipeline.solver.state import IterationState, Method
from ess_pipeline.solver.trial import Progress, Trial
from ess_pipeline.solver.tuning import TUNING


class Goal(Enum):
    #: AC-feasible, and no move improves it.
    EXACT = auto()
    #: AC-feasible, and nearly settled. That is enough where the cost only breaks ties, or is itself an estimate.
    FEASIBLE = auto()
    #: Only a start for another solve.
    ROUGH = auto()
    #: One move that has a power flow. From a near start it has nearly all of the gain.
    ONE_MOVE = auto()


def is_reached(goal: Goal, progress: Progress, state: IterationState, admm: Admm, proven: list[np.ndarray]) -> bool:
    """`state` is the one that the first problem's move was made with, and `admm` that move's own.

    Only the `proven` steps of each problem must agree with AC. The others will be operated again.
    """
    if goal is Goal.ONE_MOVE or progress.is_rejected:
        return not progress.is_rejected
    if progress.wants_curtailment:
        return False
    if goal is Goal.ROUGH and state.method is Method.AC and progress.is_nearly_settled:
        return True
    is_lenient = goal is Goal.FEASIBLE and not progress.is_violated
    # Grids that are solved apart, and limits that break, show their worth only where every step agrees.
    needs_all = bool(admm.grids) or progress.is_violated or state.method is Method.LINEAR
    agrees = all((trial.error[own | needs_all] <= 1).all() for trial, own in zip(progress.trials, proven, strict=True))
    return (
        (progress.is_nearly_settled if is_lenient else progress.is_settled)
        and agrees
        and not any(trial.has_a_choice_left.any() for trial in progress.trials)
        and _blocks_agree(progress, admm, state)
    )


def finished_steps(goal: Goal, problem: Problem, progress: Progress, share: float) -> np.ndarray:
    """[step]: it has reached the goal, with all those that it is tied to. For one problem with given sizes.

    The problem is that `share` of a batch whose other steps have finished, and may use the whole batch's tolerance.
    """
    (trial,) = progress.trials
    group = _tied_groups(problem, trial, progress.is_nearly_settled)

    def total(by_step: np.ndarray) -> np.ndarray:
        return np.bincount(group, by_step)[group]

    if goal is Goal.ONE_MOVE:
        return total(trial.rejected) == 0
    exact = (goal is Goal.EXACT) | (total(trial.violation_mw) > 0) & (goal is Goal.FEASIBLE)
    own_decrease = (group.max() + 1) * total(trial.decrease_eur) / progress.scale_eur
    unsettled = np.minimum(own_decrease, share * progress.predicted_decrease) > np.where(
        exact, TUNING.settled, TUNING.nearly_settled
    )
    unsettled |= trial.entering.any(axis=1)
    unsettled |= trial.rejected if goal is Goal.ROUGH else (trial.error > 1) | trial.has_a_choice_left
    return total(unsettled) == 0


def _tied_groups(problem: Problem, trial: Trial, is_nearly_settled: bool) -> np.ndarray:
    """[step]. A spell of a longer period can go on alone between the levels that it has, once that course is sound."""
    if not ties_steps(problem, trial.operation):
        return np.arange(problem.steps)
    needs_burning = (trial.burning.any(axis=1) & (trial.error > 1)).any()
    is_sound = not (problem.standby or trial.violation_mw.any() or trial.rejected.any() or needs_burning)
    if not is_sound or (has_markets(problem) and not is_nearly_settled):
        return problem.period_index
    if _ties_days(problem) or not is_nearly_settled:
        return problem.day_index
    in_day = np.arange(problem.steps) - np.searchsorted(problem.day_index, problem.day_index)

    return np.cumsum(in_day % round(TUNING.spell_hours / problem.step_hours) == 0) - 1


def ties_steps(problem: Problem, operation: Operation) -> bool:
    return bool(may_store(problem.study.storage, operation.sites).any() or _ties_days(problem, with_cells=False))


def _ties_days(problem: Problem, with_cells: bool = True) -> bool:
    ramps, cycles = problem.network.plants.ramp_mw_per_hour.notna().any(), problem.study.storage.max_cycles_per_day
    return bool(ramps or problem.least_widening or (cycles and with_cells))


def _blocks_agree(progress: Progress, admm: Admm, state: IterationState) -> bool:
    """With outer grids, a violation is unavoidable only once the other side has seen its price and not helped."""
    if not admm.grids:
        return True
    if admm.need_voltage or admm.closing_costs_too_much(progress.cost_eur):
        return False
    violation_mw = progress.trials[0].violation_mw
    steady = np.abs(violation_mw - state.last_violation_mw) <= 0.02 * violation_mw
    return bool((steady | (violation_mw == 0)).all())
