"""What the batteries must keep ready for an outage that can come in any step, and last.

That is the most that one must give, net of what it can charge, from that step on. Only the stressed steps force it to
act. Likewise for the headroom to take energy in.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from ess_pipeline.grid.power_flow import power_flow
from ess_pipeline.model.costs import drawn_mw
from ess_pipeline.model.operation import Operation
from ess_pipeline.model.problem import Operating, Standby, take
from ess_pipeline.planning.contingency.screening import Screened
from ess_pipeline.planning.corrective import flows

#: Less is the cone solver's rounding.
LEAST_MWH = 1e-4


def with_standby(problem: Operating, screened: Screened, rows: np.ndarray) -> Operating:
    """`rows` are the problem's steps among the intact case's."""
    is_stressed = screened.is_stressed
    stressed = np.flatnonzero(is_stressed)
    following = stressed[np.searchsorted(stressed, rows) % len(stressed)] if len(stressed) else rows
    return replace(problem, moment=rows, standby=Standby(is_stressed[rows], screened.is_surplus[following]))


def used_mwh(problem: Operating, operation: Operation) -> np.ndarray:
    """[2, step, site]: of the stored energy, and of the headroom. It is negative where the step restores some."""
    assert problem.standby
    used = problem.step_hours * problem.standby.signs[..., None] * drawn_mw(problem.study, operation)
    return np.where(_is_forced(problem, operation)[..., None], used, used.clip(max=0))


def needed_mwh(used: np.ndarray, period: np.ndarray, is_failing: np.ndarray) -> np.ndarray:
    """Like `used`, at each step's start, where each `period` repeats. A need ends at a step that `is_failing`."""
    found = []
    for own in used:
        own = np.where(is_failing[:, None], -np.abs(own).sum(axis=0), own)
        # Backward through two laps: what is needed is the rise from the lowest point of the sum so far.
        total = pd.concat(2 * [pd.DataFrame(own[::-1], period[::-1])]).groupby(level=0).cumsum()
        found.append((total - total.clip(upper=0).groupby(level=0).cummin()).to_numpy()[len(period) :][::-1])
    return np.where(np.array(found) > LEAST_MWH, found, 0.0)


def _is_forced(problem: Operating, operation: Operation) -> np.ndarray:
    """[2, step]: it needs its discharging; its charging. A step that the converters mend may also recharge."""
    assert problem.standby
    found, power_mva = np.tile(problem.standby.is_stressed, (2, 1)), operation.battery_mva
    for own, way in zip(found, (1, -1), strict=True):
        if len(steps := np.flatnonzero(own & (way * power_mva.real > LEAST_MWH).any(axis=1))):
            without_mva = (power_mva - way * (way * power_mva.real).clip(0))[steps]
            without = replace(take(operation, steps), battery_mva=without_mva)
            own[steps] = flows(take(problem, steps), without, power_flow).excess_mw > 0
    return found
