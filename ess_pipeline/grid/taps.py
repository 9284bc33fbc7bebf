"""Tap changers: making the file's positions count, and the substations' taps decisions."""

import numpy as np
import pandapower as pp
import pandas as pd

from ess_pipeline.errors import Assumption, InputError, some
from ess_pipeline.networks.names import label, labels, text, texts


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
        if (
            idle := ~stepped & off_neutral & ~table.reindex(columns=["tap_dependency_table"]).iloc[:, 0].eq(True)
        ).any():
            notes.append(Assumption(f"No step, so {tap}_pos has no effect: {labels(element, table[idle])}."))
    return notes


def settle_taps(net: pp.pandapowerNet, transformers: pd.DataFrame, tap_range: float) -> list[str]:
    """Mark the substation transformers in `net`, and put those whose tap is a decision at neutral."""
    found: dict[str, list[str]] = {"own": [], "range": [], "held": []}
    for element in ("trafo", "trafo3w"):
        net[element]["substation"], net[element]["tap_control"] = None, False
        for column in ("tap_side", "tap_changer_type"):
            net[element][column] = net[element].reindex(columns=[column])[column].astype(object)
        for column in ("tap_neutral", "tap_min", "tap_max", "tap_pos", "tap_step_percent"):
            net[element][column] = net[element][column].astype(float)
    for element, index, substation in transformers[["element", "index", "substation"]].itertuples(index=False):
        table, unit = net[element], net[element].loc[index]
        table.at[index, "substation"] = substation
        kind = _tap_kind(unit)
        if kind == "range" and tap_range == 0:
            kind = "held"
        found[kind].append(label(element, index, unit["name"]))
        if kind == "range":
            _give_tap(table, index, tap_range)
        if kind != "held":
            table.loc[index, ["tap_changer_type", "tap_control"]] = ["Ratio", True]
            table.at[index, "tap_pos"] = table.at[index, "tap_neutral"]
    meaning = {
        "own": "Taps move continuously within their own range",
        "range": "No tap range in the network, so the taps move within limits.tap_range (0 holds them)",
        "held": "Substation taps that stay as in the file (no range, phase-shifting, tabular or at a star point)",
    }
    notes = [
        (Assumption if kind == "range" else str)(f"{meaning[kind]}: {some(names)}.")
        for kind, names in found.items()
        if names
    ]
    if len(net.trafo) + len(net.trafo3w) > len(transformers):
        notes.append("Transformers outside substations keep the tap position of the file.")
    return notes


def _tap_kind(unit: pd.Series) -> str:
    special = unit.reindex(["tap_dependency_table", "tap_at_star_point"]).eq(True).any()
    shifting = np.nan_to_num(float(unit.tap_step_degree)) != 0
    if special or shifting or text(unit.tap_changer_type) not in ("", "Ratio", "Symmetrical"):
        return "held"
    data = unit[["tap_neutral", "tap_min", "tap_max", "tap_step_percent"]].astype(float)
    if text(unit.tap_side) and data.notna().all() and data.tap_step_percent != 0:
        return "own" if data.tap_min < data.tap_max else "held"
    return "range"


def _give_tap(table: pd.DataFrame, index: int, tap_range: float) -> None:
    """A tap of 1 % a step on the HV side. A fixed off-nominal ratio stays, as part of the winding."""
    unit = table.loc[index]
    if text(unit.tap_changer_type) and text(unit.tap_side):
        ratio = 1 + np.nan_to_num((unit.tap_pos - unit.tap_neutral) * unit.tap_step_percent / 100)
        table.at[index, f"vn_{unit.tap_side}_kv"] *= ratio
    columns = ["tap_side", "tap_neutral", "tap_step_percent", "tap_min", "tap_max"]
    table.loc[index, columns] = ["hv", 0.0, 1.0, 100 * (1 / (1 + tap_range) - 1), 100 * tap_range]


def shared_taps(
    net: pp.pandapowerNet, transformers: pd.DataFrame, filed_positions: dict[str, pd.Series]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A substation's transformers share one ratio, within the range that all of them reach."""
    rows = []
    for element, index in zip(transformers.element, transformers["index"], strict=True):
        unit = net[element].loc[index]
        sign = 1 if text(unit.tap_side) == "hv" else -1
        positions = np.array([unit.tap_min, unit.tap_max, filed_positions[element][index]], float)
        ratio = sign * np.log1p(np.maximum((positions - unit.tap_neutral) * unit.tap_step_percent / 100, -0.9))
        rating_mva = unit.sn_hv_mva if element == "trafo3w" else unit.sn_mva * unit.parallel
        row = [unit.tap_control, text(unit.tap_side), sign, unit.tap_neutral, unit.tap_step_percent, rating_mva]
        rows.append([*row, ratio[:2].min(), ratio[:2].max(), np.nan_to_num(ratio[2])])
    columns = {"control": bool, "tap_side": str, "tap_sign": int, "tap_neutral": float, "tap_step_percent": float}
    columns |= dict.fromkeys(["rating_mva", "lowest", "highest", "filed"], float)
    table = transformers.join(pd.DataFrame(rows, columns=list(columns)).astype(columns))
    table["tap"] = pd.factorize(table.substation.where(table.control))[0]
    taps = table[table.control].groupby("tap").agg({"lowest": "max", "highest": "min", "filed": "mean"})
    if len(apart := table.substation[table.tap.isin(taps.index[taps.lowest > taps.highest])]):
        raise InputError(f"substation {some(apart.unique())}: its transformers' tap ranges have no ratio in common")
    return table, taps.assign(filed=taps.filed.clip(taps.lowest, taps.highest))
