"""Each plant's limits and costs, from the network and the study, written into the network's tables."""

import difflib

import numpy as np
import pandapower as pp
import pandas as pd

from ess_pipeline.errors import Assumption, InputError, some
from ess_pipeline.grid.circuit import components
from ess_pipeline.grid.network import overrides
from ess_pipeline.grid.stand_ins import UNLIMITED
from ess_pipeline.networks.names import element_keys, label, labels, text, texts
from ess_pipeline.study.model import Plant

LIMITS = ["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar", "sn_mva", "max_q_per_p", "ramp_mw_per_hour"]
PRICES = ["reserve_up_eur_per_mwh", "reserve_down_eur_per_mwh"]
COSTS = {"cost_eur_per_mwh": "cp1_eur_per_mw", "cost_eur_per_mw2h": "cp2_eur_per_mw2"}
#: The paper's rule, for a plant with no reactive limits of its own.
DEFAULT_Q_PER_P = 0.8
#: A cost curve whose points were rounded may miss being convex by this share of its span.
ROUNDING = 1e-3


def share_set_points(net: pp.pandapowerNet) -> None:
    """pandapower refuses two voltage set-points at one busbar. A gen's is only a start, so it takes the first one's."""
    switches = net.switch[(net.switch.et == "b") & net.switch.closed & ~(net.switch.z_ohm > 0)]
    ends = np.array([net.bus.index.get_indexer(switches[end]) for end in ("bus", "element")])
    busbar = pd.Series(components(len(net.bus), ends), net.bus.index)
    sources = pd.concat([table.loc[table.in_service, ["bus", "vm_pu"]] for table in (net.ext_grid, net.gen)])
    first_pu = sources.vm_pu.groupby(busbar[sources.bus].to_numpy()).first()
    net.gen["vm_pu"] = net.gen.bus.map(busbar).map(first_pu).fillna(net.gen.vm_pu)


def settle_plants(
    net: pp.pandapowerNet, live_buses: pd.Index, settings: dict[str, Plant]
) -> tuple[pd.DataFrame, list[str]]:
    """The live plants, ext_grids first, and what was assumed about them. NaN is no limit.

    Columns: `element`, `index`, `name`, `label`, `bus`, `p_mw`, `stiff`, `slack`, the `LIMITS`, `PRICES` and `COSTS`,
    `cost_slopes` and `cost_offsets` for a piecewise-linear curve, `converter` for the end of a DC line, and the
    `capability_curve` (see `networks.capability`).
    """
    plants = pd.concat([_table(net, element, live_buses) for element in ("ext_grid", "gen")], ignore_index=True)
    named = {key: setting for key, setting in settings.items() if key != "all"}
    _check_names(plants, named)
    notes = _read_costs(net, plants, replaced=overrides(plants, settings, "cost_eur_per_mwh").notna())
    notes += _hold_uncontrollable(net, plants, settings)
    for column in [*LIMITS, *COSTS]:
        only_by_name = plants.converter | (plants.stiff & (column in LIMITS))
        own = overrides(plants, settings, column).mask(only_by_name, overrides(plants, named, column))
        plants[column] = own.fillna(plants[column])
    notes += _default_limits(plants) + _default_costs(plants)
    _check_ranges(plants)
    for element, rows in plants.groupby("element"):
        net[element][LIMITS] = rows.set_index("index")[LIMITS].reindex(net[element].index)
    net.ext_grid["controllable"] = _flag(net.ext_grid, "controllable")
    if (profiled := texts(net.gen, "profile").ne("") & net.gen.in_service).any():
        cause = "Scheduled by their costs, since data.generation has no column for their profile"
        notes.append(Assumption(f"{cause}: {labels('gen', net.gen[profiled])}."))
    return plants, notes


def _hold_uncontrollable(net: pp.pandapowerNet, plants: pd.DataFrame, settings: dict[str, Plant]) -> list[str]:
    """A gen that is not `controllable` keeps its `p_mw`, unless the study gives it a range."""
    fixed = net.gen.index[net.gen.reindex(columns=["controllable"]).controllable.eq(False)]
    has_range = overrides(plants, settings, "min_p_mw").notna() | overrides(plants, settings, "max_p_mw").notna()
    held = (plants.element == "gen") & plants["index"].isin(fixed) & ~plants.slack & ~has_range
    plants.loc[held, "min_p_mw"] = plants.loc[held, "max_p_mw"] = plants.p_mw[held]
    said = f"Not controllable, so held at their p_mw in every hour: {some(plants.label[held])}. To schedule one"
    return [Assumption(f"{said}, give its min_p_mw or max_p_mw under `plants`.")] if held.any() else []


def _flag(table: pd.DataFrame, column: str) -> pd.Series:
    return table.reindex(columns=[column])[column].astype(object).eq(True)


def _table(net: pp.pandapowerNet, element: str, live_buses: pd.Index) -> pd.DataFrame:
    live = net[element][net[element].in_service & net[element].bus.isin(live_buses)]
    numbers = live.reindex(columns=["p_mw", *LIMITS, *PRICES]).apply(pd.to_numeric, errors="coerce").astype(float)
    numbers = numbers.where(numbers.abs() < UNLIMITED)
    numbers["sn_mva"] = numbers.sn_mva.where(numbers.sn_mva > 0)
    table = numbers.assign(
        element=element,
        name=live.name.map(text).astype(str),
        label=[label(element, index, name) for index, name in live.name.items()],
        bus=live.bus.astype(int),
        stiff=(element == "ext_grid") & ~_flag(live, "controllable"),
        slack=(element == "ext_grid") | _flag(live, "slack"),
        converter=texts(live, "stands_for") == "dcline",
        capability_curve=texts(live, "capability_curve"),
    )
    # Converters fill the limits that a stiff grid lacks with 0.
    for pair in (["min_p_mw", "max_p_mw"], ["min_q_mvar", "max_q_mvar"]):
        table.loc[table.stiff & table[pair].eq(0).all(axis=1), pair] = np.nan
    return table.reset_index(names="index")


def _check_names(plants: pd.DataFrame, named: dict[str, Plant]) -> None:
    known = ["all", *element_keys(plants), *plants.name[plants.name != ""]]
    problems = [
        f"plants.{key}: no such plant; the nearest are {some(difflib.get_close_matches(key, known, 4, 0))}"
        for key in named
        if key not in known
    ]
    if problems:
        raise InputError(*problems)


def _read_costs(net: pp.pandapowerNet, plants: pd.DataFrame, replaced: pd.Series) -> list[str]:
    """The study's own price takes the place of the piecewise-linear curves that are `replaced`."""
    keys = pd.MultiIndex.from_frame(plants[["element", "index"]])
    poly = net.poly_cost.drop_duplicates(["et", "element"]).set_index(["et", "element"]).reindex(keys)
    for ours, theirs in COSTS.items():
        plants[ours] = poly[theirs].to_numpy(float)
    curves = net.pwl_cost[net.pwl_cost.power_type == "p"].drop_duplicates(["et", "element"])
    points = dict(zip(zip(curves.et, curves.element, strict=True), curves.points, strict=True))
    lines = [
        _cost_lines([] if unused else points.get(key, []), name, "{} {}".format(*key))
        for key, name, unused in zip(keys, plants.label, replaced, strict=True)
    ]
    plants["cost_slopes"], plants["cost_offsets"] = (pd.Series([line[side] for line in lines]) for side in (0, 1))
    reactive = poly[["cq1_eur_per_mvar", "cq2_eur_per_mvar2"]].fillna(0).ne(0).any(axis=None)
    if reactive or len(curves) < len(net.pwl_cost):
        return ["Reactive power is free: the network's costs for it are not used."]
    return []


def _cost_lines(segments: list[list[float]], name: str, key: str) -> tuple[list[float], list[float]]:
    """pandapower's segments `[from MW, to MW, EUR/MWh]` as lines whose maximum is the curve."""
    if not len(segments):
        return [], []
    start, stop, slope = np.array(segments, float).T
    power, cost = np.append(start, stop[-1]), np.concatenate([[0], np.cumsum(slope * (stop - start))])
    offset = cost[:-1] - slope * start
    if ((np.outer(power, slope) + offset).max(axis=1) - cost).max() > ROUNDING * np.ptp(cost):
        raise InputError(
            f"{name}: its cost curve is not convex. Give a price in its place: "
            f"`plants: {{{key}: {{cost_eur_per_mwh: {cost[-1] / np.ptp(power):.4g}}}}}`"
        )
    return slope.tolist(), offset.tolist()


def _default_limits(plants: pd.DataFrame) -> list[str]:
    gen = plants.element == "gen"
    no_top = gen & plants.max_p_mw.isna() & ~plants.slack
    plants.loc[no_top, "max_p_mw"] = plants.p_mw.where(plants.p_mw <= 0, plants.sn_mva.fillna(plants.p_mw))
    no_floor = gen & plants.min_p_mw.isna()
    plants.loc[no_floor, "min_p_mw"] = plants.p_mw.clip(upper=0)
    no_q = plants[["min_q_mvar", "max_q_mvar", "max_q_per_p"]].isna().all(axis=1) & ~plants.stiff
    no_q &= plants.capability_curve == ""
    ruled = no_q & ~(plants.max_p_mw <= 0) & (plants.min_p_mw >= 0) & ~plants.converter
    plants.loc[ruled, "max_q_per_p"] = DEFAULT_Q_PER_P
    routine = {
        "A stiff grid at its own voltage, without limits": plants.stiff & plants[LIMITS].isna().all(axis=1),
        "A stiff grid at its own voltage, within its power limits": plants.stiff & plants[LIMITS].notna().any(axis=1),
        "No min_p_mw, so output may fall to 0": no_floor,
        "No reactive limits": no_q & ~ruled & plants.sn_mva.isna(),
    }
    assumed = {
        "No max_p_mw, so the rating or else p_mw is the highest output": no_top,
        f"No reactive limits of their own, so abs(Q) <= {DEFAULT_Q_PER_P} P": ruled,
    }
    return [
        kind(f"{what}: {some(plants.label[which])}.")
        for kind, said in ((str, routine), (Assumption, assumed))
        for what, which in said.items()
        if which.any()
    ]


def _default_costs(plants: pd.DataFrame) -> list[str]:
    missing = plants[list(COSTS)].isna().all(axis=1) & (plants.cost_slopes.map(len) == 0)
    known = plants.cost_eur_per_mwh[plants.cost_eur_per_mwh > 0]
    price = float(known.mean()) if len(known) else 50.0
    plants.loc[missing, "cost_eur_per_mwh"] = price
    plants[list(COSTS)] = plants[list(COSTS)].fillna(0.0)
    free = ~(plants.min_p_mw == plants.max_p_mw)
    if not (missing & free).any() or free.sum() == 1:
        return []
    return [Assumption(f"No cost curve, so scheduled at {price:.3g} EUR/MWh: {some(plants.label[missing & free])}.")]


def _check_ranges(plants: pd.DataFrame) -> None:
    faults = {
        "min_p_mw is above max_p_mw": plants.min_p_mw > plants.max_p_mw,
        "min_q_mvar is above max_q_mvar": plants.min_q_mvar > plants.max_q_mvar,
        "min_p_mw is above sn_mva": plants.min_p_mw > plants.sn_mva,
        "its quadratic cost is negative": plants.cost_eur_per_mw2h < 0,
    }
    if problems := [f"{name}: {fault}" for fault, which in faults.items() for name in plants.label[which]]:
        raise InputError(*problems)
