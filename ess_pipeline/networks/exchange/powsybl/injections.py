"""Its loads, units and shunts."""

import json
import math

import numpy as np

from ess_pipeline.errors import Assumption, some
from ess_pipeline.networks.exchange.powsybl.model import Model, Record
from ess_pipeline.networks.exchange.tables import UNKNOWN
from ess_pipeline.networks.names import SOLVED

#: A solution may spread its slack over the loads, by up to about this share of each.
OTHER_LOAD = 0.05
#: UCTE writes an open limit as this many MW or Mvar, and pypowsybl as more.
UNLIMITED = 9999
TYPES = {"WIND": "wind", "SOLAR": "PV"}


def add_injections(model: Model) -> None:
    tables = model.tables
    for row in model.rows("shunt_compensators"):
        bus, is_on = model.place(row)
        tables.add_shunt(row["name"], bus, complex(row["g"], row["b"]) * tables.kv(bus) ** 2, is_on)
    for row in (compensators := model.rows("static_var_compensators")):
        (bus, is_on), mva = model.place(row), row["solved_mva"]
        if mva is None:
            tables.add_constant(row["name"], bus, -1j * np.nan_to_num(row["target_q"]), complex(0, math.nan), is_on)
        else:
            tables.add_constant(row["name"], bus, mva, mva, is_on)
    if names := some(row["name"] for row in compensators):
        tables.notes.append(Assumption(f"a static var compensator is kept at its Q: {names}."))
    for row in (loads := model.rows("loads")):
        _add_load(model, row)
    if names := some(row["name"] for row in loads if model.place(row)[1] and _was_solved_with_another_power(row)):
        tables.notes.append(Assumption(f"the SSH's loads are planned on, and the SV was solved with others: {names}."))
    curves = model.network.get_reactive_capability_curve_points().groupby("id")
    points = {key: json.dumps(own[["p", "min_q", "max_q"]].to_numpy().tolist()) for key, own in curves}
    for row in model.rows("generators"):
        _add_generator(model, row, points.get(row["id"], ""))


def _was_solved_with_another_power(load: Record) -> bool:
    if load["given_mva"] is not None or load["solved_mva"] is None:
        return False
    return not math.isclose(load["p0"], -load["solved_mva"].real, rel_tol=OTHER_LOAD, abs_tol=0.01)


def _add_load(model: Model, row: Record) -> None:
    (bus, is_on), name, kind = model.place(row), row["name"], row["kind"]
    mva = -complex(row["p0"], row["q0"]) if row["given_mva"] is None else row["given_mva"]
    solved_mva = mva if row["solved_mva"] is None else row["solved_mva"]
    if row["unit_type"] == "battery":
        sizes = {"p_mw": -mva.real, "q_mvar": -mva.imag, "max_p_mw": row["peak_mw"], "max_e_mwh": math.nan}
        model.tables.add_device("storage", bus, solved_mva, is_on, name=name, **sizes)
    elif row["unit_type"] or (kind in ("EnergySource", "PowerElectronicsConnection") and mva.real >= 0):
        model.tables.add_source(bus, mva, row["peak_mw"], solved_mva, is_on, name=name, type=row["unit_type"])
    elif kind == "AsynchronousMachine" and mva.real < 0 and mva.imag <= 0:
        own = {"pn_mech_mw": -mva.real, "cos_phi": -mva.real / abs(mva), "efficiency_percent": 100.0}
        model.tables.add_device("motor", bus, solved_mva, is_on, name=name, loading_percent=100.0, **own)
    elif kind in ("AsynchronousMachine", "CsConverter", "VsConverter"):
        model.tables.add_constant(name, bus, mva, solved_mva, is_on)
    else:
        model.tables.add_load(bus, mva, solved_mva, is_on, name=name)


def _add_generator(model: Model, row: Record, curve: str) -> None:
    (bus, is_on), holds = model.place(row), row["voltage_regulator_on"]
    mva = solved_mva = row["solved_mva"]
    if mva is None:
        mva = complex(row["target_p"], np.nan_to_num(row["target_q"]))
        solved_mva = UNKNOWN if holds else mva
    state = model.tables.buses[bus]
    watched = model.index.get(row["regulated_bus_breaker_bus_id"], bus)
    vm_pu = np.nan_to_num(state[SOLVED.vm_pu]) or np.nan_to_num(row["target_v"]) / model.tables.kv(watched)
    limits = {"min_p_mw": "min_p", "max_p_mw": "max_p", "min_q_mvar": "min_q", "max_q_mvar": "max_q"}
    own = {ours: row[theirs] if abs(row[theirs]) < UNLIMITED else math.nan for ours, theirs in limits.items()}
    if row["kind"] == "ExternalNetworkInjection" and (holds or row["reference_priority"] < math.inf):
        voltage = {"vm_pu": vm_pu or 1.0, "va_degree": np.nan_to_num(state[SOLVED.va_degree])}
        model.tables.add_device("ext_grid", bus, solved_mva, is_on, name=row["name"], **voltage, **own)
    elif row["kind"] in ("ExternalNetworkInjection", "EquivalentInjection"):
        model.tables.add_constant(row["name"], bus, mva, solved_mva, is_on)
    elif kind := TYPES.get(row["energy_source"]):
        peak_mw = own["max_p_mw"] if own["max_p_mw"] > 0 else row["rated_s"]
        model.tables.add_source(
            bus, mva.real if holds else mva, peak_mw, solved_mva, is_on, name=row["name"], type=kind
        )
    else:
        model.tables.add_unit(
            bus, solved_mva, is_on, vm_pu if holds else math.nan, row["reference_priority"], name=row["name"],
            p_mw=mva.real, q_mvar=mva.imag, sn_mva=row["rated_s"], capability_curve=curve, **own,
        )  # fmt: skip
