"""Backtracking: shortening a move in the steps in which it went too far."""

from dataclasses import replace

import numpy as np

from ess_pipeline.model.ac import in_ac
from ess_pipeline.model.limit import Limit, quantities
from ess_pipeline.model.operation import BY_STEP, Operation, with_steps
from ess_pipeline.model.problem import Problem, take
from ess_pipeline.solver.move import Move
from ess_pipeline.solver.trial import Trial
from ess_pipeline.solver.tuning import TUNING


def backtracked(problem: Problem, move: Move, trial: Trial, limits: list[Limit], weight: np.ndarray) -> Operation:
    """The trial's operation, but each rejected step takes the share of its move that breaks the grids' limits least.

    That is only a point to linearise at, so the stored energy need not add up. `weight` is the move's proximal one.
    """
    steps = np.flatnonzero(trial.rejected)
    own, start, end = take(problem, steps), take(move.start, steps), take(move.operation, steps)
    may_move = (trial.violation_mw[steps] == 0) & (weight[steps] <= TUNING.stranded_weight)
    best, least_mw = _stranded(start, end, may_move), np.full(len(steps), np.inf)
    for share in TUNING.backtracking_shares:
        between = {name: (1 - share) * getattr(start, name) + share * getattr(end, name) for name in BY_STEP}
        tried, flowed = in_ac(own, replace(end, **between), as_given=True)
        values = quantities(own, tried)
        violation_mw = np.zeros(len(steps))
        for limit in (limit for limit in limits if limit.part is not None):
            violation_mw += limit.priority * limit.worst_mw(limit.excess(values[limit.source]))
        better = np.flatnonzero(flowed & (violation_mw < least_mw))
        best, least_mw[better] = with_steps(best, better, take(tried, better)), violation_mw[better]
    return with_steps(trial.operation, steps, best)


def _stranded(start: Operation, end: Operation, may_move: np.ndarray) -> Operation:
    """For steps that have no power flow even at their start, as when a forecast error is too much for the grid unaided.

    They are linearised on the way to the state that the model expects, from where the next model sees more of the sag.
    """
    change = (end.state - start.state) * may_move[:, None]
    longest = np.abs(change).max(axis=1, keepdims=True)
    return replace(start, state=start.state + change / np.maximum(2, longest / TUNING.stranded_move))
