"""The limits of the grids and the plants, as tables that both the convex model and the AC check read."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy.sparse as sp

from ess_pipeline.grid.names import bus_label
from ess_pipeline.grid.network import DEAD_BAND, Network, Part
from ess_pipeline.planning.problem import Operation, Problem
from ess_pipeline.study.model import Limits

#: Less than half of what validation allows.
VOLTAGE_TOLERANCE_PU, LOADING_TOLERANCE, POWER_TOLERANCE_MVA = 4e-5, 2e-4, 0.003
#: The limits on what plants make that no schedule may break; and the one that leaves a surplus to storage.
OUTPUT_KINDS, SURPLUS = ("plant output", "plant ramp"), "plant minimum output"


@dataclass(frozen=True)
class Limit:
    """`abs(norm @ q) + Re(linear @ q) + offset <= 0` for each item, where `q` is an hour's quantities."""

    kind: str
    #: Whose quantities: a part's, or the plants' (`len(parts)`), which are their P + jQ and then their ramps.
    source: int
    labels: np.ndarray
    linear: sp.csr_array
    offset: np.ndarray
    #: [item]: the MW or Mvar that roughly undo a unit of excess. It puts all kinds on one scale.
    worth_mw: np.ndarray
    tolerance: float
    #: From the excess [hour, item]: which items are near enough to enter the convex model.
    near: Callable[[np.ndarray], np.ndarray]
    norm: sp.csr_array | None = None
    #: From the quantities, [hour, item]: which items apply at this point, and the value that users read.
    applies: Callable[[np.ndarray], np.ndarray] | None = None
    reading: Callable[[np.ndarray], np.ndarray] | None = None
    priority: float = 1.0

    def excess(self, quantities: np.ndarray, branch_at: np.ndarray | None = None) -> np.ndarray:
        """[hour, item]. `branch_at` are the quantities that pick the items which apply, if not the same."""
        excess = (quantities @ self.linear.T).real + self.offset
        if self.norm is not None:
            excess += np.abs(quantities @ self.norm.T)
        if self.applies is not None:
            excess[~self.applies(quantities if branch_at is None else branch_at)] = -np.inf
        return excess


def all_limits(problem: Problem) -> list[Limit]:
    network, settings = problem.network, problem.study.limits
    found = []
    for source, part in enumerate(network.parts):
        distribution = network.buses.distribution[network.buses.node.isin(part.nodes)].any()
        priority = 1.0 if distribution else problem.transmission_priority
        found += [_voltage(network, source, settings, priority), _loading(network, source, settings, priority)]
        if settings.substation_power_factor is not None and problem.reserve is not None:
            found.append(_power_factor(network, source, settings.substation_power_factor))
    return [limit for limit in found + _plants(network, problem.transmission_priority) if len(limit.labels)]


def quantities(problem: Problem, operation: Operation) -> list[np.ndarray]:
    """Each source's quantities in AC, [hour, quantity]."""
    grids = [part.circuit.evaluate(operation.state[:, part.states]) for part in problem.network.parts]
    return [*grids, plant_quantities(problem, operation.plant_mva)]


def plant_quantities(problem: Problem, plant_mva: np.ndarray) -> np.ndarray:
    before = plant_mva.real[problem.previous]
    first = problem.previous >= np.arange(problem.hours)
    before[first] = np.nan if problem.carried is None else problem.carried.plant_mw
    return np.hstack([plant_mva, np.nan_to_num(plant_mva.real - before)])


def voltage_range(buses: pd.DataFrame, settings: Limits) -> pd.DataFrame:
    """The `min_vm_pu` and `max_vm_pu` in force at each of `Network.buses`."""
    table = pd.DataFrame({"min_vm_pu": settings.voltage_min_pu, "max_vm_pu": settings.voltage_max_pu}, buses.index)
    for level in settings.levels:
        table.loc[np.isclose(buses.vn_kv, level.vn_kv)] = level.voltage_min_pu, level.voltage_max_pu
    return buses[table.columns].fillna(table) if settings.network_voltages else table


def _select(columns: np.ndarray, width: int, factors: np.ndarray | complex = 1) -> sp.csr_array:
    data = np.broadcast_to(factors, len(columns)).astype(complex)
    return sp.csr_array((data, columns, np.arange(len(columns) + 1)), shape=(len(columns), width))


def peaks(part: Part, height: np.ndarray) -> np.ndarray:
    """Which nodes [..., node] are at least as high as all their neighbours."""
    a, b = part.circuit.ends
    lower = np.concatenate([height[..., a] < height[..., b], height[..., b] < height[..., a]], axis=-1)
    return lower @ _select(np.concatenate([a, b]), part.circuit.nodes).real == 0


def _highest(values: np.ndarray, count: int) -> np.ndarray:
    return values >= np.sort(values, axis=1)[:, -min(count, values.shape[1]), None]


def _voltage(network: Network, source: int, settings: Limits, priority: float) -> Limit:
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

    gauge = _select(np.tile(node, 2), part.circuit.quantities)
    return Limit(
        kind="voltage",
        source=source,
        labels=np.tile(labels, 2),
        linear=_select(np.tile(node, 2), part.circuit.quantities, np.repeat([1, -1], len(node))),
        offset=np.concatenate([-high, low]),
        worth_mw=np.full(2 * len(node), 5 * part.size_mva),
        tolerance=VOLTAGE_TOLERANCE_PU,
        near=near,
        reading=lambda q: (q @ gauge.T).real,
        priority=priority,
    )


def _loading(network: Network, source: int, settings: Limits, priority: float) -> Limit:
    """A cone: `abs(S) <= rating * abs(V)` for a current, and `abs(S) <= rating` for an apparent power."""
    part = network.parts[source]
    circuit, branches = part.circuit, network.branches.iloc[part.branches]
    ratings = branches[["from_mva", "to_mva"]].to_numpy().T
    side, branch = np.nonzero(ratings > 0)
    rating = ratings[side, branch]
    flow = _select(circuit.end(side, branch), circuit.quantities, 1 / rating)
    by_current, allowed = branches.by_current.to_numpy()[branch], settings.max_loading_percent / 100
    gauge = _select(circuit.ends[side, branch], circuit.quantities, by_current)
    twin = pd.Series(np.arange(len(branch))).groupby(branch)
    other = (twin.transform("first") + twin.transform("last")).to_numpy() - np.arange(len(branch))
    return Limit(
        kind="loading",
        source=source,
        labels=branches.label.to_numpy()[branch],
        linear=gauge * -allowed,
        norm=flow,
        offset=-allowed * ~by_current,
        worth_mw=np.full(len(branch), np.minimum(np.median(rating), part.size_mva) if len(rating) else 0),
        tolerance=LOADING_TOLERANCE,
        near=lambda excess: (excess > -0.1) & (excess >= excess[:, other]),
        reading=lambda q: 100 * np.abs(q @ flow.T) / ((q @ gauge.T).real + ~by_current),
        priority=priority,
    )


def _power_factor(network: Network, source: int, power_factor: float) -> Limit:
    """`abs(Q) <= tan(phi) max(abs(P), dead band)` is not convex. The operating point picks the branch of the max."""
    part = network.parts[source]
    feeds = network.transformers[network.transformers.branch.isin(part.branches)]
    member, substation = pd.factorize(feeds.substation)
    ends = part.circuit.end(0, np.searchsorted(part.branches, feeds.branch))
    drawn = sp.csr_array((np.ones(len(ends)), (member, ends)), shape=(len(substation), part.circuit.quantities))
    item, q_sign, p_sign = (axis.ravel() for axis in np.meshgrid(np.arange(len(substation)), [1, -1], [1, 0, -1]))
    drawn, stations = drawn[item], network.substations.iloc[substation[item]]
    band_mw, slope = DEAD_BAND * stations.rating_mva.to_numpy(), np.tan(np.arccos(power_factor))

    def applies(q: np.ndarray) -> np.ndarray:
        p_mw = (q @ drawn.T).real
        return np.sign(p_mw) * (np.abs(p_mw) > band_mw) == p_sign

    def reading(q: np.ndarray) -> np.ndarray:
        power = q @ drawn.T
        return np.cos(np.arctan2(np.abs(power.imag), np.maximum(np.abs(power.real), band_mw)))

    return Limit(
        kind="power factor",
        source=source,
        labels=("substation " + stations.name).to_numpy(),
        linear=(sp.diags_array(-1j * q_sign - slope * p_sign) @ drawn).tocsr(),
        offset=-slope * band_mw * (p_sign == 0),
        worth_mw=np.ones(len(item)),
        tolerance=POWER_TOLERANCE_MVA,
        near=lambda excess: excess > -0.6 * band_mw,
        applies=applies,
        reading=reading,
    )


def _plants(network: Network, priority: float) -> list[Limit]:
    plants, count = network.plants, len(network.plants)
    reach_mva = np.fmin(plants.max_p_mw.abs(), network.parts[0].size_mva).to_numpy()

    def limit(kind: str, rows: list[tuple], margin: float, first: int = 0, cone: bool = False) -> Limit:
        """Each of `rows` is a factor on the plants' P + jQ, and an offset; NaN is no limit."""
        factor, offset = (np.concatenate([np.broadcast_to(row[at], count) for row in rows]) for at in (0, 1))
        at = np.flatnonzero(np.isfinite(factor) & np.isfinite(offset))
        plant = at % count
        select = _select(first + plant, 2 * count, factor[at])
        return Limit(
            kind=kind,
            source=len(network.parts),
            labels=plants.label.to_numpy()[plant],
            linear=select * (not cone),
            norm=select if cone else None,
            offset=offset[at],
            worth_mw=np.ones(len(at)),
            tolerance=POWER_TOLERANCE_MVA,
            near=lambda excess: excess > -margin * np.maximum(reach_mva[plant], 0.05 * reach_mva.max()),
            priority=priority * (10 if kind in OUTPUT_KINDS else 1),
        )

    ratio, ramp = plants.max_q_per_p.to_numpy(), plants.ramp_mw_per_hour
    reactive = [(-1j, -plants.max_q_mvar), (1j, plants.min_q_mvar), (-1j - ratio, 0), (1j - ratio, 0)]
    # A surplus is shared in proportion to the lowest outputs, so that no plant goes under 0 and no DC line moves.
    yielding = (plants.min_p_mw > 1e-3 * plants.min_p_mw.clip(lower=0).sum()) & ~plants.converter
    lowest_mw, surplus = plants.min_p_mw[yielding], limit(SURPLUS, [(-1, plants.min_p_mw.where(yielding))], margin=1e9)
    return [
        limit("plant output", [(1, -plants.max_p_mw)], margin=1e9),
        # All its plants can give way at once, and that must still cost more than a surplus.
        replace(
            limit("plant output", [(-1, plants.min_p_mw.mask(yielding))], margin=1e9),
            priority=priority * max(10, 2 * count),
        ),
        replace(surplus, worth_mw=(lowest_mw.sum() / lowest_mw).to_numpy()),
        limit("plant ramp", [(1, -ramp), (-1, -ramp)], margin=1e9, first=count),
        limit("plant reactive power", reactive, margin=0.2),
        limit("plant rating", [(1, -plants.sn_mva)], margin=0.2, cone=True),
    ]


def violations(limits: list[Limit], values: list[np.ndarray]) -> pd.DataFrame:
    """The worst item of each limit that an hour breaks: `hour`, `kind`, `label`, `excess`, `excess_mw`, `reading`."""
    tables = []
    for limit in limits:
        excess = limit.excess(values[limit.source])
        hour = np.flatnonzero(excess.max(axis=1) > limit.tolerance)
        item = excess[hour].argmax(axis=1)
        reading = excess[hour] if limit.reading is None else limit.reading(values[limit.source][hour])
        found = {"excess": excess[hour, item], "reading": reading[np.arange(len(hour)), item]}
        found["excess_mw"] = found["excess"] * limit.worth_mw[item]
        tables.append(pd.DataFrame({"hour": hour, "kind": limit.kind, "label": limit.labels[item], **found}))
    return pd.concat(tables, ignore_index=True).astype({"kind": object})
