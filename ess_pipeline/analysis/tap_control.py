"""What a plan asks of the tap changers, and what another fixed set-point would do for the voltages."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ess_pipeline.grid.tap_changers import TapChanger
from ess_pipeline.model.in_force import voltage_range
from ess_pipeline.model.limit import VOLTAGE_TOLERANCE_PU
from ess_pipeline.model.operation import Operation
from ess_pipeline.model.problem import Operating
from ess_pipeline.planning.corrective import flows
from ess_pipeline.planning.tap_changers import ratios_within_limits
from ess_pipeline.planning.timeline import Year

#: Set-points are tried this far apart.
SPACING_PU = 0.005
#: A tap without steps counts a move of this much ln ratio as one.
NOMINAL_STEP = 0.01


@dataclass(frozen=True)
class SetPointTrial:
    """Of one tap changer, in the intact grid with nothing built and nothing curtailed."""

    name: str
    #: NaN where it is free.
    setpoint_pu: float
    best_pu: float
    #: A year's hours in which a voltage that it sets passes a limit: as it is, and at the best set-point.
    hours: float
    hours_at_best: float


def daily_steps(problem: Operating, operation: Operation) -> pd.DataFrame:
    """By free tap changer: its `name`, whether it `has_steps`, and the `mean` and the `most` steps of a day."""
    changers, rows = problem.network.tap_changers, []
    for each in changers.free:
        ratio = changers.ratio(operation.state, each)
        position = each.position(ratio) if each.has_steps else ratio / NOMINAL_STEP
        daily = np.bincount(problem.day_index, np.abs(position - position[problem.previous]))
        weight = pd.Series(problem.weight).groupby(problem.day_index).first()
        rows.append((each.name, each.has_steps, np.average(daily, weights=weight), daily.max()))
    return pd.DataFrame(rows, columns=["name", "has_steps", "mean", "most"])


def set_point_trials(year: Year) -> list[SetPointTrial]:
    """The best is found on the linear model, and its hours in AC. Free taps that share several busbars have none."""
    network, changers = year.case.network, year.case.network.tap_changers
    busbars = network.tap_units.groupby("tap").node.agg(set)
    if not (tried := [each for each in changers.each if set().union(*busbars[each.taps]) == {each.node}]):
        return []
    problem, scheduled = year.case.pose(year.days)
    idle, taps = flows(problem, scheduled).operation, network.taps.copy()
    for each in tried:
        taps.loc[each.taps, "setpoint_pu"] = _best_pu(problem, idle.state, each)
    other = flows(replace(problem, network=replace(network, taps=taps)), idle).operation
    return [
        SetPointTrial(
            each.name,
            each.setpoint_pu,
            float(taps.setpoint_pu[each.taps[0]]),
            *(float(_hours_beyond(problem, own.state, each, changers.ratio(own.state, each))) for own in (idle, other)),
        )
        for each in tried
    ]


def _best_pu(problem: Operating, state: np.ndarray, changer: TapChanger) -> float:
    """Of those that are as good, the middle one."""
    network, changers = problem.network, problem.network.tap_changers
    low, high = voltage_range(network.bus_at(np.array([changer.node])), problem.study.limits).iloc[0]
    tried = (SPACING_PU * np.arange(np.ceil(low / SPACING_PU - 1e-6), high / SPACING_PU + 1e-6)).round(6)
    if not len(tried) or changers.is_idle(changer):
        return changer.setpoint_pu
    ratios = [changer.nearest(changers.holding(state, changer, each))[:, 0] for each in tried]
    hours = _hours_beyond(problem, state, changer, np.array(ratios))
    best = tried[hours == hours.min()]
    return float(best[len(best) // 2])


def _hours_beyond(problem: Operating, state: np.ndarray, changer: TapChanger, ratio: np.ndarray) -> np.ndarray:
    """At the leader's `ratio` [..., step]."""
    least, most = ratios_within_limits(problem.network, problem.study.limits, state, changer, -VOLTAGE_TOLERANCE_PU)
    return ((ratio < least) | (ratio > most)) @ problem.weight / problem.study.costs.annuity
