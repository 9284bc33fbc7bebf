"""A MATPOWER case as pandapower tables: pandapower's converter, with its input and output corrected.

Left alone, the converter puts a step-up transformer's ratio and shift on the wrong side, makes every transformer's
charging inductive, ignores a transformer's status, makes no transformer of a branch at nominal ratio, keeps the
branches of an isolated bus, and takes a unit's `mBase`, which is only a per-unit base, for its rating.
"""

import logging
from typing import Any

import numpy as np
import pandas as pd
from pandapower import create_gens, pandapowerNet
from pandapower.converter.pypower import from_ppc
from pandapower.pypower.idx_brch import BR_B, BR_R, BR_STATUS, BR_X, F_BUS, RATE_A, SHIFT, T_BUS, TAP
from pandapower.pypower.idx_bus import BASE_KV, BS, BUS_I, BUS_TYPE, NONE, PV, REF
from pandapower.pypower.idx_gen import GEN_BUS, GEN_STATUS, MBASE, PMAX, PMIN, QMAX, QMIN, VG

from ess_pipeline.errors import Assumption, some
from ess_pipeline.networks.capability import matpower_curves
from ess_pipeline.networks.mat_file import Case
from ess_pipeline.networks.matpower_checks import checked_matrices
from ess_pipeline.networks.matpower_costs import cost_tables
from ess_pipeline.networks.matpower_extras import angle_limits, dc_lines, emergency_loading, left_out
from ess_pipeline.networks.names import EMERGENCY, NEGATIVE_LOAD
from ess_pipeline.networks.schema import ASSUMED_KV, UNRATED_MVA

LIMITS = ["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]

# The converter warns of every transformer between buses of one voltage, which is ordinary.
logging.getLogger(from_ppc.__module__).setLevel(logging.ERROR)


def convert_case(case: Case, notes: list[str]) -> dict[str, Any]:
    """The tables and settings of a network with the case's admittance matrix. Bus n has index n - 1 and name "n"."""
    base_mva, bus, gen, branch = checked_matrices(case)
    notes.append('buses are named by their MATPOWER numbers: "1" in quotes is bus 1, whose index is 0.')
    notes += left_out(case)
    if (unstated := bus[:, BASE_KV] == 0).any():
        bus[unstated, BASE_KV] = ASSUMED_KV
        notes.append(f"{unstated.sum()} buses have no baseKV and get {ASSUMED_KV:g} kV; per-unit values are unchanged.")
    bus[:, BUS_I] -= 1
    gen[:, GEN_BUS] -= 1
    branch[:, [F_BUS, T_BUS]] -= 1
    branch[np.isin(branch[:, [F_BUS, T_BUS]], bus[bus[:, BUS_TYPE] == NONE, BUS_I]).any(axis=1), BR_STATUS] = 0
    gen[:, MBASE] = np.nan
    limits = gen[:, [PMIN, PMAX, QMIN, QMAX]]
    gen[:, [PMIN, PMAX, QMIN, QMAX]] = np.where(np.isfinite(limits), limits, np.nan)

    filed_from, angles = branch[:, F_BUS].copy(), angle_limits(np.asarray(case["branch"]))
    is_trafo = _prepare_branches(bus, branch, base_mva, notes)
    angles = np.where((branch[:, F_BUS] == filed_from)[:, None], angles, -angles[:, ::-1])
    marked = branch.copy()
    marked[is_trafo, TAP] = 2  # Any ratio but 1 makes a transformer; the true one is set afterwards.
    # The first unit on a bus gets its voltage control, so it must be a running one.
    order = np.argsort(gen[:, GEN_STATUS] <= 0, kind="stable")
    names = np.array([f"G{row + 1}" for row in order], dtype=object)
    net = from_ppc({"baseMVA": base_mva, "bus": bus, "gen": gen[order], "branch": marked, "gen_name": names})

    net.bus["name"] = [str(index + 1) for index in net.bus.index]
    net.line.loc[branch[~is_trafo, RATE_A] == 0, "max_i_ka"] = np.nan
    net.line["has_length"] = False
    if is_trafo.any():
        _finish_transformers(net.trafo, branch[is_trafo], notes)
    for table, rows in ((net.line, ~is_trafo), (net.trafo, is_trafo)):
        table["rated_by"], table[EMERGENCY] = "apparent_power", emergency_loading(branch[rows])
        table[["min_angle_degree", "max_angle_degree"]] = angles[rows]
    if (dcline := case.get("dcline")) is not None and dcline[:, 2:3].any():
        net.dcline = dc_lines(dcline)
    _finish_units(net, bus, gen[order], notes)
    for (element, index), curve in zip(_units(net, len(gen)), matpower_curves(np.asarray(case["gen"])), strict=True):
        if element and curve:
            net[element].loc[index, "capability_curve"] = curve
    gencost = case.get("gencost")
    if gencost is not None and gencost.size:
        return {**net, **cost_tables(gencost, _units(net, len(gen)))}
    return dict(net)


def _prepare_branches(bus: np.ndarray, branch: np.ndarray, base_mva: float, notes: list[str]) -> np.ndarray:
    """Start each transformer at its HV bus and move its charging to the buses. Returns which are transformers."""
    ends = pd.Index(bus[:, BUS_I]).get_indexer(branch[:, [F_BUS, T_BUS]].ravel()).reshape(-1, 2)
    from_kv, to_kv = bus[ends, BASE_KV].T
    branch[branch[:, TAP] == 0, TAP] = 1
    branch[~np.isfinite(branch[:, RATE_A]), RATE_A] = 0
    is_trafo = (from_kv != to_kv) | (branch[:, TAP] != 1) | (branch[:, SHIFT] != 0)

    charging_mvar = base_mva / 2 * branch[:, BR_B] * (is_trafo & (branch[:, BR_STATUS] != 0))
    np.add.at(bus[:, BS], ends[:, 0], charging_mvar / branch[:, TAP] ** 2)
    np.add.at(bus[:, BS], ends[:, 1], charging_mvar)
    branch[is_trafo, BR_B] = 0
    if charged := np.count_nonzero(charging_mvar):
        notes.append(f"the susceptance b of {charged} transformer(s) became shunts at their ends.")

    up = from_kv < to_kv
    branch[up, F_BUS], branch[up, T_BUS] = branch[up, T_BUS], branch[up, F_BUS]
    branch[up, BR_R] *= branch[up, TAP] ** 2
    branch[up, BR_X] *= branch[up, TAP] ** 2
    branch[up, TAP] **= -1
    branch[up, SHIFT] *= -1
    return is_trafo


def _finish_transformers(trafo: pd.DataFrame, branch: np.ndarray, notes: list[str]) -> None:
    offset = branch[:, TAP] - 1
    trafo["in_service"] = branch[:, BR_STATUS] != 0
    trafo["tap_pos"] = np.sign(offset)
    trafo["tap_step_percent"] = 100 * np.abs(offset)
    trafo.loc[offset == 0, ["tap_pos", "tap_neutral", "tap_step_percent"]] = np.nan
    trafo.loc[offset == 0, ["tap_side", "tap_changer_type"]] = None
    # The converter multiplies by the sign of x, which loses a purely resistive branch.
    trafo["vk_percent"] = trafo["vk_percent"].where(branch[:, BR_X] != 0, trafo["vkr_percent"].abs())
    if (unrated := branch[:, RATE_A] == 0).any():
        note = f"trafo {some(trafo.index[unrated])}: no rating, so {UNRATED_MVA:,.0f} MVA, which never binds."
        notes.append(Assumption(note))


def _finish_units(net: pandapowerNet, bus: np.ndarray, gen: np.ndarray, notes: list[str]) -> None:
    """The converter leaves sgens without a type, which would make them PV plants."""
    is_unit = net.sgen["name"].notna() & net.sgen["name"].ne("")
    regulating = is_unit & net.sgen["bus"].isin(bus[np.isin(bus[:, BUS_TYPE], (PV, REF)), BUS_I])
    net.sgen["type"] = np.where(is_unit, "generator", NEGATIVE_LOAD)
    if len(units := net.sgen[regulating]):
        voltage_pu = pd.Series(gen[:, VG]).groupby(gen[:, GEN_BUS].astype(int)).first()
        kept = {
            column: units[column].to_numpy() for column in ("name", "p_mw", "in_service", *LIMITS) if column in units
        }
        create_gens(net, units["bus"].to_numpy(), vm_pu=voltage_pu[units["bus"]].to_numpy(), controllable=True, **kept)
        net.sgen = net.sgen[~regulating]
        notes.append(
            f"{some(units['name'])} (rows of mpc.gen) share a bus with another unit; each is a gen of its own."
        )
    if len(rows := net.sgen[net.sgen["type"] == NEGATIVE_LOAD]):
        notes.append(f'the negative loads (bus {some(rows["bus"] + 1)}) are sgens of type "{NEGATIVE_LOAD}", not PV.')

    # Distribution cases pin the reference's voltage, and mean the grid above; elsewhere it is a plant with limits.
    reference = net.bus.loc[net.ext_grid["bus"]]
    net.ext_grid["controllable"] = (reference["max_vm_pu"] > reference["min_vm_pu"]).to_numpy()
    for name, is_plant in zip(reference["name"], net.ext_grid["controllable"], strict=True):
        role = "a plant with its limits" if is_plant else "a stiff grid, as its Vmin and Vmax leave no range"
        notes.append(f"the reference bus {name} is {role}.")


def _units(net: pandapowerNet, count: int) -> list[tuple[str, int]]:
    """The table and index of each row of mpc.gen. The converter drops units on isolated buses."""
    found = {
        name: (table, index) for table in ("ext_grid", "gen", "sgen") for index, name in net[table]["name"].items()
    }
    return [found.get(f"G{row + 1}", ("", 0)) for row in range(count)]
