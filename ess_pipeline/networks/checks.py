"""The faults that would make a power flow fail, or succeed with wrong numbers."""

from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ess_pipeline.errors import InputError
from ess_pipeline.networks.cells import Faults
from ess_pipeline.networks.names import texts
from ess_pipeline.networks.schema import (
    BUS_COLUMNS,
    CHARACTERISTIC_USERS,
    COST_TABLES,
    ONE_LEVEL,
    SWITCHED_TABLES,
    standard_dtypes,
)

SIDES = ("hv", "mv", "lv")
POSITIVE = {
    "bus": ["vn_kv"],
    "ext_grid": ["vm_pu"],
    "gen": ["vm_pu"],
    "line": ["length_km", "parallel", "df"],
    "trafo": ["sn_mva", "vn_hv_kv", "vn_lv_kv", "parallel", "df"],
    "trafo3w": [*(f"sn_{side}_mva" for side in SIDES), *(f"vn_{side}_kv" for side in SIDES)],
    "impedance": ["sn_mva"],
    "motor": ["cos_phi", "efficiency_percent"],
    "xward": ["vm_pu"],
    "dcline": ["vm_from_pu", "vm_to_pu"],
}
# Equivalents have negative resistances, reactances and loads, so any sign will do.
FINITE = {
    **{name: ["p_mw", "q_mvar", "scaling"] for name in ("load", "sgen", "storage")},
    "gen": ["p_mw", "scaling"],
    "shunt": ["p_mw", "q_mvar", "step"],
    "line": ["r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "g_us_per_km"],
    "trafo": ["vk_percent", "vkr_percent", "pfe_kw", "i0_percent", "shift_degree"],
    "trafo3w": [*(f"{part}_{side}_percent" for part in ("vk", "vkr") for side in SIDES), "pfe_kw", "i0_percent"],
    "impedance": ["rft_pu", "xft_pu", "rtf_pu", "xtf_pu"],
    "motor": ["pn_mech_mw", "loading_percent"],
    "dcline": ["p_mw", "loss_percent", "loss_mw"],
    **{
        name: [column for phase in "abc" for column in (f"p_{phase}_mw", f"q_{phase}_mvar")]
        for name in ("asymmetric_load", "asymmetric_sgen")
    },
    "ward": ["ps_mw", "qs_mvar", "pz_mw", "qz_mvar"],
    "xward": ["ps_mw", "qs_mvar", "pz_mw", "qz_mvar", "r_ohm", "x_ohm"],
}
IMPEDANCES = (
    ("line", "r_ohm_per_km", "x_ohm_per_km"),
    ("impedance", "rft_pu", "xft_pu"),
    ("impedance", "rtf_pu", "xtf_pu"),
    ("xward", "r_ohm", "x_ohm"),
)
RANGES = (("min_p_mw", "max_p_mw"), ("min_q_mvar", "max_q_mvar"))


def check_columns(net: pandapowerNet, faults: Faults) -> None:
    """Columns whose absence would otherwise be filled in silently."""
    if not len(net.bus):
        raise InputError("the network has no buses.", *faults.problems)
    if len(net.switch) and "closed" not in net.switch:
        faults.problems.append("switch: the column closed is missing.")


def check_network(net: pandapowerNet, faults: Faults) -> None:
    """`net` has every standard column."""
    _references(net, faults)
    _switches(net, faults)
    _numbers(net, faults)
    _impedances(net, faults)
    _ends(net, faults)
    _plants(net, faults)
    _characteristics(net, faults)
    _tap_ranges(net, faults)
    _shifters(net, faults)


def _refer(faults: Faults, name: str, cells: pd.Series, target: str, known: Any) -> None:
    faults.add(name, cells.name, cells.isna(), "is empty")
    faults.add(name, cells.name, ~cells.isin(known), f"names no {target} of the network", cells.astype(float))


def _references(net: pandapowerNet, faults: Faults) -> None:
    for name, dtypes in standard_dtypes().items():
        for column in BUS_COLUMNS:
            if column in dtypes and len(net[name]):
                _refer(faults, name, net[name][column], "bus", net.bus.index)
    for name in COST_TABLES:
        kinds = net[name]["et"].astype(str)
        faults.add(name, "et", ~kinds.isin(list(standard_dtypes())), "names no table", kinds)


def _switches(net: pandapowerNet, faults: Faults) -> None:
    kinds = net.switch["et"].astype(str)
    faults.add("switch", "et", ~kinds.isin(list(SWITCHED_TABLES)), "is none of b, l, t and t3", kinds)
    for kind, target in SWITCHED_TABLES.items():
        switches = net.switch[kinds == kind]
        _refer(faults, "switch", switches["element"], target, net[target].index)
        switches = switches[switches["element"].isin(net[target].index)]
        if target != "bus":
            ends = net[target].loc[
                switches["element"], [end for end in BUS_COLUMNS if end in standard_dtypes()[target]]
            ]
            apart = (ends.to_numpy() != switches[["bus"]].to_numpy()).all(axis=1)
            # A dangling end is the branch's fault, and is reported there.
            apart &= ends.isin(net.bus.index).all(axis=1).to_numpy()
            faults.add("switch", "bus", pd.Series(apart, switches.index), f"is not an end of its {target}")


def _checked_rows(net: pandapowerNet, name: str) -> pd.DataFrame:
    """pandapower leaves out a line that is off, but still computes with the values of other elements."""
    return net[name][net[name]["in_service"]] if name in ("line", "dcline") else net[name]


def _numbers(net: pandapowerNet, faults: Faults) -> None:
    for name in dict.fromkeys([*POSITIVE, *FINITE]):
        table = _checked_rows(net, name)
        for column in [*POSITIVE.get(name, []), *FINITE.get(name, [])] if len(table) else []:
            values = table[column]
            faults.add(name, column, values.isna(), "is empty")
            faults.add(name, column, np.isinf(values), "is infinite")
            if column in POSITIVE.get(name, []):
                matters = table["in_service"] | (name not in ("gen", "ext_grid", "xward"))
                faults.add(name, column, (values <= 0) & matters, "must be above zero", values.astype(float))
    faults.add("line", "max_i_ka", net.line["max_i_ka"] < 0, "is negative", net.line["max_i_ka"])


def _impedances(net: pandapowerNet, faults: Faults) -> None:
    for name, resistance, reactance in IMPEDANCES:
        table = net[name]
        zero = table["in_service"] & (table[resistance] == 0) & (table[reactance] == 0)
        faults.add(name, reactance, zero, f"and {resistance} are both zero: give an impedance, or use a bus-bus switch")
    for name, windings in (("trafo", [""]), ("trafo3w", [f"_{side}" for side in SIDES])):
        table = _checked_rows(net, name)
        for winding in windings:
            total, real = f"vk{winding}_percent", f"vkr{winding}_percent"
            faults.add(name, total, table[total] == 0, "is zero: a transformer needs an impedance")
            faults.add(name, total, table[real].abs() > table[total].abs(), f"is below {real}, its real part")


def _ends(net: pandapowerNet, faults: Faults) -> None:
    """Only a transformer joins two voltages; pandapower would take any other branch for an ideal one."""
    lines = _checked_rows(net, "line")
    couplers = net.switch[net.switch["et"].astype(str).eq("b") & net.switch["closed"]]
    for name, table, near, far in (("line", lines, "from_bus", "to_bus"), ("switch", couplers, "bus", "element")):
        near_kv, far_kv = (table[end].map(net.bus["vn_kv"]) for end in (near, far))
        apart = ((near_kv / far_kv > ONE_LEVEL) | (far_kv / near_kv > ONE_LEVEL)) & (near_kv > 0) & (far_kv > 0)
        faults.add(name, far, apart, f"has another nominal voltage than {near}")


def _plants(net: pandapowerNet, faults: Faults) -> None:
    live = net.bus.index[net.bus["in_service"]]
    sources = (net.ext_grid, net.gen[net.gen["slack"]])
    if not any((table["in_service"] & table["bus"].isin(live)).any() for table in sources):
        faults.problems.append("ext_grid: nothing supplies the network. It needs an ext_grid or slack gen in service.")
    for name in ("gen", "ext_grid"):
        table = net[name]
        for low, high in RANGES:
            if low in table and high in table:
                faults.add(name, low, table["in_service"] & (table[low] > table[high]), f"is above {high}")
    points = net.pwl_cost["points"]
    faults.add("pwl_cost", "points", ~points.map(_is_curve).astype(bool), "is no list of [from, to, price]", points)


def _is_curve(points: Any) -> bool:
    return isinstance(points, list) and all(
        isinstance(piece, list) and len(piece) == 3 and all(isinstance(number, int | float) for number in piece)
        for piece in points
    )


def _characteristics(net: pandapowerNet, faults: Faults) -> None:
    for target, users in CHARACTERISTIC_USERS.items():
        known = net.get(target, {}).get("id_characteristic", [])
        for name in users:
            uses = net[name]["step_dependency_table" if name == "shunt" else "tap_dependency_table"]
            _refer(faults, name, net[name].loc[uses, "id_characteristic_table"].astype(float), f"{target} row", known)
            rows = pd.DataFrame(net.get(target)).reindex(columns=["id_characteristic", "step"]).astype(float)
            column = "step" if name == "shunt" else "tap_pos"
            wanted = net[name].loc[uses, ["id_characteristic_table", column]].astype(float)
            is_missing = ~pd.MultiIndex.from_frame(wanted).isin(pd.MultiIndex.from_frame(rows))
            is_missing &= wanted.id_characteristic_table.isin(known)
            faults.add(name, column, is_missing, f"is no step of its {target}", wanted[column])


def _tap_ranges(net: pandapowerNet, faults: Faults) -> None:
    for name in ("trafo", "trafo3w"):
        table = net[name][net[name]["in_service"]]
        ends = table[["tap_min", "tap_max"]].astype(float)
        faults.add(name, "tap_min", ends["tap_min"] > ends["tap_max"], "is above tap_max")
        percent = ends.sub(table["tap_neutral"].astype(float), axis=0).mul(table["tap_step_percent"], axis=0)
        is_ratio = texts(table, "tap_changer_type").ne("Ideal") & table["tap_step_degree"].fillna(0).eq(0)
        faults.add(
            name, "tap_step_percent", is_ratio & percent.le(-100).any(axis=1), "leaves no turns at the range's end"
        )


def _shifters(net: pandapowerNet, faults: Faults) -> None:
    """An ideal one turns by its `tap_step_degree`, or by the angle whose chord is its `tap_step_percent`."""
    for name, tap in (("trafo", "tap"), ("trafo", "tap2"), ("trafo3w", "tap")):
        kind, table = f"{tap}_changer_type", net[name]
        numbers = table.reindex(columns=[f"{tap}_{each}" for each in ("pos", "neutral", "step_percent", "step_degree")])
        position, neutral, percent, degree = (values for _, values in numbers.astype(float).fillna(0).items())
        is_ideal = texts(table, kind).eq("Ideal") & ~table["tap_dependency_table"]
        for is_wrong, cause in (
            (table.get("tap_at_star_point", False), "at the star point. Set tap_at_star_point to false"),
            (percent.ne(0) & degree.ne(0), f"with both {tap}_step_percent and {tap}_step_degree. Keep one"),
            (((position - neutral) * percent).abs() > 200, "with a chord of over 200 %. Check its position and step"),
        ):
            faults.add(name, kind, is_ideal & is_wrong, f"is Ideal, which pandapower cannot solve {cause}")
