"""From a column's numbers to an element's power, as the file's `values` says."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from ess_pipeline.errors import Assumption, InputError, some
from ess_pipeline.grid.columns import ALL_LOADS, Column, by_name, named_column
from ess_pipeline.measurements.tables import Meters
from ess_pipeline.networks.names import EXISTING_STORAGE

#: A shape whose header gives a unit is far from it beyond this factor.
STRETCHED = 1.5
#: Measured or per-unit power that peaks this far from `p_mw` is probably in another unit.
OTHER_UNIT = 20
#: A column whose highest value is under this share of its lowest, in size, probably has the other sign.
OTHER_SIGN = 0.05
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
    problems, shared, negative = [], [], []
    doubts: dict[tuple[str, str, str], list[str]] = {}
    for column in filter(None, dict.fromkeys(follows)):
        (file, name), followers = column, devices[[each == column for each in follows]]
        is_metered = file in ("load", "generation")
        own = meters.get(file, Meters()) if is_metered else Meters("per_unit")
        values = pd.Series([1.0]) if column == ALL_LOADS else actual[column]
        storage = followers.type == EXISTING_STORAGE
        # Storage's rating holds in either direction.
        peaks = storage.map({True: values.abs().max(), False: values.max()})
        filed_mw = _filed_mw(followers)
        unit = own.values or _by_its_header(column, own, followers, actual)
        if unit == "shape" and (peaks <= 0).any():
            problems.append(
                f"data.{file}: column {name} is never positive, so it has no peak to scale by. Give a load's demand "
                f"and a plant's output as positive, or say what the numbers are with data.{file}.values"
            )
            continue
        if unit == "shape":
            factors = 1 / peaks
        elif unit == "per_unit":
            factors = (followers.filed_p_mw / followers.p_mw).fillna(1.0)
        else:
            weights_mw = filed_mw if filed_mw.any() else pd.Series(NOMINAL_MW, followers.index)
            p_mw[followers.index] = weights_mw * followers.growth
            factors = own.mw_per_unit(unit) * np.sign(weights_mw) / weights_mw.abs().sum()
            if unit.endswith("va") and filed_mw.any():
                factors *= np.cos(np.arctan(followers.q_mvar.sum() / followers.p_mw.sum()))
        twin = _reactive_twin(column, actual) if unit == "per_unit" else None
        for device, factor in factors.items():
            active[device], reactive[device] = Shape(column, float(factor)), Shape(twin or column, float(factor))
        if doubt := _doubt(name, unit, own, values.abs().max(), filed_mw.abs().sum()):
            doubts.setdefault((file, unit, doubt[0]), []).append(doubt[1])
        if storage.nunique() > 1:
            shared.append(name)
        if (~storage & (filed_mw >= 0)).all() and values.max() < -OTHER_SIGN * values.min():
            negative.append(f"{name} of data.{file}")
    if problems:
        raise InputError(*problems)
    notes = [_far_from_the_file(*key, listed) for key, listed in doubts.items()]
    if negative:
        advice = "A load's demand and a plant's output count as positive. Is the sign right?"
        notes.append(Assumption(f"These columns are all but never positive: {some(negative)}. {advice}"))
    if shared:
        notes.append(Assumption(f"Existing storage shares its column with loads or generation: {some(shared)}."))
    return Scaled(active, reactive, p_mw, notes)


def _filed_mw(devices: pd.DataFrame) -> pd.Series:
    return (devices.p_mw / devices.growth).fillna(0.0)


def _by_its_header(column: Column, meters: Meters, followers: pd.DataFrame, actual: pd.DataFrame) -> str:
    """The `values` of a column in a file for which the study gives none: its unit if it is a meter, else `shape`."""
    file, name = column
    if (unit := meters.header_units.get(name)) is None:
        return "shape"
    columns: dict[str, list[str]] = {"load": [], "generation": []} | {file: list(actual[file])}
    if all(each == column for each in by_name(followers.assign(profile=""), columns)):
        return unit
    # A `profile` may name a meter too. It is a typical course if several share it, or it has nothing like their size.
    if len(followers) > 1 or by_name(followers, columns) != [column]:
        return "shape"
    filed_mw, measured_mw = _filed_mw(followers).abs().sum(), actual[column].abs().max() * meters.mw_per_unit(unit)
    return unit if not filed_mw or filed_mw / OTHER_UNIT < measured_mw < filed_mw * OTHER_UNIT else "shape"


def _doubt(name: str, values: str, meters: Meters, peak: float, filed_mw: float) -> tuple[str, str] | None:
    """Where a column's `peak` sits badly with its followers' `p_mw`: the `values` that would fit, if any, and why."""

    def is_far(ratio: float, factor: float) -> bool:
        return filed_mw > 0 and not 1 / factor < ratio < factor

    if values == "per_unit":
        return ("", f"{name} peaks at {peak:.3g} times p_mw") if peak > OTHER_UNIT else None
    if values != "shape":
        measured_mw = peak * meters.mw_per_unit(values)
        said = f"{name} peaks at {measured_mw:.3g} MW, where p_mw is {filed_mw:.3g}"
        return ("", said) if is_far(measured_mw / max(filed_mw, 1e-12), OTHER_UNIT) else None
    if name in meters.header_units:
        measured_mw = peak * meters.mw_per_unit(meters.header_units[name])
        said = f"{name} peaks at {measured_mw:.3g} MW and is scaled to {filed_mw:.3g} MW"
        return (meters.header_units[name], said) if is_far(filed_mw / measured_mw, STRETCHED) else None
    if name.lower().endswith("_pload") and is_far(peak, STRETCHED):
        return "per_unit", f"{name} peaks at {peak:.3g} and is scaled to 1"
    return None


def _reactive_twin(column: Column, actual: pd.DataFrame) -> Column | None:
    """SimBench gives each load a column of reactive power, per unit of its `q_mvar`."""
    file, name = column
    wanted, replaced = re.subn(r"_pload$", "_qload", name, flags=re.I)
    twin = named_column(wanted, list(actual[file])) if replaced else None
    return (file, twin) if twin else None


def _far_from_the_file(file: str, values: str, better: str, listed: list[str]) -> str:
    if better:
        advice = f"To use the numbers as they are, set data.{file}.values to {better}"
        return Assumption(f"data.{file} is taken as shapes, scaled to each p_mw: {some(listed, 3)}. {advice}.")
    return Assumption(f"data.{file} is read as `values: {values}`, and {some(listed, 3)}. Is that its unit?")
