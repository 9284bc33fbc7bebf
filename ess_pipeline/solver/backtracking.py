"""Backtracking: shortening a step in the hours in which it went too far."""

from dataclasses import replace

import numpy as np

from ess_pipeline.model.ac import in_ac
from ess_pipeline.model.limit import Limit, quantities
from ess_pipeline.model.operation import HOURLY, Operation, with_hours
from ess_pipeline.model.problem import Problem, take
from ess_pipeline.solver.step import Step
from ess_pipeline.solver.trial import Trial
from ess_pipeline.solver.tuning import TUNING


def backtracked(problem: Problem, step: Step, trial: Trial, limits: list[Limit], weight: np.ndarray) -> Operation:
    """The trial's operation, but each rejected hour takes the share of its step that breaks the grids' limits least.

    That is only a point to linearise at, so the stored energy need not add up. `weight` is the step's proximal one.
    """
    hours = np.flatnonzero(trial.rejected)
    own, start, end = take(problem, hours), take(step.start, hours), take(step.operation, hours)
    may_move = (trial.violation_mw[hours] == 0) & (weight[hours] <= TUNING.stranded_weight)
    best, least_mw = _stranded(start, end, may_move), np.full(len(hours), np.inf)
    for share in TUNING.backtracking_shares:
        between = {name: (1 - share) * getattr(start, name) + share * getattr(end, name) for name in HOURLY}
        tried, flowed = in_ac(own, replace(end, **between))
        values = quantities(own, tried)
        violation_mw = np.zeros(len(hours))
        for limit in (limit for limit in limits if limit.source < len(problem.network.parts)):
            violation_mw += limit.priority * limit.worst_mw(values[limit.source])
        better = np.flatnonzero(flowed & (violation_mw < least_mw))
        best, least_mw[better] = with_hours(best, better, take(tried, better)), violation_mw[better]
    return with_hours(trial.operation, hours, best)


def _stranded(start: Operation, end: Operation, may_move: np.ndarray) -> Operation:
    """For hours that have no power flow even at their start, as when a forecast error is too much for the grid unaided.

    They are linearised on the way to the state that the model expects, from where the next model sees more of the sag.
    """
    change = (end.state - start.state) * may_move[:, None]
    longest = np.abs(change).max(axis=1, keepdims=True)
    return replace(start, state=start.state + change / np.maximum(2, longest / TUNING.stranded_step))
