"""Elements that are planned, and exported, as rows of another table."""

from collections.abc import Collection

import numpy as np
import pandapower as pp
import pandas as pd

from ess_pipeline.errors import Assumption, InputError
from ess_pipeline.grid.columns import named_column
from ess_pipeline.networks.names import EXISTING_STORAGE, label, labels, text, texts

#: An sgen's `type`, in lower case. `wye` is what pandapower writes when none is given.
UNTYPED = ("", "wye")
#: SimBench's `lv_RES` sums up the generation of an LV grid, which is all PV.
PV_TYPE = r"pv(\b|_)|solar|photovolt|lv_res$"
WEATHER_TYPE = rf"{PV_TYPE}|(wp|wt|wea|wka)(\b|_)|.*wind"
#: pandapower and MATPOWER write "no limit" as a huge number.
UNLIMITED = 1e8
PLANT_LIMITS = ["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]


def put_stand_ins(net: pp.pandapowerNet, metered: Collection[str]) -> list[str]:
    """A gen that stands in for another element has that element's table in its column `stands_for`."""
    notes = _asymmetric(net) + _existing_storage(net) + _driven_gens(net, metered)
    return notes + _dispatchable_sgens(net, metered) + _dc_lines(net)


def _asymmetric(net: pp.pandapowerNet) -> list[str]:
    """Where all demand is given by phase, it must follow the measurements. Beside ordinary loads it stays constant."""
    if net.load.in_service.any() or not net.asymmetric_load.in_service.any():
        return []
    for name, create in (("asymmetric_load", pp.create_loads), ("asymmetric_sgen", pp.create_sgens)):
        if len(units := net[name]):
            p_mw, q_mvar = (
                units[[form.format(phase) for phase in "abc"]].sum(axis=1) for form in ("p_{}_mw", "q_{}_mvar")
            )
            kept = {column: units[column].to_numpy() for column in ("name", "scaling", "in_service", "type")}
            create(
                net,
                units.bus.to_numpy(),
                p_mw.to_numpy(),
                q_mvar.to_numpy(),
                **kept,
                profile=texts(units, "profile").to_numpy(),
            )
            net[name] = units.iloc[:0]
    return [
        Assumption(
            "The asymmetric loads and sgens are planned as balanced ones, with the sum of their phases. The worst "
            "phase has a lower voltage and a higher current than the plan shows."
        )
    ]


def _existing_storage(net: pp.pandapowerNet) -> list[str]:
    """As a load it keeps its sign. Its `p_mw` is a moment's power, so the load's is its rating where it has one."""
    existing = net.storage
    sizes = existing.reindex(columns=["max_p_mw", "min_p_mw", "sn_mva", "p_mw"]).astype(float).abs()
    sizes = sizes.where(sizes > 0)
    rating_mw = sizes[["max_p_mw", "min_p_mw"]].max(axis=1).fillna(sizes.sn_mva).fillna(sizes.p_mw).fillna(0.0)
    for unit, p_mw in zip(existing.itertuples(), rating_mw, strict=True):
        pp.create_load(
            net, unit.bus, p_mw, unit.q_mvar * p_mw / unit.p_mw if unit.p_mw else 0.0, scaling=unit.scaling,
            name=text(unit.name) or f"storage {unit.Index}", type=EXISTING_STORAGE, in_service=unit.in_service,
            profile=getattr(unit, "profile", None), filed_p_mw=unit.p_mw * unit.scaling,
        )  # fmt: skip
    net.storage = existing.iloc[:0]
    if existing.empty:
        return []
    return [
        "Existing storage is not dispatched, and its energy limits are not used. It follows its column, charging "
        f"positive, and is exported as a load: {labels('storage', existing)}."
    ]


def _names(net: pp.pandapowerNet, element: str) -> pd.Series:
    names = texts(net[element], "name")
    return names.mask(names == "", f"{element} " + names.index.astype(str))


def _is_driven(net: pp.pandapowerNet, element: str, metered: Collection[str]) -> pd.Series:
    """By the weather or by a measured column, and so by no schedule."""
    table = net[element]
    spellings = zip(_names(net, element), texts(table, "profile"), f"{element} " + table.index.astype(str), strict=True)
    is_metered = [any(named_column(each, metered) for each in own if each) for own in spellings]
    return texts(table, "type").str.lower().str.match(WEATHER_TYPE) | np.array(is_metered, bool)


def _driven_gens(net: pp.pandapowerNet, metered: Collection[str]) -> list[str]:
    """As an sgen, such a gen has its rating as its peak power."""
    is_weather = texts(net.gen, "type").str.lower().str.match(WEATHER_TYPE)
    if len(slacks := net.gen[is_weather & net.gen.slack & net.gen.in_service]):
        raise InputError(
            f"grid.network: {labels('gen', slacks)} follows the weather, so it cannot be the slack. Make a plant that "
            "can be scheduled the slack, or add an ext_grid"
        )
    units = net.gen[_is_driven(net, "gen", metered) & ~net.gen.slack & net.gen.in_service]
    if units.empty:
        return []
    ratings = units.reindex(columns=["max_p_mw", "sn_mva", "p_mw"]).astype(float)
    rating_mw = ratings.where((ratings > 0) & (ratings < UNLIMITED)).bfill(axis=1).max_p_mw.fillna(0.0)
    pp.create_sgens(
        net, units.bus.to_numpy(), rating_mw.to_numpy(), name=_names(net, "gen")[units.index].to_numpy(),
        scaling=units.scaling.to_numpy(), type=texts(units, "type").replace(list(UNTYPED), "generator").to_numpy(),
        profile=texts(units, "profile").to_numpy(), stands_for=("gen " + units.index.astype(str)).to_numpy(),
    )  # fmt: skip
    net.gen = net.gen.drop(units.index)
    for name in ("poly_cost", "pwl_cost"):
        net[name] = net[name][(net[name].et != "gen") | ~net[name].element.isin(units.index)]
    return [f"Following the weather or a column, holding no voltage, and exported as sgens: {labels('gen', units)}."]


def _dispatchable_sgens(net: pp.pandapowerNet, metered: Collection[str]) -> list[str]:
    """A controllable sgen is a plant, unless it is driven or has a profile."""
    sgen, names = net.sgen, _names(net, "sgen")
    driven = _is_driven(net, "sgen", metered) | texts(sgen, "profile").ne("")
    units = sgen[sgen.reindex(columns=["controllable"]).controllable.eq(True) & sgen.in_service & ~driven]
    if units.empty:
        return []
    limits = units.reindex(columns=[*PLANT_LIMITS, "sn_mva"]).astype(float)
    # Nothing says that a unit without a reactive range can hold a voltage.
    unranged = limits[["min_q_mvar", "max_q_mvar"]].isna().all(axis=1) & texts(units, "capability_curve").eq("")
    limits.loc[unranged, "min_q_mvar"] = limits.loc[unranged, "max_q_mvar"] = (units.q_mvar * units.scaling)[unranged]
    extras = units.filter(regex="^(reserve_(up|down)_eur_per_mwh|ramp_mw_per_hour|max_q_per_p|capability_curve)$")
    kept = {column: values.to_numpy() for column, values in limits.join(extras).items()}
    gens = pp.create_gens(
        net, units.bus.to_numpy(), units.p_mw.to_numpy(), name=names[units.index].to_numpy(), controllable=True,
        scaling=units.scaling.to_numpy(), stands_for="sgen", **kept,
    )  # fmt: skip
    for costs in (net.poly_cost, net.pwl_cost):
        own = (costs.et == "sgen") & costs.element.isin(units.index)
        costs.loc[own, "element"] = (
            costs.element[own].map(dict(zip(units.index, gens, strict=True))).astype(costs.element.dtype)
        )
        costs.loc[own, "et"] = "gen"
    net.sgen = sgen.drop(units.index)
    notes = [f"Scheduled as plants and exported as gens, since they are controllable: {labels('sgen', units)}."]
    if unranged.any():
        notes.append(f"No reactive range, so q_mvar is kept: {labels('sgen', units[unranged])}.")
    return notes


def _dc_lines(net: pp.pandapowerNet) -> list[str]:
    """As in pandapower's own power flow, each end is a gen: its power is fixed, and its converter holds a voltage."""
    notes: list[str] = []
    for index, link in net.dcline[net.dcline.in_service].iterrows():
        sent_mw, name = abs(link.p_mw), label("dcline", index, link["name"])
        arriving_mw = sent_mw * (1 - link.loss_percent / 100) - link.loss_mw
        sender = "from" if link.p_mw > 0 else "to"
        for end in ("from", "to"):
            p_mw = -sent_mw if end == sender else arriving_mw
            pp.create_gen(
                net, link[f"{end}_bus"], p_mw, link[f"vm_{end}_pu"], name=f"{name}, {end}-end", min_p_mw=p_mw,
                max_p_mw=p_mw, min_q_mvar=link[f"min_q_{end}_mvar"], max_q_mvar=link[f"max_q_{end}_mvar"],
                controllable=True, stands_for="dcline",
            )  # fmt: skip
        notes.append(f"The DC line {name} is a fixed transfer of {link.p_mw:g} MW, exported as a gen at each end.")
    net.dcline = net.dcline.iloc[:0]
    for name in ("poly_cost", "pwl_cost"):
        net[name] = net[name][net[name].et != "dcline"]
    return notes
