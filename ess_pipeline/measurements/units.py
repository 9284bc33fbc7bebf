"""Weather into W/m2, deg C and m/s, and what the units of meters say."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ess_pipeline.measurements.hourly import steps_in_force
from ess_pipeline.measurements.names import MW_PER_HEADER_UNIT, MW_PER_UNIT
from ess_pipeline.measurements.recording import HOUR, Log, Recording, Unreadable, quoted
from ess_pipeline.study.sources import Source

IRRADIANCES = ("ghi", "dni", "dhi")
WATTS_PER_M2 = {"w/m2": 1.0, "kw/m2": 1e3}
JOULES_PER_M2 = {"wh/m2": 3600.0, "kwh/m2": 3.6e6, "j/m2": 1.0, "kj/m2": 1e3, "mj/m2": 1e6, "j/cm2": 1e4}
#: A factor, then what is added.
CELSIUS = {"c": (1.0, 0.0), "0.1c": (0.1, 0.0), "f": (5 / 9, -160 / 9), "k": (1.0, -273.15)}
METRES_PER_SECOND = {"m/s": 1.0, "km/h": 1 / 3.6, "mph": 0.44704, "mp/h": 0.44704, "kn": 0.51444, "knots": 0.51444}


def weather_in_our_units(
    values: pd.DataFrame, units: dict[str, str], step: pd.Timedelta, source: Source, log: Log
) -> pd.DataFrame:
    """A unit that is not known here is taken to be ours, which the checks on the values then test."""
    converted = {}
    for name in values:
        key = source.irradiance_unit if name in IRRADIANCES else source.temperature_unit if name == "temp_air" else None
        unit = key or units[name]
        factor, added = _conversion(name, _spelling(unit), step)
        if (factor, added) != (1, 0):
            log.notes.append(f"{name} was converted from {unit}")
        converted[name] = values[name] * factor + added
    return pd.DataFrame(converted)


def meters_in_their_units(recording: Recording, units: dict[str, str], values: str | None) -> Recording:
    """With the units of the header, which must agree with the study's `values`.

    Energy becomes energy per hour where `values` says that it is energy, and else per the file's commonest step.
    """
    stated = {name: _spelling(unit) for name, unit in units.items() if name in recording.values}
    stated = {name: unit for name, unit in stated.items() if unit in MW_PER_HEADER_UNIT}
    other = [name for name, unit in stated.items() if unit != values and unit in MW_PER_UNIT]
    if values not in (None, "shape") and other:
        name, unit = other[0], stated[other[0]]
        alike = set(stated.values()) == {unit}
        remedy = f"set `values: {unit}`" if alike else "give all its columns in one unit, such as kW or MW"
        raise Unreadable(f"it has `values: {values}`, but its header gives {quoted(name)} in {units[name]}: {remedy}")
    if energies := [name for name in recording.values if (values or stated.get(name, "")).endswith("wh")]:
        steps = steps_in_force(recording)
        hours = np.r_[steps[0], steps] if recording.stamps == "end" else np.r_[steps, steps[-1]]
        per_hours = 1.0 if values else recording.step / HOUR
        divisor = np.where(recording.values.columns.isin(energies), hours[:, None] / per_hours, 1.0)
        recording = replace(recording, values=recording.values / divisor)
    return replace(recording, units=stated)


def _spelling(unit: str) -> str:
    unit = re.sub(r"[\s^°º]|deg(rees?)?", "", unit.casefold()).replace("²", "2")
    return re.sub(r"[.·]?(c?m)-2$", r"/\g<1>2", unit)


def _conversion(name: str, unit: str, step: pd.Timedelta) -> tuple[float, float]:
    if name == "temp_air":
        return CELSIUS.get(unit, (1.0, 0.0))
    if name == "wind_speed":
        return METRES_PER_SECOND.get(unit, 1.0), 0.0
    if unit in JOULES_PER_M2:
        return JOULES_PER_M2[unit] / (3600 * (step / HOUR)), 0.0
    return WATTS_PER_M2.get(unit, 1.0), 0.0
