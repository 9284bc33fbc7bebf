"""Catching values that are readable but wrong."""

import numpy as np
import pandas as pd

from ess_pipeline.errors import some
from ess_pipeline.measurements.gaps import run_lengths
from ess_pipeline.measurements.hourly import steps_in_force
from ess_pipeline.measurements.recording import DAY, HOUR, MAX_DAYS, Log, Recording, Unreadable, quoted
from ess_pipeline.measurements.units import IRRADIANCES
from ess_pipeline.study.sources import Site, Source

SENTINELS = (
    *(-999999, -99999, -32768, -9999.9, -9999, -9900, -999.99, -999.9, -999, -99.9, -99),
    *(999.9, 9999, 9999.9, 32767, 65535, 99999, 999999, 9999999),
)
#: What weather can be, and the key that names another unit. Pyranometers read a little below zero at night.
NATURE = {
    **dict.fromkeys(IRRADIANCES, (-50, 1800, "W/m2: set `irradiance_unit`")),
    "temp_air": (-70, 60, "deg C: set `temperature_unit`"),
    "wind_speed": (0, 75, "m/s: give its unit after its name, as in 'wind_speed (km/h)'"),
}
FAR_KM = 100
FAINT_DAYS = 7


def mask_sentinels(values: pd.DataFrame, role: str, source: Source, log: Log) -> pd.DataFrame:
    """Blank what the study lists as missing, and numbers such as -999 where they lie far from the column's others."""
    values = values.mask(values.isin(source.missing)) if source.missing else values
    masked, kept = [], []
    for name in [name for name, column in values.items() if np.isin(column.to_numpy(), SENTINELS).any()]:
        column = values[name]
        suspect = column.isin(SENTINELS)
        others = column[~suspect].dropna()
        for sentinel, count in column[suspect].value_counts().items():
            far = others.empty or not 2 * min(others.min(), 0) <= sentinel <= 1.5 * max(others.max(), 0)
            # Prices do spike to their caps.
            if far and not role.endswith("_prices"):
                values[name] = values[name].mask(column == sentinel)
                masked.append(f"{sentinel:.10g} in {quoted(name)} ({count} times)")
            elif far or count > 2 + 2 * others[others != 0].value_counts().to_numpy().max(initial=0):
                kept.append(f"{sentinel:.10g} in {quoted(name)} ({count} times)")
    if masked:
        log.warnings.append(f"taken to mean no value: {some(masked)}")
    if kept:
        log.warnings.append(f"taken as real: {some(kept)}. If that means no value, list it under `missing`")
    return values


def drop_empty_columns(values: pd.DataFrame, role: str, log: Log) -> pd.DataFrame:
    """Only weather other than ghi can be done without. Generation is judged once it is known what follows it."""
    empty = values.columns[values.isna().all() & (not role.startswith("generation"))]
    if len(empty) and (not role.startswith("weather") or "ghi" in empty):
        refuse_empty(values)
    if len(empty):
        log.notes.append(f"left out for having no values: {some(empty)}")
    return values.drop(columns=empty) if len(empty) else values


def refuse_empty(values: pd.DataFrame) -> None:
    if len(empty := values.columns[values.isna().all()]):
        raise Unreadable(f"there are no values under {some(map(quoted, empty))}. Fill them in, or set `ignore`")


def check_timing(recording: Recording, role: str, per_step: bool, log: Log) -> None:
    """`per_step`: the study or the header says that the values are energy per step."""
    time, step = recording.values.index, recording.step
    is_price = role.endswith("_prices")
    longest = HOUR if role.startswith("weather") else DAY if is_price else 4 * HOUR
    if step > longest:
        raise Unreadable(
            f"its step is {step / HOUR:g} hours, too long to show the course of a day: the most is {longest / HOUR:g}. "
            "If the time of day has a column of its own, name both with `time_columns`"
        )
    if step > HOUR and not is_price:
        log.warnings.append(f"its step is {step / HOUR:g} hours, which hides the peaks that storage would serve")
    if recording.typical_offset is not None:
        if len(time) * step > 367 * DAY:
            raise Unreadable("it holds more than a year, so it cannot be a `typical_year`")
    elif time[-1] - time[0] > MAX_DAYS * DAY:
        raise Unreadable(f"it runs from {time[0]:%Y-%m-%d} to {time[-1]:%Y-%m-%d}: the limit is {MAX_DAYS:,} days")
    if len(steps := np.unique(steps_in_force(recording))) > 1 and not per_step and not is_price:
        minutes = " and ".join(f"{60 * hours:g}" for hours in steps)
        log.warnings.append(
            f"its step changes between {minutes} minutes, and its values are taken as power. "
            "If they are energy per step, set `values`"
        )


def check_place(place: tuple[float, float] | None, site: Site, log: Log) -> None:
    if place:
        east_deg = ((place[1] - site.longitude + 180) % 360 - 180) * np.cos(np.radians(site.latitude))
        if (distance_km := 111 * np.hypot(place[0] - site.latitude, east_deg)) > FAR_KM:
            log.warnings.append(f"it is for {place[0]:g} N, {place[1]:g} E, about {distance_km:.0f} km from the site")


def within_nature(weather: pd.DataFrame, log: Log) -> pd.DataFrame:
    """Blank the odd impossible value. More than a few mean another unit."""
    checked = {}
    for name, column in weather.items():
        low, high, remedy = NATURE[name]
        outside = (column < low) | (column > high)
        if outside.any():
            example = f"{name} is {column[outside].iloc[0]:g} at {outside.idxmax():%Y-%m-%d %H:%M} UTC"
            if outside.sum() > max(2, 0.01 * column.count()):
                raise Unreadable(
                    f"{example}, one of {outside.sum()} values that cannot be {remedy}, "
                    "or list what stands for no value under `missing`"
                )
            log.warnings.append(f"{example}; such impossible values were taken as missing ({outside.sum()} in all)")
        checked[name] = column.mask(outside).clip(lower=0 if name in IRRADIANCES else None)
    return pd.DataFrame(checked)


def check_meters(hourly: pd.DataFrame, log: Log) -> None:
    """Each column is later scaled by its peak, so that peak must exist and be true."""
    size = hourly.abs()
    faults = []
    if len(dead := hourly.columns[size.max() == 0]):
        faults.append(f"{some(map(quoted, dead))}: every value is zero. Mend the column, or list it under `ignore`")
    change = hourly.diff()
    rises, falls = (change > 0).sum(), (change < 0).sum()
    if len(rising := hourly.columns[(falls <= 0.01 * rises) & (rises > 72)]):
        faults.append(
            f"{some(map(quoted, rising))}: the values only ever rise, resets aside, like a meter's register or a row "
            "number. Give power, or energy per step, or list the column under `ignore`"
        )
    if faults:
        raise Unreadable(*faults)
    if len(rising := hourly.columns[(falls <= 0.1 * rises) & (rises > 72)]):
        log.warnings.append(
            f"{some(map(quoted, rising))}: taken as power, but rising like a register with daily resets"
        )
    # In only a few days, a PV plant's register shows by standing still at night.
    elif len(rising := hourly.columns[(falls == 0) & (rises > 12) & ((change == 0).sum() > 12)]):
        log.warnings.append(f"{some(map(quoted, rising))}: taken as power, but rising like a meter's register")
    _warn_of_wrong_scale(size, log)


def _warn_of_wrong_scale(size: pd.DataFrame, log: Log) -> None:
    peak, daily = size.max(), size.resample("D").max()
    spiky = peak > 5 * size.where(size > 0).quantile(0.99, interpolation="lower")
    spiky |= peak > 2 * daily.apply(lambda peaks: peaks.nlargest(2).min())
    if len(names := peak.index[spiky]):
        peaks = some(f"{quoted(name)} at {size[name].idxmax():%Y-%m-%d %H:%M} UTC" for name in names)
        log.warnings.append(f"a lone peak, far above the other high values, sets the scale of {peaks}")
    faint = (daily.gt(0) & daily.lt(peak / 100)).to_numpy()
    spells = pd.DataFrame(run_lengths(faint) >= FAINT_DAYS, daily.index, daily.columns)
    if len(names := spells.columns[spells.any() & ~spiky]):
        listed = some(f"{quoted(n)} ({spells[n].sum()} days, from {spells[n].idxmax():%Y-%m-%d})" for n in names)
        log.warnings.append(f"the values stay under 1 % of the peak in {listed}. Does the unit change in the file?")


def mask_stuck(hourly: pd.DataFrame, stuck_hours: int | None, log: Log) -> pd.DataFrame:
    """Blank the spells in which a meter that otherwise moves stands still."""
    if stuck_hours is None:
        return hourly
    stuck = standing_still(hourly, stuck_hours)
    # Where standing still is the rule, it may be the truth, and there is little to fill from.
    flat = stuck.sum() > hourly.count() / 2
    if len(names := flat.index[flat]):
        log.warnings.append(
            f"{some(map(quoted, names))}: the value hardly ever changes, and was kept as real: "
            f"{_spells(stuck, names)}. If the meter was stuck or dead, empty those cells"
        )
    stuck.loc[:, flat] = False
    if len(names := stuck.columns[stuck.any()]):
        spells = _spells(stuck, names)
        log.warnings.append(f"taken as missing where stuck: {spells}. If that is real, set `stuck_hours: null`")
    return hourly.mask(stuck)


def _spells(stuck: pd.DataFrame, names: pd.Index) -> str:
    return some(f"{quoted(name)} ({stuck[name].sum()} h, from {stuck[name].idxmax():%Y-%m-%d})" for name in names)


def warn_of_steady_output(hourly: pd.DataFrame, stuck_hours: int | None, log: Log) -> None:
    """Plants do stand idle or run flat out for days, so their values are kept."""
    if stuck_hours is not None:
        steady = (standing_still(hourly, stuck_hours) & (hourly != 0)) | standing_still(hourly, 7 * stuck_hours)
        if len(names := steady.columns[steady.any()]):
            spells = some(f"{quoted(name)} from {steady[name].idxmax():%Y-%m-%d}" for name in names)
            log.warnings.append(f"the output stands still in {spells}. If the meter was stuck, empty those cells")


def standing_still(hourly: pd.DataFrame, least_hours: int) -> pd.DataFrame:
    """Which hours lie in a spell of one value, at least that long."""
    values = hourly.to_numpy()
    still = run_lengths(np.isclose(values[1:], values[:-1], rtol=1e-12, atol=0)) >= least_hours - 1
    return pd.DataFrame(np.pad(still, ((1, 0), (0, 0))) | np.pad(still, ((0, 1), (0, 0))), hourly.index, hourly.columns)


def names_as_measured(forecast: pd.Index, measured: pd.Index) -> pd.Index:
    """A forecast's column names in its measurements' letter case, once they are seen to be the same."""
    spelling = {name.casefold(): name for name in measured}
    names = forecast.map(lambda name: name if name in measured else spelling.get(name.casefold(), name))
    lacking, extra = measured.difference(names), names.difference(measured).union(names[names.duplicated()])
    if len(lacking) or len(extra):
        raise Unreadable(
            f"a forecast needs the columns of its measurements. It lacks {some(map(quoted, lacking)) or 'none'}, "
            f"and has {some(map(quoted, extra)) or 'none'} besides: pick and rename them with `columns`"
        )
    return names


def check_forecast(forecast: pd.DataFrame, measured: pd.DataFrame, log: Log) -> None:
    """A forecast in another unit or sign would show as a huge need for reserve."""
    ratio = forecast.abs().where(measured.notna()).mean() / measured.abs().where(forecast.notna()).mean()
    if len(off := ratio[(ratio > 3) | (ratio < 1 / 3)]):
        sizes = some(f"{quoted(name)} is {times:.3g} times" for name, times in off.items())
        raise Unreadable(f"on average {sizes} what was measured: give both in one unit")
    if len(opposed := measured.columns[(forecast * measured).sum() < 0]):
        raise Unreadable(f"{some(map(quoted, opposed))} has the opposite sign to what was measured")
    if len(off := ratio[(ratio > 1.5) | (ratio < 1 / 1.5)]):
        log.warnings.append(f"on average {some(map(quoted, off.index))} is far from what was measured")
