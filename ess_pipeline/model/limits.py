"""The limits of the grids: one function for each family, called from one list."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from operator import is_

import numpy as np
import pandas as pd
import scipy.sparse as sp

from ess_pipeline.grid.network import DEAD_BAND, Network, Part
from ess_pipeline.model.calls import CALLED_KINDS, CALLS, has_calls
from ess_pipeline.model.in_force import allowed_loading, voltage_range
from ess_pipeline.model.limit import ANGLE_TOLERANCE, LOADING_TOLERANCE, VOLTAGE_TOLERANCE_PU, Limit, select
from ess_pipeline.model.plant_limits import plant_limits
from ess_pipeline.model.problem import Problem, Scheduling
from ess_pipeline.networks.names import bus_label

#: The latest lists, each with the network and all else that it depends on. Every batch of days asks for the same.
_KNOWN: deque[tuple[tuple[object, ...], object, list[Limit]]] = deque(maxlen=8)


def all_limits(problem: Problem) -> list[Limit]:
    """They may depend on the network, the study's `limits` and the kind of problem, but not on its steps."""
    network = problem.network
    tables = network.circuit, network.buses, network.branches, network.plants
    sizes_mva = [part.size_mva for part in network.parts]
    key = type(problem), problem.study.limits, problem.transmission_priority, has_calls(problem), sizes_mva
    for known, own, limits in _KNOWN:
        if all(map(is_, known, tables)) and own == key:
            return limits
    _KNOWN.appendleft((tables, key, limits := _listed(problem)))
    return limits


def _listed(problem: Problem) -> list[Limit]:
    families = (voltage_limit, loading_limit, angle_limit, power_factor_limit)
    grids = range(len(problem.network.parts))
    of_grids = [replace(limit, part=at) for at in grids for family in families for limit in family(problem, at)]
    limits = [limit for limit in of_grids + plant_limits(problem) if len(limit.labels)]
    in_calls = [limit for limit in limits if limit.kind in CALLED_KINDS and has_calls(problem)]
    firsts = [(1 + call) * (len(grids) + 1) for call in range(len(CALLS))]
    return limits + [replace(limit, source=first + limit.source) for first in firsts for limit in in_calls]


def voltage_limit(problem: Problem, source: int) -> Iterator[Limit]:
    network, settings = problem.network, problem.study.limits
    part = network.parts[source]
    buses = network.bus_at(part.nodes)
    node = np.flatnonzero(buses.bus.notna().to_numpy() & part.own_nodes)
    buses = buses.iloc[node]
    low, high = voltage_range(buses, settings).to_numpy().T
    labels = np.array([bus_label(int(bus), name) for bus, name in zip(buses.bus, buses.name, strict=True)], object)

    def near(excess: np.ndarray) -> np.ndarray:
        # Along a feeder, a limit that holds where the voltage peaks holds everywhere.
        chosen = []
        for side in np.hsplit(excess, 2):
            height = np.full((len(side), part.circuit.nodes), -np.inf)
            height[:, node] = side
            chosen.append((peaks(part, height)[:, node] | _highest(side, 3)) & (side > -0.02) | _highest(side, 1))
        chosen[0] |= part.circuit.held[node]
        return np.hstack(chosen)

    gauge = select(np.tile(node, 2), part.circuit.quantities)
    yield Limit(
        kind="voltage",
        source=source,
        labels=np.tile(labels, 2),
        linear=select(np.tile(node, 2), part.circuit.quantities, np.repeat([1, -1], len(node))),
        offset=np.concatenate([-high, low]),
        worth_mw=np.full(2 * len(node), 5 * part.size_mva),
        tolerance=VOLTAGE_TOLERANCE_PU,
        near=near,
        reading=lambda q: (q @ gauge.T).real,
        bounds=np.concatenate([high, low]),
        priority=_priority(problem, part),
    )


def loading_limit(problem: Problem, source: int) -> Iterator[Limit]:
    """A cone: `abs(S) <= rating * abs(V)` for a current, and `abs(S) <= rating` for an apparent power."""
    network, settings = problem.network, problem.study.limits
    part = network.parts[source]
    circuit, branches = part.circuit, network.branches.iloc[part.branches]
    ratings = branches[["from_mva", "to_mva"]].to_numpy().T
    side, branch = np.nonzero(ratings > 0)
    rating = ratings[side, branch]
    flow = select(circuit.end(side, branch), circuit.quantities, 1 / rating)
    by_current, allowed = branches.by_current.to_numpy()[branch], allowed_loading(branches, settings)[branch]
    gauge = select(circuit.ends[side, branch], circuit.quantities, by_current)
    twin = pd.Series(np.arange(len(branch))).groupby(branch)
    other = (twin.transform("first") + twin.transform("last")).to_numpy() - np.arange(len(branch))
    yield Limit(
        kind="loading",
        source=source,
        labels=branches.label.to_numpy()[branch],
        linear=select(circuit.ends[side, branch], circuit.quantities, -allowed * by_current),
        norm=flow,
        offset=-allowed * ~by_current,
        worth_mw=np.full(len(branch), np.minimum(np.median(rating), part.size_mva) if len(rating) else 0),
        tolerance=LOADING_TOLERANCE,
        near=lambda excess: (excess > -0.1) & (excess >= excess[:, other]),
        reading=lambda q: 100 * np.abs(q @ flow.T) / ((q @ gauge.T).real + ~by_current),
        bounds=100 * allowed,
        priority=_priority(problem, part),
    )


def angle_limit(problem: Problem, source: int) -> Iterator[Limit]:
    """The file's, across a branch: `sin(angle - highest) <= 0` within a right angle of that, and likewise below."""
    part = problem.network.parts[source]
    circuit, watched = part.circuit, np.flatnonzero(part.circuit.has_angle)
    branches = problem.network.branches.iloc[part.branches[watched]]
    bounds = np.radians(branches[["min_angle_degree", "max_angle_degree"]].to_numpy().T)
    side, item = np.nonzero(np.isfinite(bounds))
    turned = select(circuit.angles[item], circuit.quantities, np.exp(-1j * bounds[side, item]))
    yield Limit(
        kind="angle",
        source=source,
        labels=branches.label.to_numpy()[item],
        linear=(sp.diags_array(np.where(side, -1j, 1j)) @ turned).tocsr(),
        offset=np.zeros(len(item)),
        worth_mw=np.minimum(np.abs(circuit.mutual_mva[0, watched[item]]), 5 * part.size_mva),
        tolerance=ANGLE_TOLERANCE,
        near=lambda excess: excess > -0.03,
        applies=lambda q: (q @ turned.T).real > 0,
        reading=lambda q: np.angle(q[:, circuit.angles[item]], deg=True),
        priority=_priority(problem, part),
    )


def power_factor_limit(problem: Problem, source: int) -> Iterator[Limit]:
    """`abs(Q) <= tan(phi) max(abs(P), dead band)` is not convex. It holds on any of three branches: importing, in the
    dead band, or exporting. The operating point picks one, and `solver/branches.py` tries the others."""
    power_factor = problem.study.limits.substation_power_factor
    if power_factor is None or isinstance(problem, Scheduling):
        return
    drawn, stations = substation_power(problem.network, source)
    item, q_sign, p_sign = (axis.ravel() for axis in np.meshgrid(np.arange(len(stations)), [1, -1], [1, 0, -1]))
    drawn, stations = drawn[item], stations.iloc[item]
    band_mw, slope = DEAD_BAND * stations.rating_mva.to_numpy(), np.tan(np.arccos(power_factor))
    near_mvar = 0.6 * band_mw

    def applies_on(later: np.ndarray | int, q: np.ndarray) -> np.ndarray:
        power = q @ drawn.T
        own = np.sign(power.real) * (np.abs(power.real) > band_mw)
        is_near = np.abs(power.imag) > slope * np.maximum(np.abs(power.real), band_mw) - near_mvar
        return (own + np.reshape(later, (-1, 1)) * is_near) % 3 == p_sign % 3

    def reading(q: np.ndarray) -> np.ndarray:
        power = q @ drawn.T
        return np.cos(np.arctan2(np.abs(power.imag), np.maximum(np.abs(power.real), band_mw)))

    yield Limit(
        kind="power factor",
        source=source,
        labels=("substation " + stations.name).to_numpy(),
        linear=(sp.diags_array(-1j * q_sign - slope * p_sign) @ drawn).tocsr(),
        offset=-slope * band_mw * (p_sign == 0),
        worth_mw=np.ones(len(item)),
        near=lambda excess: excess > -near_mvar,
        applies=partial(applies_on, 0),
        applies_on=applies_on,
        reading=reading,
        bounds=np.full(len(item), power_factor),
    )


def substation_power(network: Network, source: int) -> tuple[sp.csr_array, pd.DataFrame]:
    """The P + jQ that each substation of a grid draws from above, as [substation, quantity]; and their rows."""
    part = network.parts[source]
    feeds = network.transformers[network.transformers.branch.isin(part.branches)]
    member, substation = pd.factorize(feeds.substation)
    ends = part.circuit.end(0, np.searchsorted(part.branches, feeds.branch))
    drawn = sp.csr_array((np.ones(len(ends)), (member, ends)), shape=(len(substation), part.circuit.quantities))
    return drawn, network.substations.iloc[substation]


def peaks(part: Part, height: np.ndarray) -> np.ndarray:
    """Which nodes [..., node] are at least as high as all their neighbours."""
    a, b = part.circuit.ends
    lower = np.concatenate([height[..., a] < height[..., b], height[..., b] < height[..., a]], axis=-1)
    return lower @ select(np.concatenate([a, b]), part.circuit.nodes).real == 0


def _highest(values: np.ndarray, count: int) -> np.ndarray:
    return values >= np.sort(values, axis=1)[:, -min(count, values.shape[1]), None]


def _priority(problem: Problem, part: Part) -> float:
    buses = problem.network.buses
    return 1.0 if buses.distribution[buses.node.isin(part.nodes)].any() else problem.transmission_priority
