"""Finding the distribution grids and their substations, and making the substations' taps work."""

import numpy as np
import pandapower as pp
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ess_pipeline.errors import some
from ess_pipeline.grid.elements import label
from ess_pipeline.grid.internals import Internals
from ess_pipeline.grid.network import text

#: Transmission is from this voltage up, or the network's top level where that is lower.
TRANSMISSION_KV = 60
#: Transformers to less than this have off-load taps.
MEDIUM_KV = 1


def components(nodes: int, ends: np.ndarray) -> np.ndarray:
    """The connected component of each node, under the branches `ends` [2, branch]."""
    return connected_components(sp.coo_array((np.ones(ends.shape[1]), tuple(ends)), (nodes, nodes)), directed=False)[1]


def find_substations(net: pp.pandapowerNet, model: Internals) -> tuple[pd.DataFrame, np.ndarray]:
    """The substation transformers, and the name of each node's distribution grid ('' in transmission).

    A distribution grid is a connected lower level that serves load or sgens. A lower level that is fed at several
    nodes and has plants is part of the transmission mesh, and one with a plant at the transformer is a power station.
    """
    nodes, node_of = len(model.base_kv), model.node_of_bus
    upper = model.base_kv >= min(TRANSMISSION_KV, model.base_kv.max())
    winding = model.branches.element.isin(["trafo", "trafo3w"]).to_numpy()
    # A three-winding transformer's star point has the HV side's base voltage, but belongs with what it feeds.
    below_star = (model.branches.winding > 0).to_numpy() & ~upper[model.ends[1]]
    upper[model.ends[0, below_star]] = False
    group = components(nodes, model.ends[:, ~upper[model.ends].any(axis=0)])
    feeds = np.flatnonzero(winding & upper[model.ends[0]] & ~upper[model.ends[1]])

    def with_any(*tables: str) -> np.ndarray:
        buses = np.concatenate([net[table].bus[net[table].in_service] for table in tables])
        return np.isin(np.arange(nodes), node_of.reindex(buses).dropna())

    serving, generating = with_any("load", "sgen"), with_any("gen", "ext_grid")
    buses = net.bus.loc[node_of.index].assign(node=node_of).drop_duplicates("node").reset_index(names="bus")
    buses = buses.reindex(columns=["bus", "name", "grid", "node"]).set_index("node").reindex(range(nodes))
    grid_of = np.full(nodes, "", object)
    rows = []
    for member in dict.fromkeys(group[model.ends[1, feeds]]):
        inside, own = group == member, feeds[group[model.ends[1, feeds]] == member]
        ports, secondary = np.unique(model.ends[0, own]), model.ends[1, own]
        meshed = len(ports) > 1 and generating[inside].any()
        if meshed or generating[secondary].all() or not serving[inside].any():
            continue
        if model.base_kv[inside].max() < MEDIUM_KV:
            continue
        port_names = {port: text(buses.name[port]) or f"bus {text(buses.bus[port])}" for port in ports}
        given = [name for name in buses.grid[inside].map(text) if name]
        grid_of[inside] = grid = given[0] if given else f"below {port_names[ports[0]]}"
        # A transformer behind an open switch has a node of its own on its HV side, and feeds nothing.
        for branch in own[buses.bus[model.ends[0, own]].notna().to_numpy()]:
            port = model.ends[0, branch]
            name = f"{grid} at {port_names[port]}" if given else port_names[port]
            rows.append({"branch": branch, "port": port, "substation": name})
    table = pd.DataFrame(rows, columns=["branch", "port", "substation"]).astype({"branch": int, "port": int})
    # Bus names need not be unique, and substations must be.
    twins = table.groupby("substation").port.transform("nunique") > 1
    table.loc[twins, "substation"] += [f" (bus {int(bus)})" for bus in buses.bus[table.port[twins]]]
    return table.join(model.branches[["element", "index"]], on="branch"), grid_of


def settle_taps(net: pp.pandapowerNet, transformers: pd.DataFrame, tap_range: float) -> list[str]:
    """Mark the substation transformers in `net`, and put those whose tap is a decision at neutral."""
    found: dict[str, list[str]] = {"own": [], "range": [], "held": []}
    for element in ("trafo", "trafo3w"):
        net[element]["substation"], net[element]["tap_control"] = None, False
        for column in ("tap_side", "tap_changer_type"):
            net[element][column] = net[element].reindex(columns=[column])[column].astype(object)
        for column in ("tap_neutral", "tap_min", "tap_max", "tap_pos", "tap_step_percent"):
            net[element][column] = net[element][column].astype(float)
    for element, index, substation in transformers[["element", "index", "substation"]].itertuples(index=False):
        table, unit = net[element], net[element].loc[index]
        table.at[index, "substation"] = substation
        kind = _tap_kind(unit)
        if kind == "range" and tap_range == 0:
            kind = "held"
        found[kind].append(label(element, index, unit["name"]))
        if kind == "range":
            _give_tap(table, index, tap_range)
        if kind != "held":
            table.loc[index, ["tap_changer_type", "tap_control"]] = ["Ratio", True]
            table.at[index, "tap_pos"] = table.at[index, "tap_neutral"]
    meaning = {
        "own": "Taps move continuously within their own range",
        "range": "No tap range in the network, so the study's tap_range applies",
        "held": "Substation taps that stay as in the file (no range, phase-shifting, tabular or at a star point)",
    }
    notes = [f"{meaning[kind]}: {some(names)}." for kind, names in found.items() if names]
    if len(net.trafo) + len(net.trafo3w) > len(transformers):
        notes.append("Transformers outside substations keep the tap position of the file.")
    return notes


def _tap_kind(unit: pd.Series) -> str:
    special = unit.reindex(["tap_dependency_table", "tap_at_star_point"]).eq(True).any()
    shifting = np.nan_to_num(float(unit.tap_step_degree)) != 0
    if special or shifting or text(unit.tap_changer_type) not in ("", "Ratio", "Symmetrical"):
        return "held"
    data = unit[["tap_neutral", "tap_min", "tap_max", "tap_step_percent"]].astype(float)
    if text(unit.tap_side) and data.notna().all() and data.tap_step_percent != 0:
        return "own" if data.tap_min < data.tap_max else "held"
    return "range"


def _give_tap(table: pd.DataFrame, index: int, tap_range: float) -> None:
    """A tap of 1 % a step on the HV side. A fixed off-nominal ratio stays, as part of the winding."""
    unit = table.loc[index]
    if text(unit.tap_changer_type) and text(unit.tap_side):
        ratio = 1 + np.nan_to_num((unit.tap_pos - unit.tap_neutral) * unit.tap_step_percent / 100)
        table.at[index, f"vn_{unit.tap_side}_kv"] *= ratio
    columns = ["tap_side", "tap_neutral", "tap_step_percent", "tap_min", "tap_max"]
    table.loc[index, columns] = ["hv", 0.0, 1.0, 100 * (1 / (1 + tap_range) - 1), 100 * tap_range]
