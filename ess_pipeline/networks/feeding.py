"""Preparing a distribution grid to be fed from a bus of another network, in place of its own sources."""

import math
from dataclasses import dataclass

import networkx as nx
import pandas as pd
from pandapower import pandapowerNet
from pandapower.topology import create_nxgraph

from ess_pipeline.errors import Assumption, InputError, some
from ess_pipeline.networks.merge import Tables
from ess_pipeline.networks.schema import CHARACTERISTIC_USERS, COST_TABLES, standard_dtypes

HOST = -1
"""Stands for the host's bus in the prepared tables."""
NOT_CARRIED = ("controller", "group", "measurement")
STANDARD_RATINGS_MVA = (0.1, 0.16, 0.25, 0.4, 0.63, 1, 1.6, 2.5, 4, 6.3, 10, 16, 25, 40, 63, 100, 160, 250, 400, 630)
RATING_MARGIN = 1.25


@dataclass(frozen=True)
class FedGrid:
    tables: Tables
    """Copies, without the sources."""
    fused: list[int]
    """The buses that become the host's. They are not in `tables["bus"]`."""
    load_mw: float
    """The scaled load that the sources supplied."""
    notes: list[str]


def feed_from(net: pandapowerNet, host_kv: float, host_hz: float) -> FedGrid:
    """Each element keeps its per-unit values, so the grid behaves as in its file. `net` is left as it is."""
    if len(net.bus_dc):
        raise InputError("a grid with DC buses cannot be attached.")
    names = [name for name in (*standard_dtypes(), *CHARACTERISTIC_USERS) if len(net.get(name, ()))]
    tables = {name: net[name].copy() for name in names if name not in NOT_CARRIED}
    notes = [f"its {name} table was left out." for name in names if name in NOT_CARRIED]
    if net.user_pf_options:
        notes.append(f"the host's power-flow options apply in place of its own ({some(net.user_pf_options)}).")
    if net.f_hz != host_hz and "line" in tables:
        tables["line"]["c_nf_per_km"] *= net.f_hz / host_hz
        notes.append(f"its lines keep the reactance and charging that they have at {net.f_hz:g} Hz.")

    angles_deg = _remove_sources(net, tables, notes)
    graph = create_nxgraph(net)
    supplied = {source: nx.node_connected_component(graph, source) for source in angles_deg}
    fused, behind_transformer = _match_voltages(net, tables, list(angles_deg), host_kv, notes)
    reference_deg = angles_deg[(fused or behind_transformer)[0]]
    if len({angles_deg[source] for source in fused}) > 1:
        notes.append("its sources had different voltage angles and now have one, which changes any flow between them.")
    for source in behind_transformer:
        peak_mva = max(abs(_power_mva(net, name, supplied[source])) for name in ("load", "sgen", "gen"))
        shift_deg = reference_deg - angles_deg[source]
        notes.append(_add_transformer(tables, source, host_kv, peak_mva, shift_deg))
    _fuse(tables, fused, notes)
    return FedGrid(tables, fused, _power_mva(net, "load", set().union(*supplied.values())).real, notes)


def _power_mva(net: pandapowerNet, name: str, buses: set[int]) -> complex:
    table = net[name]
    counts = table["in_service"] & table["bus"].isin(buses) & ~table.get("slack", pd.Series(False, table.index))
    return complex(((table["p_mw"] + 1j * table.get("q_mvar", 0)) * table["scaling"])[counts].sum())


def _remove_sources(net: pandapowerNet, tables: Tables, notes: list[str]) -> dict[int, float]:
    """Drops every ext_grid and slack gen with its costs. Returns the voltage angle at each bus that had a live one."""
    angles_deg: dict[int, float] = {}
    removed = []
    for name, sources in (("ext_grid", net.ext_grid), ("gen", net.gen[net.gen["slack"]])):
        for index, source in sources.iterrows():
            removed.append(f"{name} {index}")
            if source["in_service"] and net.bus.at[source["bus"], "in_service"]:
                angles_deg.setdefault(int(source["bus"]), float(source.get("va_degree", 0)))
        if name in tables:
            tables[name] = tables[name].drop(sources.index)
    if not angles_deg:
        raise InputError("it has no ext_grid or slack gen in service to show where it is fed.")
    for name in tables.keys() & COST_TABLES:
        costs = tables[name]
        owned = [kind in tables and at in tables[kind].index for kind, at in zip(costs.et, costs.element, strict=True)]
        tables[name] = costs[owned].copy()
    notes.append(f"the host takes the place of its {some(removed)}, whose voltage, limits and costs no longer apply.")
    return angles_deg


def _match_voltages(
    net: pandapowerNet, tables: Tables, sources: list[int], host_kv: float, notes: list[str]
) -> tuple[list[int], list[int]]:
    """Rewinds where that is enough. Returns the sources that can join the host's bus, and those that cannot."""
    couplers = net.switch[net.switch["et"] == "b"]
    busbars = nx.Graph(list(zip(couplers["bus"], couplers["element"], strict=True)))
    busbars.add_nodes_from(sources)
    feeding = {
        bus
        for name in ("line", "impedance", "tcsc")
        for end in ("from_bus", "to_bus")
        for bus in net[name].loc[net[name]["in_service"], end]
    }
    transforming = {bus for name in ("trafo", "trafo3w") for bus in net[name].filter(like="_bus").to_numpy().flat}
    fused, behind_transformer = [], []
    for source in sources:
        source_kv = tables["bus"].at[source, "vn_kv"]
        busbar = nx.node_connected_component(busbars, source)
        if math.isclose(source_kv, host_kv):
            fused.append(source)
        elif busbar & transforming and not busbar & feeding:
            _rewind(tables, busbar, host_kv / source_kv)
            notes.append(
                f"the transformers at its source bus {source} were rewound from {source_kv:g} to {host_kv:g} kV, "
                "keeping their per-unit ratio and impedance."
            )
            fused.append(source)
        else:
            behind_transformer.append(source)
    return fused, behind_transformer


def _rewind(tables: Tables, buses: set[int], ratio: float) -> None:
    """Moves buses to another voltage, with every rating in kV or ohms that hangs on them."""
    tables["bus"].loc[list(buses), "vn_kv"] *= ratio
    for name, table in tables.items():
        for side in ("hv", "mv", "lv"):
            if name in ("trafo", "trafo3w") and f"{side}_bus" in table:
                table.loc[table[f"{side}_bus"].isin(buses), f"vn_{side}_kv"] *= ratio
        if "bus" in table:
            for column in table.select_dtypes("float"):
                if column == "vn_kv" or column.endswith("_ohm"):
                    table.loc[table["bus"].isin(buses), column] *= ratio if column == "vn_kv" else ratio**2


def _add_transformer(tables: Tables, source: int, host_kv: float, peak_mva: float, shift_deg: float) -> str:
    """The next standard size above the peak, with the short-circuit voltage usual for that size."""
    needed_mva = RATING_MARGIN * peak_mva
    sn_mva = next((size for size in STANDARD_RATINGS_MVA if size >= needed_mva), math.ceil(needed_mva / 100) * 100)
    vk_percent, vkr_percent = (6.0, 1.0) if sn_mva <= 6.3 else (12.0, 0.4)
    source_kv = tables["bus"].at[source, "vn_kv"]
    ends = [(HOST, host_kv), (source, source_kv)]
    if host_kv < source_kv:
        ends, shift_deg = ends[::-1], -shift_deg
    row = {
        "name": "added substation",
        **{f"{side}_bus": bus for side, (bus, _) in zip(("hv", "lv"), ends, strict=True)},
        **{f"vn_{side}_kv": kv for side, (_, kv) in zip(("hv", "lv"), ends, strict=True)},
        "sn_mva": float(sn_mva),
        "vk_percent": vk_percent,
        "vkr_percent": vkr_percent,
        "pfe_kw": 0.0,
        "i0_percent": 0.0,
        "shift_degree": shift_deg,
        "in_service": True,
    }
    existing = [tables["trafo"]] if "trafo" in tables else []
    index = max((table.index.max() + 1 for table in existing), default=0)
    tables["trafo"] = pd.concat([*existing, pd.DataFrame([row], index=[index])])
    return Assumption(
        f"its source bus {source} is at {source_kv:g} kV, so a {host_kv:g}/{source_kv:g} kV transformer was added: "
        f"{sn_mva:g} MVA for a peak of {peak_mva:.3g} MVA, vk {vk_percent:g} %, vkr {vkr_percent:g} %, no tap data."
    )


def _fuse(tables: Tables, fused: list[int], notes: list[str]) -> None:
    """Removes the fused buses, and the lines and couplers that would run from the host's bus to itself."""
    tables["bus"] = tables["bus"].drop(fused)
    looped = {}
    for name in sorted(tables.keys() & {"line", "impedance"}):
        table = tables[name]
        looped[name] = table.index[table["from_bus"].isin(fused) & table["to_bus"].isin(fused)]
        tables[name] = table.drop(looped[name])
        if len(looped[name]):
            notes.append(f"its {name} {some(looped[name])} joined two sources, now one bus, and was dropped.")
    if (switch := tables.get("switch")) is not None:
        coupler = (switch["et"] == "b") & switch["bus"].isin(fused) & switch["element"].isin(fused)
        orphan = (switch["et"] == "l") & switch["element"].isin(looped.get("line", ()))
        tables["switch"] = switch[~coupler & ~orphan].copy()
