"""Tap changers: making the file's positions count, and listing those that move."""

import numpy as np
import pandapower as pp
import pandas as pd

from ess_pipeline.errors import Assumption, InputError, some
from ess_pipeline.networks.controllers import SET_POINT
from ess_pipeline.networks.names import labels, text, texts


def complete_taps(net: pp.pandapowerNet) -> list[str]:
    """pandapower ignores a tap that lacks a type, a side or a neutral position, so fill those in."""
    notes: list[str] = []
    for element, tap in (("trafo", "tap"), ("trafo3w", "tap"), ("trafo", "tap2")):
        table = net[element]
        if f"{tap}_pos" not in table:
            continue
        position, neutral, low, high, percent, degree = (
            table.reindex(columns=[f"{tap}_{name}"]).iloc[:, 0].astype(float)
            for name in ("pos", "neutral", "min", "max", "step_percent", "step_degree")
        )
        stepped = percent.fillna(0).ne(0) | degree.fillna(0).ne(0)
        guesses = {
            "neutral": ((low + high) / 2).fillna(0.0),
            "side": pd.Series("hv", table.index),
            "changer_type": percent.fillna(0).ne(0).map({True: "Ratio", False: "Ideal"}),
        }
        off_neutral = table.in_service & position.notna() & position.ne(neutral.fillna(guesses["neutral"]))
        for name, guess in guesses.items():
            column = f"{tap}_{name}"
            if (lacking := stepped & texts(table, column).isin(["", "nan"])).any():
                filed = neutral if name == "neutral" else table.reindex(columns=[column])[column].astype(object)
                table[column] = filed.mask(lacking, guess)
            if (moved := lacking & (off_neutral | position.fillna(0).ne(0) & (name == "neutral"))).any():
                taken = some(guess[moved].map(text).unique())
                note = (
                    f"No {column}, so {taken} is taken and the tap's position counts: {labels(element, table[moved])}."
                )
                notes.append(note if name == "changer_type" else Assumption(note))
        if (outside := table.in_service & stepped & ((position < low) | (position > high))).any():
            notes.append(Assumption(f"{tap}_pos is outside {tap}_min to {tap}_max: {labels(element, table[outside])}."))
        if (
            idle := ~stepped & off_neutral & ~table.reindex(columns=["tap_dependency_table"]).iloc[:, 0].eq(True)
        ).any():
            notes.append(Assumption(f"No step, so {tap}_pos has no effect: {labels(element, table[idle])}."))
    return notes


def settle_taps(net: pp.pandapowerNet, units: pd.DataFrame, tap_range: float) -> tuple[pd.DataFrame, list[str]]:
    """Mark `set_points.tap_units` in `net`, and put the taps that move at neutral. Returns those units."""
    found: dict[str, list[str]] = {}
    for element in ("trafo", "trafo3w"):
        table = net[element]
        table["substation"], table["tap_group"], table[["tap_control", "tap_stepless"]] = None, np.nan, False
        for column in ("tap_side", "tap_changer_type"):
            table[column] = table.reindex(columns=[column])[column].astype(object)
        for column in ("tap_neutral", "tap_min", "tap_max", "tap_pos", "tap_step_percent"):
            table[column] = table[column].astype(float)
    filed = {}
    for at, own in enumerate(units.to_dict("records")):
        table, index, in_substation = net[own["element"]], own["index"], pd.notna(own["substation"])
        table.at[index, "substation"] = own["substation"] if in_substation else None
        kind, has_set_point = _tap_kind(unit := table.loc[index]), pd.notna(own["setpoint_pu"])
        if (kind == "stepless" and not (tap_range and in_substation)) or (has_set_point and own["side"] == "hv"):
            kind = "held"
        if kind == "stepless":
            _give_tap(table, index, tap_range)
        if kind == "held":
            kind, table.at[index, SET_POINT] = "held in spite of a set-point" if has_set_point else kind, np.nan
        else:
            filed[at] = unit.tap_pos if kind == "steps" else 0.0
            marks = {"tap_changer_type": "Ratio", "tap_control": True, "tap_stepless": kind == "stepless"}
            marks |= {"tap_group": own["group"], "tap_pos": table.at[index, "tap_neutral"]}
            table.loc[index, list(marks)] = list(marks.values())
        found.setdefault(kind, []).append(own["label"])
    why_held = "no range, phase-shifting, tabular or at a star point"
    meanings = {
        "steps": "Taps move in whole steps within their own range",
        "stepless": "No tap range in the network, so the taps move within limits.tap_range (0 holds them)",
        "held": f"Substation taps that stay as in the file ({why_held})",
        "held in spite of a set-point": f"Taps that stay as in the file, in spite of a set-point ({why_held}, or "
        "holding the HV side)",
    }
    notes = [
        (str if kind in ("steps", "held") else Assumption)(f"{meanings[kind]}: {some(names)}.")
        for kind, names in found.items()
    ]
    moving = units.iloc[list(filed)].assign(filed=np.array(list(filed.values()), float))
    for setpoint_pu, own in moving.groupby("setpoint_pu"):
        notes.append(f"Tap changers that hold {setpoint_pu:g} pu at their busbar: {some(own.label)}.")
    if len(net.trafo) + len(net.trafo3w) > len(units):
        notes.append("Other transformers, which are in no substation and have no set-point, keep the file's position.")
    return moving, notes


def _tap_kind(unit: pd.Series) -> str:
    special = unit.reindex(["tap_dependency_table", "tap_at_star_point"]).eq(True).any()
    shifting = np.nan_to_num(float(unit.tap_step_degree)) != 0
    if special or shifting or text(unit.tap_changer_type) not in ("", "Ratio", "Symmetrical"):
        return "held"
    data = unit[["tap_neutral", "tap_min", "tap_max", "tap_step_percent"]].astype(float)
    if text(unit.tap_side) and data.notna().all() and data.tap_step_percent != 0:
        return "steps" if np.ceil(data.tap_min) < np.floor(data.tap_max) else "held"
    return "stepless"


def _give_tap(table: pd.DataFrame, index: int, tap_range: float) -> None:
    """A tap of 1 % a step on the HV side. A fixed off-nominal ratio stays, as part of the winding."""
    unit = table.loc[index]
    if text(unit.tap_changer_type) and text(unit.tap_side):
        ratio = 1 + np.nan_to_num((unit.tap_pos - unit.tap_neutral) * unit.tap_step_percent / 100)
        table.at[index, f"vn_{unit.tap_side}_kv"] *= ratio
    columns = ["tap_side", "tap_neutral", "tap_step_percent", "tap_min", "tap_max"]
    table.loc[index, columns] = ["hv", 0.0, 1.0, 100 * (1 / (1 + tap_range) - 1), 100 * tap_range]


def shared_taps(net: pp.pandapowerNet, units: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`Network.tap_units` and `Network.taps`. A group's units share one tap where they have the same steps."""
    rows = []
    for element, index, filed in zip(units.element, units["index"], units.filed, strict=True):
        unit = net[element].loc[index]
        sign, step = 1 if text(unit.tap_side) == "hv" else -1, unit.tap_step_percent / 100
        whole = np.arange(np.ceil(unit.tap_min), np.floor(unit.tap_max) + 1)[: 0 if unit.tap_stepless else None]
        positions = np.array([filed, unit.tap_min, unit.tap_max, *whole])
        ratio = sign * np.log1p(np.maximum((positions - unit.tap_neutral) * step, -0.9))
        steps = (np.inf, 0, 0) if unit.tap_stepless else (-abs(step), sign, unit.tap_neutral % 1)
        row = [text(unit.tap_side), sign, unit.tap_neutral, unit.tap_step_percent, not unit.tap_stepless, steps]
        rows.append([*row, np.nan_to_num(ratio[0]), ratio[1:3].min(), ratio[1:3].max(), np.sort(ratio[3:])])
    columns = {"tap_side": str, "tap_sign": int, "tap_neutral": float, "tap_step_percent": float, "has_steps": bool}
    columns |= {"steps": object, "filed": float, "lowest": float, "highest": float, "ratios": object}
    table = units.drop(columns="filed").join(pd.DataFrame(rows, units.index, list(columns)).astype(columns))
    # The unit with the largest step leads its group, within the range that all of them reach.
    table = table.sort_values(["group", "steps"], kind="stable", ignore_index=True)
    group = table.groupby("group")
    table = table.assign(
        tap=(~table.duplicated(["group", "steps"])).cumsum() - 1,
        name=table.substation.fillna(table.label) if len(table) else "",
        filed=group.filed.transform("mean"),
        lowest=group.lowest.transform("max"),
        highest=group.highest.transform("min"),
    )
    taps = table.drop_duplicates("tap").set_index("tap").rename_axis(None)
    is_leader, slack = ~taps.group.duplicated(), 1e-9
    taps["ratios"] = [
        [float(each) for each in own.ratios if not leads or own.lowest - slack <= each <= own.highest + slack]
        for own, leads in zip(taps.itertuples(), is_leader, strict=True)
    ]
    if len(apart := taps.name[(taps.lowest > taps.highest) | taps.has_steps & (taps.ratios.map(len) == 0)]):
        raise InputError(f"{some(apart.unique())}: the tap ranges of its transformers have no position in common")
    return (
        table[
            ["element", "index", "tap", "tap_side", "tap_sign", "tap_neutral", "tap_step_percent", "has_steps", "node"]
        ],
        taps[["name", "group", "ratios", "lowest", "highest", "filed", "setpoint_pu", "node", "bus"]],
    )
