"""From the clock in a file to UTC, through both clock changes."""

import datetime as dt
import re
from zoneinfo import available_timezones

import numpy as np
import pandas as pd

from ess_pipeline.measurements.recording import HOUR, Log, Stamps, Unreadable, Zone, commonest_step, quoted
from ess_pipeline.measurements.stamps import OFFSET, Clock, offset_hours

NAMED_ZONES = {"CES?T|MES?Z": "Europe/Brussels", "EES?T": "Europe/Athens", "WES?T": "Europe/Lisbon"}
ZONE_TITLE = re.compile(r"\W*(?:time[ _]?zone|zeitzone|fuseau horaire|zona horaria)[\s:=]+(.+)", re.I)


def zone_in_name(name: str) -> Zone | None:
    """The zone that a column's name declares, as in 'Time (CET/CEST)', 'time_utc' or 'Date (UTC+1)'."""
    if found := re.search(rf"(?<![a-z])(?:UTC|GMT) ?({OFFSET})?(?![a-z])", name, re.I):
        return dt.timezone(dt.timedelta(hours=offset_hours(found[1] or "Z") or 0))
    zones = (zone for short, zone in NAMED_ZONES.items() if re.search(rf"(?<![a-z])({short})(?![a-z])", name, re.I))
    return next(zones, None)


def zone_in_titles(titles: tuple[str, ...], log: Log) -> Zone | None:
    """The zone of a title row such as 'Time zone: UTC'. Any vaguer word of a zone gets a warning."""
    for found in filter(None, map(ZONE_TITLE.fullmatch, titles)):
        if zone := re.fullmatch(rf"(UTC|GMT) ?({OFFSET})?|[A-Z]+(/[A-Z]+)?", found[1]) and zone_in_name(found[1]):
            return zone
        if "/" in found[1] and found[1] in available_timezones():
            return found[1]
    if vague := [title for title in titles if ZONE_TITLE.fullmatch(title) or zone_in_name(title)]:
        log.warnings.append(f"a title says {quoted(vague[0])}, but the site's clock was taken: set `timezone`")
    return None


def to_utc(clock: Clock, values: pd.DataFrame, zone: Zone, stamps: Stamps, log: Log) -> pd.DataFrame:
    """The rows that hold a value, by their stamps in UTC: sorted, and each only once."""
    filled = values.notna().any(axis="columns").to_numpy()
    time, offset = pd.DatetimeIndex(clock.time)[filled], pd.TimedeltaIndex(clock.offset)[filled]
    values, lines = values[filled], clock.time.index[filled]
    step = commonest_step(time)
    content = _fingerprints(values, time, offset)
    # At a clock change, some write an interval's end as the clock showed it, others as its start plus the step.
    shifts = (0 * step, step) if stamps == "end" else (0 * step,)
    readings = [_localise(time - shift, offset, content, zone) + shift for shift in shifts]
    utc = min(readings, key=lambda reading: reading.isna().sum() + _conflicts(reading, content).sum())
    if utc.hasnans:
        row = utc.isna().argmax()
        raise Unreadable(
            f"line {lines[row]}: {time[row]:%Y-%m-%d %H:%M} has a value, but clocks in {zone} skip that time. "
            f"Set `timezone` to the file's own: UTC, or {_standard_time(zone, time[row])} if it keeps winter time"
        )
    if (conflicts := _conflicts(utc, content)).any():
        row = conflicts.argmax()
        raise Unreadable(
            f"lines {lines[(utc == utc[row]).argmax()]} and {lines[row]} give different values for "
            f"{time[row]:%Y-%m-%d %H:%M}. Keep one, or give each meter a column of its own; "
            "if clocks went back then, set `timezone`"
        )
    _tell_of_repeated_hour(time[offset.isna()], zone, log)
    if repeats := utc.duplicated().sum():
        log.notes.append(f"dropped {repeats} rows that repeat another")
    return values.set_axis(utc.rename("time"))[~utc.duplicated()].sort_index()


def _fingerprints(values: pd.DataFrame, time: pd.DatetimeIndex, offset: pd.TimedeltaIndex) -> np.ndarray:
    """A hash of each row that may share its moment with another, and 0 for the rest."""
    mixed = offset.hasnans and offset.notna().any()
    shared = (time - offset.fillna(0 * HOUR)).duplicated(keep=False) | mixed
    content = np.zeros(len(time), dtype=np.uint64)
    content[shared] = pd.util.hash_pandas_object(values[shared] + 0.0, index=False, categorize=False)  # -0.0 is 0.0
    return content


def _localise(time: pd.DatetimeIndex, offset: pd.TimedeltaIndex, content: np.ndarray, zone: Zone) -> pd.DatetimeIndex:
    """NaT where the clock skips. Of two rows in the hour that it repeats, the earlier in the file is summer time."""
    summer = np.ones(len(time), dtype=bool)
    twice = _in_repeated_hour(time, zone) & offset.isna()
    rows = pd.Series(content[twice], np.flatnonzero(twice))[:: -1 if _share_rising(time) < 0.5 else 1]
    for _, same in rows.groupby(time[rows.index]):
        summer[same.index] = same == same.iloc[0] if same.nunique() > 1 else np.arange(len(same)) == 0
    local = time.tz_localize(zone, ambiguous=summer, nonexistent="NaT").tz_convert("UTC")
    return local.where(offset.isna(), (time - offset).tz_localize("UTC"))


def _in_repeated_hour(time: pd.DatetimeIndex, zone: Zone) -> np.ndarray:
    return time.tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward").isna()


def _share_rising(time: pd.DatetimeIndex) -> float:
    moves = np.diff(time.asi8)
    return (moves > 0).sum() / max((moves != 0).sum(), 1)


def _conflicts(utc: pd.DatetimeIndex, content: np.ndarray) -> np.ndarray:
    return utc.duplicated() & utc.notna() & ~pd.DataFrame({"time": utc, "content": content}).duplicated().to_numpy()


def _tell_of_repeated_hour(time: pd.DatetimeIndex, zone: Zone, log: Log) -> None:
    twice = time[_in_repeated_hour(time, zone)]
    if len(twice) and not twice.has_duplicates:
        log.warnings.append(
            f"clocks in {zone} went back on {twice[0]:%Y-%m-%d}, but the file has that hour only once. "
            "If its clock never changes, set `timezone`"
        )
    elif len(twice) and 0.1 < _share_rising(time) < 0.9:
        log.warnings.append(f"its rows are unsorted, so the hour repeated on {twice[0]:%Y-%m-%d} may be swapped")


def _standard_time(zone: Zone, moment: pd.Timestamp) -> str:
    hours = (moment - 24 * HOUR).tz_localize(zone).utcoffset() / HOUR
    return f"Etc/GMT{-int(hours):+d}" if hours % 1 == 0 else "a zone without summer time"
