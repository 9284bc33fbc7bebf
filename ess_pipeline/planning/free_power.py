"""The power that the batteries may all take, or all give, without asking: it makes no measured step any worse.

That leaves out the power factor, for which the operator calls on their reactive power.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from ess_pipeline.model.calls import CALLED_KINDS
from ess_pipeline.model.limit import own_quantities
from ess_pipeline.model.limits import all_limits
from ess_pipeline.model.operation import Operation
from ess_pipeline.model.problem import Operating, take
from ess_pipeline.planning.corrective import NODE_STEPS_AT_ONCE, with_tap_changers
from ess_pipeline.planning.slots import SLOTS, slots_of
from ess_pipeline.planning.timeline import Year

#: It is found to within 1/2 to this power of the rating, on the safe side.
HALVINGS = 7


def free_power(year: Year, sites: pd.DataFrame, way: int) -> np.ndarray:
    """[slot, site]: discharging if `way` is 1, and charging if it is -1. A grid's sites have one share of their MW."""
    case, network = year.case.without_markets(), year.case.network
    problem, idle, slots = case.problem(year.days), year.without.operation.with_sites(sites), slots_of(case)
    rating_mw = sites.converter_mva.to_numpy() * (sites.energy_mwh.to_numpy() > 0)
    if shortest := case.study.storage.min_duration_hours:
        rating_mw = np.minimum(rating_mw, sites.energy_mwh.to_numpy() / shortest)
    grid_of = np.zeros(network.circuit.nodes, int)
    for at, part in enumerate(network.parts):
        grid_of[part.nodes[part.own_nodes]] = at
    own, steps = grid_of[sites.node], np.arange(problem.steps)
    is_used = np.isin(np.arange(len(network.parts)), own)
    low, high = np.zeros((SLOTS, len(network.parts))), np.ones((SLOTS, len(network.parts)))
    for halving in range(HALVINGS + 1):
        share = (low + high) / 2 if halving else high
        power_mw = way * rating_mw * share[slots[steps]][:, own]
        is_worse = _is_worse(take(problem, steps), take(idle, steps), power_mw)
        is_too_much = np.zeros(low.shape, bool)
        np.logical_or.at(is_too_much, slots[steps], is_worse)
        low, high = np.where(is_too_much, low, share), np.where(is_too_much, share, high)
        # A step that holds at the most that is still in question need not be tried again.
        is_open = (is_worse | (high > share)[slots[steps]])[:, is_used].any(axis=1)
        if not len(steps := steps[is_open]):
            low = high
            break
    return rating_mw * low[:, own]


def _is_worse(problem: Operating, idle: Operation, power_mw: np.ndarray) -> np.ndarray:
    """[step, grid]: a limit of that grid or above it breaks, or breaks further. Plants hold their grid's voltage."""
    network, found = problem.network, np.zeros((problem.steps, len(problem.network.parts)), bool)
    is_held = [
        np.isin(network.plants.node[~network.plants.stiff], part.nodes[part.own_nodes]).any() for part in network.parts
    ]
    limits = [each for each in all_limits(problem) if each.kind in CALLED_KINDS]
    limits = [each for each in limits if not (each.kind == "voltage" and is_held[each.source])]
    for rows in problem.batches(NODE_STEPS_AT_ONCE):
        own, before = take(problem, rows), take(idle, rows)
        after = with_tap_changers(own, replace(before, battery_mva=power_mw[rows] + 0j))
        found[rows[~after.flowed]] = True
        if not len(at := np.flatnonzero(after.excess_mw > 0)):
            continue
        old, new = (own_quantities(take(own, at), take(each, at)) for each in (before, after.operation))
        for limit in limits:
            allowed = limit.excess(old[limit.source])
            is_worse = (limit.excess(new[limit.source]) > allowed.clip(0) + limit.tolerance).any(axis=1)
            found[rows[at[is_worse]], limit.part or slice(None)] = True
    return found
