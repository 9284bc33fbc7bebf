"""Bringing a network's elements into the form that is planned and exported, saying what that assumes."""

from collections.abc import Collection

import numpy as np
import pandapower as pp
import pandas as pd

from ess_pipeline.errors import Assumption, InputError, some
from ess_pipeline.grid.dependent_loads import set_apart
from ess_pipeline.grid.ratings import settle_ratings
from ess_pipeline.grid.stand_ins import PV_TYPE, UNTYPED, put_stand_ins
from ess_pipeline.grid.taps import complete_taps
from ess_pipeline.networks.names import EXISTING_STORAGE, labels, text
from ess_pipeline.study import Study

#: Elements with a control of their own, which the planning model does not have.
REFUSED = ("svc", "ssc", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "line_dc", "source_dc", "load_dc")
#: Elements that follow no column, and the columns that hold their power.
CONSTANT = {
    "ward": ["ps_mw"],
    "xward": ["ps_mw"],
    "motor": ["pn_mech_mw"],
    "asymmetric_load": ["p_a_mw", "p_b_mw", "p_c_mw"],
    "asymmetric_sgen": ["p_a_mw", "p_b_mw", "p_c_mw"],
    "shunt": [],
}
#: Constant power above this share of the loads' peaks can move the plan.
TELLING_SHARE = 0.1
#: The stored power-flow options that shape the model. The others change what a power flow controls, or how it iterates.
MODEL_OPTIONS = ("trafo_model", "trafo3w_losses", "switch_rx_ratio", "neglect_open_switch_branches")


def normalise(net: pp.pandapowerNet, study: Study, metered: Collection[str]) -> list[str]:
    """Change `net` in place so that `scaling` is 1 and `storage` is free for the plan.

    `metered` are the columns of `data.generation`.
    """
    if refused := [name for name in REFUSED if name in net and net[name].in_service.any()]:
        advice = "is not modelled; put it out of service, or replace it by a shunt, a load or an sgen"
        where = study.grid.network
        raise InputError(*(f"{where}: {labels(name, net[name][net[name].in_service])} {advice}" for name in refused))
    notes = _options(net) + complete_taps(net) + put_stand_ins(net, metered) + _fold_scaling(net)
    notes += set_apart(net) + _constant_elements(net) + settle_ratings(net, study.limits.ratings) + _pv(net)
    net.sgen.loc[net.sgen.type == "PV", "p_mw"] *= study.growth.pv
    net.load.loc[net.load.type != EXISTING_STORAGE, ["p_mw", "q_mvar"]] *= study.growth.demand
    for name in ("load", "sgen"):
        if "controllable" in net[name] and (free := net[name].controllable.eq(True) & net[name].in_service).any():
            notes.append(f"Not dispatched, though marked controllable: {labels(name, net[name][free])}.")
    return notes


def _pv(net: pp.pandapowerNet) -> list[str]:
    """Give every PV plant the type `PV`."""
    notes: list[str] = []
    kind = net.sgen.type.map(text).str.lower().astype(str)
    net.sgen["type"] = net.sgen.type.astype(object).mask(kind.isin(UNTYPED) | kind.str.match(PV_TYPE), "PV")
    pv = (net.sgen.type == "PV") & net.sgen.in_service
    if (reactive := pv & net.sgen.q_mvar.ne(0)).any():
        notes.append(f"PV follows pv.power_factor, so q_mvar is not used: {labels('sgen', net.sgen[reactive])}.")
    net.sgen.loc[net.sgen.type == "PV", "q_mvar"] = 0.0
    net.sgen["untyped"] = kind.isin(UNTYPED)
    return notes


def _fold_scaling(net: pp.pandapowerNet) -> list[str]:
    notes: list[str] = []
    for name, columns in (("load", ["p_mw", "q_mvar"]), ("sgen", ["p_mw", "q_mvar"]), ("gen", ["p_mw"])):
        table = net[name]
        if len(scaled := table.scaling[table.in_service & (table.scaling != 1)]):
            factors = some(f"{factor:g}" for factor in np.unique(scaled))
            said = f"The power of {len(scaled)} {name} rows is multiplied by their scaling ({factors})"
            off = (scaled == 0).sum()
            if name == "gen":
                notes.append(
                    Assumption(
                        f"A plant's scaling does not change its limits: {labels(name, table.loc[scaled.index])}."
                    )
                )
            else:
                notes.append(Assumption(f"{said}; {off} of them are thereby off.") if off else f"{said}.")
        table[columns] = table[columns].mul(table.scaling, axis=0)
        table["scaling"] = 1.0
    return notes


def _constant_elements(net: pp.pandapowerNet) -> list[str]:
    notes: list[str] = []
    for name, columns in CONSTANT.items():
        live: pd.DataFrame = net[name][net[name].in_service]
        if len(live):
            telling = live[columns].abs().to_numpy().sum() > TELLING_SHARE * net.load.p_mw.abs().sum()
            note = f"Kept as in the file in every hour: {labels(name, live)}."
            notes.append(Assumption(note) if telling else note)
    return notes


def _options(net: pp.pandapowerNet) -> list[str]:
    stored = net.get("user_pf_options", {})
    net["user_pf_options"] = {name: value for name, value in stored.items() if name in MODEL_OPTIONS}
    dropped = [name for name in stored if name not in MODEL_OPTIONS]
    return [f"The network's stored power-flow options are not used: {some(dropped)}."] if dropped else []
