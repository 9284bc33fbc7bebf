"""What the batteries must keep ready for an outage that can come in any step, and last.

That is the most that one must give, net of what it can charge, from that step on. Only the stressed steps force it to
act. Likewise for the headroom to take energy in.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from ess_pipeline.grid.power_flow import power_flow
from ess_pipeline.model.costs import drawn_mw, standby_mwh
from ess_pipeline.model.operation import Operation
from ess_pipeline.model.problem import Operating, Standby, take
from ess_pipeline.planning.contingency.cuts import next_stressed
from ess_pipeline.planning.contingency.screening import Screened
from ess_pipeline.planning.corrective import after_the_fault, flows

#: Less is the cone solver's rounding.
LEAST_MWH = 1e-4


def with_standby(problem: Operating, screened: Screened, rows: np.ndarray) -> Operating:
    """`rows` are the problem's steps among the intact case's."""
    is_stressed = screened.is_stressed
    following = next_stressed(is_stressed, rows)
    return replace(problem, moment=rows, standby=Standby(is_stressed[rows], screened.is_surplus[following]))


def used_mwh(problem: Operating, operation: Operation) -> np.ndarray:
    """The `standby_mwh`, where a step is forced to use any."""
    used = standby_mwh(problem, operation)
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
    is_surplus = problem.standby.makes_headroom
    for own, way, is_against_stress in zip(found, (1, -1), (is_surplus, ~is_surplus), strict=True):
        without = replace(operation, battery_mva=power_mva - way * (way * power_mva.real).clip(0))
        acts = (np.minimum(way * power_mva.real, way * drawn_mw(problem.study, operation)) > LEAST_MWH).any(axis=1)
        if len(steps := np.flatnonzero(own & acts)):
            own[steps] = flows(take(problem, steps), take(without, steps), power_flow).excess_mw > 0
        # There the Mvar and taps were set for a battery that recharges, and may be set otherwise for a full one.
        if len(steps := np.flatnonzero(own & acts & is_against_stress)):
            own[steps] = _breaks_at_best(take(problem, steps), take(without, steps))
    return found


def _breaks_at_best(problem: Operating, operation: Operation) -> np.ndarray:
    """[step]: whatever else acts, while the cells give what they do."""
    given = replace(operation, battery_mva=operation.battery_mva.real, curtailed_mw=0 * operation.curtailed_mw)
    injection_mva = replace(given, pv_mvar=0 * given.pv_mvar).injection_mva(problem)
    problem = replace(problem, injection_mva=injection_mva, standby=None, period=problem.day_index)
    left_mva = np.sqrt((operation.sizes[:, 1] ** 2 - (given.battery_mva**2).max(axis=0)).clip(0))
    converters = replace(operation, battery_mva=1j * operation.battery_mva.imag, stored_mwh=0 * operation.stored_mwh)
    converters = converters.with_sites(operation.sites.assign(energy_mwh=0.0, cells=False, converter_mva=left_mva))
    return flows(problem, after_the_fault(problem, converters), power_flow).excess_mw > 0
