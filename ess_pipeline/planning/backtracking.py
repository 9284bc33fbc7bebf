"""Shortening a step in the hours in which it went too far."""

from dataclasses import replace

import numpy as np

from ess_pipeline.planning.ac import in_ac
from ess_pipeline.planning.limits import Limit, quantities
from ess_pipeline.planning.problem import Operation, Problem, take, with_hours
from ess_pipeline.planning.step import Step
from ess_pipeline.planning.trial import Trial

SHARES = (1, 0.5, 0.25, 0.1, 0)


def backtracked(problem: Problem, step: Step, trial: Trial, limits: list[Limit]) -> Operation:
    """The trial's operation, but each wild hour takes the share of its step that breaks the grids' limits least.

    That is only a point to linearise at, so the stored energy need not add up. An hour with no power flow at any share
    stays where it was.
    """
    hours = np.flatnonzero(trial.wild)
    own, start, end = take(problem, hours), take(step.start, hours), take(step.operation, hours)
    best, least_mw = start, np.full(len(hours), np.inf)
    for share in SHARES:
        between = {
            name: (1 - share) * getattr(start, name) + share * getattr(end, name)
            for name in ("state", "plant_mva", "battery_mva", "curtailed_mw")
        }
        tried, flowed = in_ac(own, replace(end, **between))
        values = quantities(own, tried)
        violation_mw = np.zeros(len(hours))
        for limit in (limit for limit in limits if limit.source < len(problem.network.parts)):
            violation_mw += limit.priority * (limit.excess(values[limit.source]) * limit.worth_mw).max(axis=1).clip(0)
        better = np.flatnonzero(flowed & (violation_mw < least_mw))
        best, least_mw[better] = with_hours(best, better, take(tried, better)), violation_mw[better]
    return with_hours(trial.operation, hours, best)
