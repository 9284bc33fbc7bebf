"""Finding the distribution grids and their substations."""

import numpy as np
import pandapower as pp
import pandas as pd

from ess_pipeline.grid.circuit import components
from ess_pipeline.grid.internals import Internals
from ess_pipeline.networks.names import text, texts

#: Transmission is from this voltage up, or the network's top level where that is lower.
TRANSMISSION_KV = 60
#: Transformers to less than this have off-load taps.
MEDIUM_KV = 1
#: Plants at the transformers make a power station if they can serve this share of the load below.
STATION_SHARE = 0.5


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

    def with_any(*tables: pd.DataFrame) -> np.ndarray:
        buses = np.concatenate([table.bus[table.in_service] for table in tables])
        return np.isin(np.arange(nodes), node_of.reindex(buses).dropna())

    def per_node(table: pd.DataFrame, power_mw: pd.Series) -> np.ndarray:
        live = table.in_service & table.bus.isin(node_of.index)
        return np.bincount(node_of[table.bus[live]].to_numpy(int), power_mw[live].to_numpy(float), nodes)

    embedded = texts(net.gen, "stands_for") != ""
    serving, generating = with_any(net.load, net.sgen, net.gen[embedded]), with_any(net.gen[~embedded], net.ext_grid)
    largest_mw = (
        net.gen.reindex(columns=["p_mw", "max_p_mw", "sn_mva"]).astype(float).max(axis=1).mask(net.gen.slack, np.inf)
    )
    capacity_mw = per_node(net.gen, largest_mw) + per_node(net.ext_grid, pd.Series(np.inf, net.ext_grid.index))
    load_mw = per_node(net.load, net.load.p_mw)
    buses = net.bus.loc[node_of.index].assign(node=node_of).drop_duplicates("node").reset_index(names="bus")
    buses = buses.reindex(columns=["bus", "name", "grid", "node"]).set_index("node").reindex(range(nodes))
    grid_of = np.full(nodes, "", object)
    rows = []
    for member in dict.fromkeys(group[model.ends[1, feeds]]):
        inside, own = group == member, feeds[group[model.ends[1, feeds]] == member]
        ports, secondary = np.unique(model.ends[0, own]), model.ends[1, own]
        meshed = len(ports) > 1 and generating[inside].any()
        station = generating[secondary].all() and capacity_mw[inside].sum() >= STATION_SHARE * load_mw[inside].sum()
        if meshed or station or not serving[inside].any():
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
            rows.append({"branch": branch, "port": port, "substation": name, "grid": grid})
    table = pd.DataFrame(rows, columns=["branch", "port", "substation", "grid"]).astype({"branch": int, "port": int})
    # Bus names need not be unique, and substations must be.
    twins = table.groupby("substation").port.transform("nunique") > 1
    table.loc[twins, "substation"] += [f" (bus {int(bus)})" for bus in buses.bus[table.port[twins]]]
    return table.join(model.branches[["element", "index"]], on="branch"), grid_of
