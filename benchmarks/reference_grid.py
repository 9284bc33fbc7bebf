"""pandapower's admittances, cut at the substations. Shares nothing with the product's grid model.

Each substation gets a node of its own, its port, between the ideal tap and its transformers: the port's voltage is the
HV bus's divided by the ratio, and the admittances stay constant. Powers are in MVA and currents in MVA at 1 pu.
"""

import copy
from dataclasses import dataclass

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.pypower.idx_brch import F_BUS, T_BUS
from pandapower.pypower.idx_bus import BASE_KV, BS, GS, PD, QD
from pandapower.pypower.makeYbus import branch_vectors

DEAD_BAND_SHARE = 0.1
NOT_MODELLED = ("trafo3w", "xward", "dcline", "svc", "tcsc", "ssc", "vsc")
PLANT_COLUMNS = [
    "min_p_mw",
    "max_p_mw",
    "min_q_mvar",
    "max_q_mvar",
    "sn_mva",
    "max_q_per_p",
    "reserve_up_eur_per_mwh",
    "reserve_down_eur_per_mwh",
    "vm_pu",
]


@dataclass(frozen=True)
class Grid:
    node_of_bus: pd.Series
    nodes: pd.DataFrame
    """min_vm_pu, max_vm_pu (NaN: none), constant_mva (injected by wards and the like), angle_rad (without load)."""
    plants: pd.DataFrame
    """By (element, index), the slack first: node and `PLANT_COLUMNS`."""
    substations: pd.DataFrame
    """node, min_ratio, max_ratio, tan_phi, dead_band_mw, and the index of one `trafo`."""
    admittance: np.ndarray
    """[node + port, node + port]"""
    loading: np.ndarray
    """[2, limited branch, node + port]: from voltages to each end's current as a share of its limit."""
    ends: np.ndarray
    """[2, limited branch]"""

    def at_nodes(self, nodes: pd.Series | np.ndarray) -> np.ndarray:
        """[item, node]: one where the item stands."""
        return np.eye(len(self.nodes))[np.asarray(nodes, int)]


def read_grid(net: pp.pandapowerNet) -> Grid:
    net = _unloaded(net)
    inner, lookups = net._ppc["internal"], net._pd2ppc_lookups
    bus, branch = inner["bus"].real, inner["branch"]
    node_of_bus = pd.Series(lookups["bus"][net.bus.index], net.bus.index)[net.res_bus.vm_pu.notna()]
    limits = net.bus.loc[node_of_bus.index].groupby(node_of_bus).agg({"min_vm_pu": "max", "max_vm_pu": "min"})
    nodes = limits.reindex(range(len(bus))).astype(float)
    nodes = nodes.assign(constant_mva=-bus[:, PD] - 1j * bus[:, QD], angle_rad=np.angle(inner["V"]))
    plants = _plants(net, node_of_bus)
    if not net.ext_grid.reindex(columns=["controllable"]).controllable.eq(True).loc[plants.index[0][1]]:
        nodes.loc[plants.node.iloc[0], ["min_vm_pu", "max_vm_pu"]] = plants.vm_pu.iloc[0]

    ends = branch[:, [F_BUS, T_BUS]].real.astype(int).T
    limit_mva = _rated_ka(net)[:, inner["branch_is"]] * np.sqrt(3) * bus[ends, BASE_KV]
    substations, port = _substations(net, node_of_bus)
    port = port[inner["branch_is"]]
    ends[0, port >= 0] = len(bus) + port[port >= 0]

    to_to, from_from, from_to, to_from = (y[:, None] * inner["baseMVA"] for y in branch_vectors(branch, len(branch)))
    start, finish = np.eye(len(bus) + len(substations))[ends]
    current = np.array([from_from * start + from_to * finish, to_from * start + to_to * finish])
    shunts = np.diag(np.pad(bus[:, GS] + 1j * bus[:, BS], (0, len(substations))))
    limited = np.isfinite(limit_mva).all(axis=0)
    return Grid(
        node_of_bus,
        nodes,
        plants,
        substations,
        admittance=start.T @ current[0] + finish.T @ current[1] + shunts,
        loading=current[:, limited] / limit_mva[:, limited, None],
        ends=ends[:, limited],
    )


def _unloaded(net: pp.pandapowerNet) -> pp.pandapowerNet:
    """A solved copy with controlled taps at neutral, in which only the constant injections remain."""
    if unknown := [element for element in NOT_MODELLED if net[element].in_service.any()]:
        raise ValueError(f"the references do not model {', '.join(unknown)}")
    net = copy.deepcopy(net)
    for element in ("load", "sgen", "gen"):
        net[element]["scaling"] = 0.0
    net.trafo = net.trafo.reindex(columns=net.trafo.columns.union(["substation", "tap_control", "min_power_factor"]))
    net.trafo["tap_control"] = net.trafo.tap_control.eq(True)
    net.trafo["tap_pos"] = net.trafo.tap_pos.mask(net.trafo.tap_control, net.trafo.tap_neutral)
    pp.runpp(net, numba=False, lightsim2grid=False)
    return net


def _plants(net: pp.pandapowerNet, node_of_bus: pd.Series) -> pd.DataFrame:
    tables = {}
    for element in ("ext_grid", "gen"):
        live = net[element][net[element].in_service & net[element].bus.isin(node_of_bus.index)]
        tables[element] = live.reindex(columns=PLANT_COLUMNS).astype(float).assign(node=node_of_bus[live.bus].values)
    plants = pd.concat(tables)
    if len(tables["ext_grid"]) != 1 or net.gen.slack.any() or plants.node.duplicated().any():
        raise ValueError("the references need one ext_grid as the only slack, and at most one plant on a bus")
    return plants


def _rated_ka(net: pp.pandapowerNet) -> np.ndarray:
    """[2, pandapower's branch]: the current allowed at each end."""
    line, trafo = net.line, net.trafo
    rated = {
        "line": line.max_i_ka.to_numpy(float),
        "trafo": trafo.sn_mva.to_numpy(float) / np.sqrt(3) / trafo[["vn_hv_kv", "vn_lv_kv"]].to_numpy(float).T,
    }
    allowed = np.full((2, len(net._ppc["branch"])), np.nan)
    for element, rows in net._pd2ppc_lookups["branch"].items():
        if element in rated:
            factors = net[element].reindex(columns=["df", "parallel", "max_loading_percent"]).to_numpy(float)
            allowed[:, slice(*rows)] = rated[element] * factors.prod(axis=1) / 100
    return allowed


def _substations(net: pp.pandapowerNet, node_of_bus: pd.Series) -> tuple[pd.DataFrame, np.ndarray]:
    """The table, and the substation of each of pandapower's branches, or -1."""
    port, rows = np.full(len(net._ppc["branch"]), -1), []
    for number, (name, units) in enumerate(net.trafo[net.trafo.in_service].groupby("substation")):
        controlled = units.tap_control.any()
        if controlled and not (units.tap_control & units.tap_side.eq("hv")).all():
            raise ValueError(f"the references need every tap of {name} controlled on its HV side, or none")
        port[net._pd2ppc_lookups["branch"]["trafo"][0] + net.trafo.index.get_indexer(units.index)] = number
        steps = units[["tap_min", "tap_max"]].sub(units.tap_neutral, axis=0)
        ratios = 1 + steps.mul(units.tap_step_percent / 100, axis=0)
        span = (ratios.min(axis=1).max(), ratios.max(axis=1).min()) if controlled else (1.0, 1.0)
        tan_phi = np.tan(np.arccos(units.min_power_factor.astype(float).max()))
        dead_band_mw = DEAD_BAND_SHARE * (units.sn_mva * units.parallel).sum()
        rows.append((node_of_bus[units.hv_bus.iloc[0]], units.index[0], *span, tan_phi, dead_band_mw))
    table = pd.DataFrame(rows, columns=["node", "trafo", "min_ratio", "max_ratio", "tan_phi", "dead_band_mw"])
    return table.astype(float).astype({"node": int, "trafo": int}), port


def power_factor_branch(grid: Grid, import_mw: np.ndarray) -> np.ndarray:
    """[hour, substation]: which of -P, the dead band and P is the largest, as -1, 0 and 1."""
    return np.sign(import_mw) * (np.abs(import_mw) > grid.substations.dead_band_mw.to_numpy())
