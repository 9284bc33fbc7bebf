"""When the loop may stop, given that its sites stay as they are."""

from enum import Enum, auto

import numpy as np

from ess_pipeline.model.batteries import may_store
from ess_pipeline.model.operation import Operation
from ess_pipeline.model.problem import Problem
from ess_pipeline.solver.admm import Admm
from ess_pipeline.solver.state import IterationState, Method
from ess_pipeline.solver.trial import Trial
from ess_pipeline.solver.tuning import TUNING


class Goal(Enum):
    #: A plan that is true in AC, and that no step improves.
    EXACT = auto()
    #: True in AC, and nearly settled. That is enough where the cost only breaks ties.
    TRUE = auto()
    #: Only a start for another solve.
    ROUGH = auto()
    #: One step that has a power flow. From a near start it has nearly all of the gain.
    STEP = auto()


def is_reached(goal: Goal, trial: Trial, state: IterationState, admm: Admm) -> bool:
    """`state` is the one that the step was taken with, and `admm` the step's own."""
    if goal is Goal.STEP:
        return not trial.rejected.any()
    if goal is Goal.ROUGH and state.method is Method.AC and is_good_start(trial):
        return True
    settled = trial.is_nearly_settled if goal is Goal.TRUE and not trial.is_violated else trial.is_settled
    return settled and is_true(trial) and blocks_agree(trial, admm, state.last_violation_mw)


def finished_hours(goal: Goal, problem: Problem, trial: Trial, share: float) -> np.ndarray:
    """[hour]: it has reached the goal, with all those that it is tied to. For given sizes.

    The problem is that `share` of a batch whose other hours have finished, and may use the whole batch's tolerance.
    """
    group = problem.day_index if _ties_hours(problem, trial.operation) else np.arange(problem.hours)

    def total(hourly: np.ndarray) -> np.ndarray:
        return np.bincount(group, hourly)[group]

    if goal is Goal.STEP:
        return total(trial.rejected) == 0
    exact = (goal is Goal.EXACT) | (total(trial.violation_mw) > 0) & (goal is Goal.TRUE)
    decrease = np.minimum((group.max() + 1) * total(trial.hourly_decrease), share * trial.predicted_decrease)
    unsettled = decrease > np.where(exact, TUNING.settled, TUNING.nearly_settled)
    return total(unsettled | (trial.rejected if goal is Goal.ROUGH else trial.error > 1)) == 0


def _ties_hours(problem: Problem, operation: Operation) -> bool:
    ramps = problem.network.plants.ramp_mw_per_hour.notna().any()
    return bool(may_store(problem, operation.sites).any() or ramps or problem.least_widening)


def is_true(trial: Trial) -> bool:
    """Every limit holds in AC, or else is broken by as much as the model says it must be."""
    return bool(trial.error.max() <= 1)


def is_good_start(trial: Trial) -> bool:
    return trial.is_nearly_settled and not trial.rejected.any()


def blocks_agree(trial: Trial, admm: Admm, last_violation_mw: np.ndarray) -> bool:
    """With outer grids, a violation is unavoidable only once the other side has seen its price and not helped."""
    if not admm.grids:
        return True
    if admm.need_voltage or admm.closing_costs_too_much(trial.cost_eur):
        return False
    steady = np.abs(trial.violation_mw - last_violation_mw) <= 0.02 * trial.violation_mw
    return bool((steady | (trial.violation_mw == 0)).all())


def only_truth_is_left(trial: Trial, admm: Admm) -> bool:
    """The cost has settled and the model keeps every limit, so that further steps would only make the plan true."""
    return trial.is_settled and not (trial.is_violated or trial.rejected.any() or admm.grids)
