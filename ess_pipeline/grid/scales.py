"""From a column's numbers to an element's power, as the file's `values` says."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from ess_pipeline.errors import Assumption, InputError, some
from ess_pipeline.grid.columns import ALL_LOADS, Column, named_column
from ess_pipeline.grid.network import EXISTING_STORAGE
from ess_pipeline.measurements.names import MW_PER_UNIT
from ess_pipeline.measurements.tables import Meters

#: A shape whose header gives a unit is far from it beyond this factor.
STRETCHED = 1.5
#: Measured or per-unit power that peaks this far from `p_mw` is probably in another unit.
OTHER_UNIT = 20
#: In place of a `p_mw` of 0, for an element whose power is measured.
NOMINAL_MW = 1.0


class Shape(NamedTuple):
    """An element's power is its `p_mw` times the column times the factor."""

    column: Column | None
    factor: float


IDLE = Shape(None, 0.0)


class Scaled(NamedTuple):
    #: Each [device].
    active: list[Shape]
    reactive: list[Shape]
    p_mw: np.ndarray
    notes: list[str]


def scale(
    devices: pd.DataFrame, follows: list[Column | None], actual: pd.DataFrame, meters: dict[str, Meters]
) -> Scaled:
    active, reactive, p_mw = [IDLE] * len(devices), [IDLE] * len(devices), devices.p_mw.to_numpy(float, copy=True)
    problems, far, shared = [], {}, []
    for column in filter(None, dict.fromkeys(follows)):
        followers = devices[[each == column for each in follows]]
        file, name = column
        own = meters.get(file, Meters()) if file in ("load", "generation") else Meters("per_unit")
        storage, filed_mw = (
            followers.type == EXISTING_STORAGE,
            followers.p_mw / followers.growth.where(followers.growth > 0),
        )
        highest, largest = (1.0, 1.0) if column == ALL_LOADS else (actual[column].max(), actual[column].abs().max())
        if storage.any() and not storage.all():
            shared.append(name)
        if own.values == "shape":
            if highest <= 0 and not storage.all():
                problems.append(
                    f"data.{file}: column {name} is never positive, so it has no peak to scale by. Give a load's demand "
                    f"and a plant's output as positive, or say what the numbers are with data.{file}.values"
                )
                continue
            factors = 1 / storage.map({True: largest, False: highest})
            if name in own.header_units:
                measured_mw = (largest if storage.all() else highest) * own.header_mw(name)
                if not 1 / STRETCHED < filed_mw.abs().sum() / measured_mw < STRETCHED and filed_mw.any():
                    what = f"{name} peaks at {measured_mw:.3g} MW and is scaled to {filed_mw.abs().sum():.3g} MW"
                    far.setdefault((file, own.header_units[name]), []).append(what)
            elif name.lower().endswith("_pload") and not 1 / STRETCHED < highest < STRETCHED:
                far.setdefault((file, "per_unit"), []).append(f"{name} peaks at {highest:.3g} and is scaled to 1")
        elif own.values == "per_unit":
            factors = (followers.filed_p_mw / followers.p_mw).fillna(1.0)
            if largest > OTHER_UNIT:
                far.setdefault((file, ""), []).append(f"{name} peaks at {largest:.3g} times p_mw")
        else:
            if (
                filed_mw.any()
                and not 1 / OTHER_UNIT < largest * MW_PER_UNIT[own.values] / filed_mw.abs().sum() < OTHER_UNIT
            ):
                what = f"{name} peaks at {largest * MW_PER_UNIT[own.values]:.3g} MW, where p_mw is {filed_mw.sum():.3g}"
                far.setdefault((file, ""), []).append(what)
            if not filed_mw.any():
                p_mw[followers.index], filed_mw = NOMINAL_MW * followers.growth, pd.Series(NOMINAL_MW, followers.index)
            factors = MW_PER_UNIT[own.values] * np.sign(filed_mw).fillna(0) / filed_mw.abs().sum()
        twin = _reactive_twin(column, actual) if own.values == "per_unit" else None
        for device, factor in factors.items():
            active[device] = Shape(column, float(factor))
            reactive[device] = Shape(twin or column, float(factor))
    if problems:
        raise InputError(*problems)
    notes = [_far_from_the_file(file, values, meters, listed) for (file, values), listed in far.items()]
    if shared:
        notes.append(Assumption(f"Existing storage shares its column with loads or generation: {some(shared)}."))
    return Scaled(active, reactive, p_mw, notes)


def _reactive_twin(column: Column, actual: pd.DataFrame) -> Column | None:
    """SimBench gives each load a column of reactive power, per unit of its `q_mvar`."""
    file, name = column
    wanted, replaced = re.subn(r"_pload$", "_qload", name, flags=re.I)
    twin = named_column(wanted, list(actual[file])) if replaced else None
    return (file, twin) if twin else None


def _far_from_the_file(file: str, better: str, meters: dict[str, Meters], listed: list[str]) -> str:
    if better:
        advice = f"To use the numbers as they are, set data.{file}.values to {better}"
        return Assumption(f"data.{file} is taken as shapes, scaled to each p_mw: {some(listed, 3)}. {advice}.")
    return Assumption(f"data.{file} has `values: {meters[file].values}`, and {some(listed, 3)}. Is that its unit?")
