"""Bringing a network's elements into the form that is planned and exported, saying what that assumes."""

import numpy as np
import pandapower as pp
import pandas as pd

from ess_pipeline.errors import InputError, some
from ess_pipeline.grid.network import text
from ess_pipeline.study.model import Growth

#: Elements with a control of their own, which the planning model does not have.
REFUSED = ("dcline", "svc", "ssc", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "line_dc", "source_dc", "load_dc")
CONSTANT = ("ward", "xward", "motor", "asymmetric_load", "asymmetric_sgen", "shunt")
#: MATPOWER's "no rating" arrives as 99999 kA.
HIGHEST_RATING_KA = 1000
#: The stored power-flow options that shape the model. The others change what a power flow controls, or how it iterates.
MODEL_OPTIONS = ("trafo_model", "trafo3w_losses", "switch_rx_ratio", "neglect_open_switch_branches")
EXISTING_STORAGE = "existing storage"


def label(element: str, index: int, name: object) -> str:
    """An element in a sentence."""
    kind = {"trafo": "transformer", "trafo3w": "three-winding transformer"}.get(element, element)
    if not text(name):
        return f"{kind} {index}"
    return f"{text(name)} ({kind} {index})" if text(name).lower().startswith(kind[:4]) else f"{kind} {text(name)}"


def labels(element: str, table: pd.DataFrame) -> str:
    return some(label(element, index, name) for index, name in table.name.items())


def normalise(net: pp.pandapowerNet, growth: Growth, where: str) -> list[str]:
    """Change `net` in place so that `scaling` is 1, loads draw constant power and `storage` is free for the plan."""
    live = {name: net[name][net[name].in_service] for name in REFUSED + CONSTANT if name in net and len(net[name])}
    if refused := [name for name in REFUSED if len(live.get(name, ()))]:
        advice = "is not modelled; put it out of service, or replace it by a load or an sgen"
        raise InputError(*(f"{where}: {labels(name, live[name])} {advice}" for name in refused))
    notes = [f"Kept as in the file in every hour: {labels(name, table)}." for name, table in live.items() if len(table)]
    notes += _existing_storage(net) + _fold_scaling(net) + _constant_power(net) + _ratings(net) + _options(net)

    kind = net.sgen.type.map(text).str.lower().astype(str)
    net.sgen["type"] = net.sgen.type.astype(object).mask(kind.isin(["", "wye"]) | kind.str.match(r"pv(\b|_)"), "PV")
    pv = net.sgen.type == "PV"
    if (assumed := pv & kind.isin(["", "wye"]) & net.sgen.in_service).any():
        notes.append(f"Taken for PV, since they have no type: {labels('sgen', net.sgen[assumed])}.")
    if (reactive := pv & net.sgen.q_mvar.ne(0) & net.sgen.in_service).any():
        notes.append(f"PV runs at unity power factor, so q_mvar is not used: {labels('sgen', net.sgen[reactive])}.")
    net.sgen.loc[pv, "q_mvar"] = 0.0
    net.sgen.loc[pv, "p_mw"] *= growth.pv
    net.load.loc[net.load.type != EXISTING_STORAGE, ["p_mw", "q_mvar"]] *= growth.demand
    for name in ("load", "sgen"):
        if "controllable" in net[name] and (free := net[name].controllable.eq(True) & net[name].in_service).any():
            notes.append(f"Not dispatched, though marked controllable: {labels(name, net[name][free])}.")
    return notes


def _existing_storage(net: pp.pandapowerNet) -> list[str]:
    """Existing storage is an injection that follows a column. As a load it keeps its sign."""
    existing = net.storage
    for unit in existing.itertuples():
        pp.create_load(
            net, unit.bus, unit.p_mw, unit.q_mvar, name=unit.name, scaling=unit.scaling, type=EXISTING_STORAGE,
            in_service=unit.in_service, profile=getattr(unit, "profile", None),
        )  # fmt: skip
    net.storage = existing.iloc[:0]
    if existing.empty:
        return []
    return [
        "Existing storage is not dispatched. It follows its column (charging positive, the peak being its p_mw) and "
        f"is exported as a load: {labels('storage', existing)}."
    ]


def _fold_scaling(net: pp.pandapowerNet) -> list[str]:
    notes = []
    for name, columns in (("load", ["p_mw", "q_mvar"]), ("sgen", ["p_mw", "q_mvar"]), ("gen", ["p_mw"])):
        table = net[name]
        if len(scaled := table.scaling[table.in_service & (table.scaling != 1)]):
            factors = some(f"{factor:g}" for factor in np.unique(scaled))
            idle = f"; {(scaled == 0).sum()} of them are thereby off" if (scaled == 0).any() else ""
            notes.append(f"The power of {len(scaled)} {name} rows is multiplied by their scaling ({factors}){idle}.")
        table[columns] = table[columns].mul(table.scaling, axis=0)
        table["scaling"] = 1.0
    return notes


def _constant_power(net: pp.pandapowerNet) -> list[str]:
    columns = [column for column in net.load if column.startswith("const_")]
    dependent = net.load[net.load[columns].fillna(0).ne(0).any(axis=1)]
    net.load[columns] = 0.0
    return [f"Voltage dependence is left out of {labels('load', dependent)}."] if len(dependent) else []


def _ratings(net: pp.pandapowerNet) -> list[str]:
    notes = []
    unrated = ~net.line.max_i_ka.between(0, HIGHEST_RATING_KA, inclusive="neither")
    net.line.loc[unrated, "max_i_ka"] = np.nan
    if (unrated := unrated & net.line.in_service).any():
        notes.append(f"No current limit, since they have no rating: {labels('line', net.line[unrated])}.")
    if len(net.impedance):
        notes.append(f"No current limit on {labels('impedance', net.impedance)}.")
    if "in_ka" in net.switch and net.switch.in_ka.notna().any():
        notes.append("The ratings of switches are not enforced.")
    own_limits = [("bus", "max_vm_pu"), ("line", "max_loading_percent"), ("trafo", "max_loading_percent")]
    if any(column in net[table] and net[table][column].notna().any() for table, column in own_limits):
        notes.append("The study's voltage and loading limits apply, in place of those in the network's tables.")
    return notes


def _options(net: pp.pandapowerNet) -> list[str]:
    stored = net.get("user_pf_options", {})
    net["user_pf_options"] = {name: value for name, value in stored.items() if name in MODEL_OPTIONS}
    dropped = [name for name in stored if name not in MODEL_OPTIONS]
    return [f"The network's stored power-flow options are not used: {some(dropped)}."] if dropped else []
