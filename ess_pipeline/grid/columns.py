"""The column that each load and generator follows."""

import re
from collections.abc import Collection

import pandas as pd

from ess_pipeline.errors import Assumption, InputError, some
from ess_pipeline.measurements.names import STORAGE_SUFFIX, is_reactive, without_unit
from ess_pipeline.networks.names import EXISTING_STORAGE, NEGATIVE_LOAD

#: The file, and the column's name in it.
Column = tuple[str, str]
MODELLED_PV: Column = ("pv", "pv")
#: Not a measured column: the sum of all loads, as a share of the sum of their `p_mw`.
ALL_LOADS: Column = ("", "all loads")


def named_column(wanted: str, names: Collection[str]) -> str | None:
    """As written, then in any letter case, then without the column's unit or SimBench's `_pload`."""
    if wanted in names:
        return wanted
    for plain in (str, without_unit, lambda name: re.sub(r"_pload$|\s*\[.*", "", name, flags=re.I)):
        if len(alike := [name for name in names if plain(name).casefold() == wanted.casefold()]) == 1:
            return alike[0]
    return None


def followed_columns(
    devices: pd.DataFrame, columns: dict[str, list[str]], built_in: bool
) -> tuple[list[Column | None], list[str]]:
    """Each device's column, or None if it stands idle; and what to say about it. `columns` are the names by file."""
    follows = by_name(devices, columns)
    found = pd.Series([column is not None for column in follows], devices.index, bool)
    needs = ~found & ((devices.p_mw != 0) | (devices.q_mvar != 0))
    problems = _unfound_profiles(devices[needs & (devices.profile != "")], columns)
    needs &= devices.profile == ""
    notes: list[str] = []

    def give(chosen: pd.Series, column: Column) -> str:
        for device in devices.index[chosen]:
            follows[device] = column
        return some(devices.label[chosen], 12)

    loads = devices.kind == "load"
    if (lost := loads & needs).any() and not found[loads].any():
        notes.append(_in_turn(devices[lost], columns["load"], follows, built_in))
    elif lost.any():
        problems.append(
            f"data.load: other loads find a column by their profile or name, but not {some(devices.label[lost])}; "
            f"the columns are {some(columns['load'], 12)}. Give each a `profile` in the network, or a column of its "
            f'own, which may be called "load {devices["index"][lost].iloc[0]}"'
        )
    elif found[loads].any():
        notes.append(f"All {found[loads].sum()} loads follow the column that their profile or name names.")

    if (negative := needs & (devices.type == NEGATIVE_LOAD)).any():
        notes.append(
            f"These negative loads have no column, and follow the sum of the loads: {give(negative, ALL_LOADS)}."
        )
    if (resting := needs & (devices.type == EXISTING_STORAGE)).any():
        notes.append(Assumption(f"Existing storage with no column stands idle: {some(devices.label[resting], 12)}."))
    if (lost := needs & (devices.kind == "other") & ~negative & ~resting).any():
        first = devices[lost].iloc[0]
        problems.append(
            f"data.generation has no column for {some(devices.label[lost], 12)}. What is not PV must follow a column "
            f'that its profile or name names, such as "{first["name"] or _numbered(first)}"; add the column, or '
            "put the element out of service"
        )
    if (modelled := needs & (devices.kind == "pv")).any():
        listed = give(modelled, MODELLED_PV)
        if not columns["pv"]:
            problems.append(f"data.weather is needed, or a column in data.generation, for {listed}")
        notes.append(f"{devices.p_mw[modelled].sum():.4g} MWp of PV follows the weather.")
    if (guessed := modelled & devices.untyped).any():
        what = f"{devices.p_mw[guessed].sum():.4g} MW of sgens have no type and no column, and are taken for PV"
        notes.append(Assumption(f"{what}: {some(devices.label[guessed])}."))
    if (measured := ~loads & found).any():
        notes.append(f"Following a measured column: {some(devices.label[measured], 12)}.")
    if problems:
        raise InputError(*problems)
    return follows, notes


def _numbered(device: pd.Series) -> str:
    return str(device["stands_for"] or f"{device['element']} {device['index']}")


def by_name(devices: pd.DataFrame, columns: dict[str, list[str]]) -> list[Column | None]:
    """By profile, then by name, then by table and index, which is all that an element of MATPOWER's has."""

    def first_found(device: pd.Series, *spellings: str) -> Column | None:
        files = ["load"] if device["kind"] == "load" else ["generation", "load"]
        found = ((file, named_column(wanted, columns[file])) for wanted in filter(None, spellings) for file in files)
        return next(((file, name) for file, name in found if name), None)

    rows = devices.to_dict("records")
    own = [
        row["profile"] + STORAGE_SUFFIX if row["type"] == EXISTING_STORAGE and row["profile"] else "" for row in rows
    ]
    named = [first_found(row, first, row["profile"], row["name"]) for row, first in zip(rows, own, strict=True)]
    numbered = [column or first_found(row, _numbered(row)) for row, column in zip(rows, named, strict=True)]
    # Columns "load 1" to "load 9" under nine loads are a list, whose first belongs to the load of index 0.
    loads = [at for at, row in enumerate(rows) if row["kind"] == "load" and (row["p_mw"] or row["q_mvar"])]
    if not any(named[at] for at in loads) and not all(numbered[at] for at in loads):
        numbered = [named[at] if row["kind"] == "load" else numbered[at] for at, row in enumerate(rows)]
    for row, column in zip(rows, numbered, strict=True):
        if column and column[1].lower().endswith("_qload"):
            raise InputError(f"data.{column[0]}: {row['label']} names the column {column[1]}, which is reactive power")
    return numbered


def _unfound_profiles(lost: pd.DataFrame, columns: dict[str, list[str]]) -> list[str]:
    problems = []
    for file, devices in lost.groupby(lost.kind.map({"load": "load"}).fillna("generation")):
        has = f"Its columns are {some(columns[file], 12)}" if columns[file] else "It is not given"
        problems.append(
            f"data.{file} has no column for the profile {some(devices.profile.unique())}, of {some(devices.label)}. "
            f"{has}. Add the column, or empty the element's `profile`. A SimBench network's file holds its profiles: "
            f"give that file as data.{file} too"
        )
    return problems


def _in_turn(loads: pd.DataFrame, names: list[str], follows: list[Column | None], built_in: bool) -> str:
    """Fills in `follows`."""
    active = [name for name in names if not is_reactive(name, names)]
    if not active:
        raise InputError(f"data.load: {some(names)} are reactive power, which no load can follow")
    spare = [name for name in active if ("load", name) not in follows] or active
    taken = [spare[turn % len(spare)] for turn in range(len(loads))]
    for device, name in zip(loads.index, taken, strict=True):
        follows[device] = ("load", name)
    pairs = some((f"{load} follows {name}" for load, name in zip(loads.label, taken, strict=True)), 12)
    note = f"No load is named like a column, so the loads take the columns in turn: {pairs}."
    return Assumption(note) if len(spare) > 1 and not built_in else note
