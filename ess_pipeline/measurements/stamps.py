"""Time stamps as people write them."""

import datetime as dt
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import pandas as pd

from ess_pipeline.measurements.recording import DAY, Unreadable, quoted

YEARS = range(1900, 2200)
_MONTHS = "jan feb mar|mär|mrz apr may|mai jun jul aug sep oct|okt nov dec|dez"
_MONTH = rf"(?:{_MONTHS.replace(' ', '|')})[a-z]{{0,6}}\.?"
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)|\d{8}(?=[T :]\d)"
    rf"|\d\d?[-./ ]{{0,2}}{_MONTH}[-/ ]?(?:\d{{4}}|\d\d)|{_MONTH} \d\d?,? \d{{4}}"
)
_CLOCK = r"\d\d?[:h]\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]m)?"
#: Hours ahead of UTC, for the abbreviations that mean one thing only.
ABBREVIATIONS = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3},
    **{"EDT": -4, "MST": -7, "MDT": -6, "PDT": -7, "AEST": 10, "AEDT": 11},
}
OFFSET = r"[-+]\d\d?(?::?\d\d)?"
_ZONE = rf"\(?(?:(?:UTC|GMT)?{OFFSET}|[a-z]{{1,4}})\)?"
# Without spaces, "00:00-01:00" reads as an offset; `parse_stamps` tells the two apart.
STAMP = re.compile(
    rf"(?:[a-z]{{2,9}}\.?,? )??(?P<date>{_DATE})"
    rf"(?:(?:[T_:]|,? +)(?P<clock>{_CLOCK}|\d\d\.\d\d|\d{{4}}(?:\d\d)?) ?(?P<zone>{_ZONE})?"
    rf"(?P<until> ?(?:[-–/]|to) ?(?:(?:{_DATE})[T ])?{_CLOCK} ?(?:{_ZONE})?)?)?",
    re.I,
)
TIME_OF_DAY = re.compile(rf"{_CLOCK}(?: ?{_ZONE})?(?: ?[-–] ?{_CLOCK})?", re.I)


@dataclass(frozen=True)
class Clock:
    """Stamps as written, indexed by line."""

    #: Naive.
    time: pd.Series
    #: Ahead of UTC, NaT where the stamp does not say.
    offset: pd.Series
    #: Each stamp was an interval, of which `time` is the start.
    intervals: bool
    #: Midnight is written as the end of the day before.
    closes_days: bool


def is_stamp(cell: str) -> bool:
    return STAMP.fullmatch(cell) is not None


def offset_hours(zone: str) -> float | None:
    """'+05:30', 'UTC+1' or '(CEST)' as hours ahead of UTC."""
    zone = zone.strip("()").upper()
    if found := re.search(r"([-+])(\d\d??):?(\d\d)?$", zone):
        hours = int(found[2]) + int(found[3] or 0) / 60
        return None if hours > 14 else hours if found[1] == "+" else -hours
    return ABBREVIATIONS.get(zone)


def parse_stamps(text: pd.Series, day_first: bool | None) -> Clock:
    """Read a column of Python strings, indexed by line."""
    parts = text.str.extract(re.compile(f"^(?:{STAMP.pattern})$", re.I))
    _refuse(text, parts["date"].isna(), "is not a time stamp such as 2024-01-31 13:00")
    date = _dates(parts["date"], text, day_first)
    seconds = _each(parts["clock"].fillna("0:00"), _seconds)
    _refuse(text, seconds.isna(), "has no such time of day")
    intervals = bool(parts["until"].notna().all())
    if parts["zone"].nunique() > 12 and parts["zone"].str.fullmatch(r"-\d\d?:\d\d").all():
        intervals, parts["zone"] = True, None
    hours = _each(parts["zone"].fillna(""), offset_hours)
    unknown = hours.isna() & parts["zone"].notna()
    _refuse(text, unknown, "has a zone that is unknown or means several: write an offset such as +01:00")
    # Converting NaN makes pandas warn of an overflow now and then.
    offset = pd.to_timedelta(hours.fillna(0), unit="h").where(hours.notna())
    time = date + pd.to_timedelta(seconds, unit="s")
    # Some exports close a day with 00:00 under that same day's date.
    late = (seconds == 0) & (date == date.shift()) & (seconds.shift() >= 23 * 3600) & (date != date.shift(-1))
    if late.sum() == (seconds == 0).sum() and time.iloc[0] < time.iloc[len(time) // 2]:
        time, seconds = time.mask(late, time + DAY), seconds.mask(late, 86400)
    return Clock(time, offset, intervals, closes_days=bool((seconds == 86400).any()))


def numbers_as_stamps(text: pd.Series) -> pd.Series:
    """Spell out digits run together (202401311300), Unix time and Excel's day numbers. Other cells stay."""
    number = pd.to_numeric(text.str.replace(",", "."), errors="coerce")
    if text.str.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d(\d\d){0,3}").mean() > 0.5:
        return (text.str[:8] + "T" + text.str[8:].str.ljust(4, "0")).where(number.notna(), text)
    for low, high, unit, origin, zone in (
        (2e4, 8e4, "D", "1899-12-30", ""),
        (3e8, 5e9, "s", "unix", "Z"),
        (3e11, 5e12, "ms", "unix", "Z"),
    ):
        fits = number.between(low, high)
        if fits.mean() > 0.5:
            time = pd.to_datetime(number[fits], unit=unit, origin=origin).dt.round("min" if unit == "D" else "s")
            return text.mask(fits, time.dt.strftime(f"%Y-%m-%d %H:%M:%S{zone}"))
    return text


def _dates(dates: pd.Series, text: pd.Series, day_first: bool | None) -> pd.Series:
    distinct = dates.unique()
    orders = (True, False) if day_first is None else (day_first,)
    readings = [{date: _date(date, order) for date in distinct} for order in orders]
    best = min(readings, key=lambda reading: list(reading.values()).count(None))
    days = pd.to_datetime(dates.map(best))
    hint = "" if day_first is None else f" with `day_first: {str(day_first).lower()}`"
    _refuse(text, days.isna(), f"has no such date{hint}")
    # Nobody writes the month first with dots.
    if all(all(reading.values()) for reading in readings) and not all("." in date for date in distinct):
        _refuse(
            text, dates.map(best) != dates.map(readings[-1]), "may have the day or the month first: set `day_first`"
        )
    if _short_years(distinct) and days.max() - days.min() > 10 * len(distinct) * DAY:
        _refuse(text, days.notna(), "and the dates after it lie far apart: write the years with four digits")
    return days


def _short_years(dates: Iterable[str]) -> bool:
    return not any(re.search(r"\d{4}", date) for date in dates)


def _date(text: str, day_first: bool) -> dt.datetime | None:
    fields = [text[:4], text[4:6], text[6:]] if text.isdigit() else re.findall(r"\d+", text)
    if len(fields) == 2:
        month = next(n for n, names in enumerate(_MONTHS.split(), 1) if re.search(names, text, re.I))
        day, year = map(int, fields)
    elif len(fields[0]) == 4:
        year, month, day = map(int, fields)
    else:
        day, month, year = (int(fields[n]) for n in ((0, 1, 2) if day_first else (1, 0, 2)))
    if not re.search(r"\d{4}", text):
        year += 2000 if year < 70 else 1900
    try:
        return dt.datetime(year, month, day) if year in YEARS else None
    except ValueError:
        return None


def _seconds(clock: str) -> float | None:
    hour, minute, second = map(int, [*re.findall(r"\d\d?", clock), "0"][:3])
    if clock[-1] in "mM":
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + (12 if clock[-2] in "pP" else 0)
    total = 3600 * hour + 60 * minute + second + bool(re.search(r":\d\d[.,][5-9]", clock))
    return total if minute < 60 and second < 60 and total <= 86400 else None


def _each(text: pd.Series, read: Callable[[str], float | None]) -> pd.Series:
    return text.map({cell: read(cell) for cell in text.unique()}).astype(float)


def _refuse(text: pd.Series, wrong: pd.Series, cause: str) -> None:
    if wrong.any():
        row = wrong.to_numpy().argmax()
        raise Unreadable(f"line {text.index[row]}: {quoted(text.iloc[row])} {cause}")
