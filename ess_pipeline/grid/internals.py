"""pandapower's own model of a network, read from its private attributes. No other module touches those."""

import copy
from dataclasses import dataclass

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.pypower.idx_brch import F_BUS, T_BUS
from pandapower.pypower.idx_bus import BASE_KV, BS, GS, PD, QD
from pandapower.pypower.idx_gen import GEN_BUS, QMAX, QMIN
from pandapower.pypower.makeYbus import branch_vectors

from ess_pipeline.errors import InputError
from ess_pipeline.networks.names import labels

#: A power flow with a lower voltage than this may be the equations' second solution, which no grid runs at.
COLLAPSED_PU = 0.7


@dataclass(frozen=True)
class Internals:
    #: The node of each live bus. Closed bus switches fuse buses; open switches and star points add nodes.
    node_of_bus: pd.Series
    #: By branch: `element`, `index`, and `winding` (0, 1, 2 for a three-winding transformer's HV, MV, LV).
    branches: pd.DataFrame
    #: [2, branch]
    ends: np.ndarray
    own_mva: np.ndarray
    mutual_mva: np.ndarray
    #: [node]
    shunt_mva: np.ndarray
    base_kv: np.ndarray
    slack: np.ndarray
    held: np.ndarray
    voltage_pu: np.ndarray
    #: [node]: the injection of all that is no load, sgen, gen or ext_grid.
    constant_mva: np.ndarray
    #: By voltage source, ext_grids first and then gens: `node`, and the Q range by which a node's Q is shared.
    sources: pd.DataFrame


def read_internals(net: pp.pandapowerNet, where: str) -> Internals:
    solved = _solved(net, where)
    inner, lookups = solved._ppc["internal"], solved._pd2ppc_lookups
    if "V" not in inner:
        raise InputError(f"{where}: every live bus has an ext_grid, so there is no power flow to plan")
    bus, branch, base_mva = inner["bus"].real, inner["branch"], inner["baseMVA"]
    nodes = len(bus)
    node_of_bus = pd.Series(lookups["bus"][solved.bus.index], solved.bus.index)
    node_of_bus = node_of_bus[solved.res_bus.vm_pu.notna() & (node_of_bus < nodes)]

    constant = -(bus[:, PD] + 1j * bus[:, QD])
    for table, sign in ((solved.load, 1), (solved.sgen, -1)):
        live = table[table.in_service & table.bus.isin(node_of_bus.index)]
        power = (live.p_mw + 1j * live.q_mvar) * live.scaling
        np.add.at(constant, node_of_bus[live.bus].to_numpy(), sign * power.to_numpy(complex))

    to_to, from_from, from_to, to_from = branch_vectors(branch, len(branch))
    gen = inner["gen"].real
    return Internals(
        node_of_bus=node_of_bus,
        branches=_branch_origins(solved, lookups["branch"])[inner["branch_is"]].reset_index(drop=True),
        ends=branch[:, [F_BUS, T_BUS]].real.astype(int).T,
        own_mva=np.array([from_from, to_to]) * base_mva,
        mutual_mva=np.array([from_to, to_from]) * base_mva,
        shunt_mva=bus[:, GS] + 1j * bus[:, BS],
        base_kv=bus[:, BASE_KV],
        slack=np.isin(np.arange(nodes), inner["ref"]),
        held=~np.isin(np.arange(nodes), inner["pq"]),
        voltage_pu=inner["V"],
        constant_mva=constant.round(12),
        sources=pd.DataFrame({"node": gen[:, GEN_BUS].astype(int), "low": gen[:, QMIN], "high": gen[:, QMAX]}),
    )


def _solved(net: pp.pandapowerNet, where: str) -> pp.pandapowerNet:
    """A copy with a power flow. Its peaks need not coincide, so a lighter loading will do if they diverge."""
    solved, fault = copy.deepcopy(net), "diverges in every hour"
    for share in (1, 0.5, 0.2, 0.01):
        for table in ("load", "sgen", "gen"):
            solved[table]["scaling"] = net[table].scaling * share
        try:
            pp.runpp(solved, numba=False, lightsim2grid=False, max_iteration=30, voltage_depend_loads=False)
        except pp.LoadflowNotConverged:
            continue
        except (UserWarning, ValueError, KeyError, IndexError, FloatingPointError) as error:
            raise InputError(f"{where}: pandapower cannot run a power flow on it: {error}") from None
        voltage_pu = solved.res_bus.vm_pu
        if voltage_pu.min() > COLLAPSED_PU:
            return solved
        fault = f"collapses to {voltage_pu.min():.2f} pu at bus {voltage_pu.idxmin()}"
    shunts = net.shunt[net.shunt.in_service]
    huge = shunts[np.hypot(shunts.p_mw, shunts.q_mvar) * shunts.step > 10 * net.load.p_mw.abs().sum()]
    raise InputError(
        f"{where}: pandapower's power flow {fault}, even at 1 % of the load, so no plan could be proven; check the "
        "impedances and the transformers' ratios"
        + (f", and {labels('shunt', huge)}, which take over ten times the whole load" if len(huge) else "")
    )


def _branch_origins(net: pp.pandapowerNet, ranges: dict[str, tuple[int, int]]) -> pd.DataFrame:
    tables = []
    for element, (first, last) in sorted(ranges.items(), key=lambda item: item[1]):
        index = net.switch.index[net._impedance_bb_switches] if element == "switch" else net[element].index
        windings = (last - first) // max(len(index), 1)
        winding = np.repeat(np.arange(windings), len(index))
        tables.append(pd.DataFrame({"element": element, "index": np.tile(index, windings), "winding": winding}))
    return pd.concat(tables, ignore_index=True)
