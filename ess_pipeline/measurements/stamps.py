"""Time stamps as people write them."""

import datetime as dt
import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from ess_pipeline.measurements.numbers import TEXT, matches, translated
from ess_pipeline.measurements.recording import DAY, HOUR, Unreadable, Zone, quoted
from ess_pipeline.measurements.zone_names import OFFSET, offset_hours, zones_in_name

#: pandas holds no duration of over 292 years.
YEARS = range(1900, 2180)
_MONTHS = "jan feb mar|mär|mrz apr may|mai jun jul aug sep oct|okt nov dec|dez"
_MONTH = rf"(?:{_MONTHS.replace(' ', '|')})[a-z]{{0,6}}\.?"
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)|\d{8}(?=[T :_-]\d|\d\d:\d\d)"
    rf"|\d\d?[-./ ]{{0,2}}{_MONTH}[-/ ]?(?:\d{{4}}|\d\d)|{_MONTH} \d\d?,? \d{{4}}"
)
_HALF_DAY = r" ?[ap]\.?m\.?"
_CLOCK = rf"(?:\d\d?[:h]\d\d(?::\d\d(?:[.,]\d+)?)?(?:{_HALF_DAY})?|\d\d?{_HALF_DAY})"
_ZONE = rf"\(?(?:(?:UTC|GMT)?{OFFSET}|[a-z]{{1,4}})\)?"
# Without spaces, "00:00-01:00" reads as an offset; `parse_stamps` tells the two apart.
# `_parts` needs it to match any digit where it matches one.
STAMP = re.compile(
    rf"(?:[a-z]{{2,9}}\.?,? )??(?P<date>{_DATE})"
    rf"(?:(?:[T_:]|,? +|(?<=\d{{8}})-?)(?P<clock>{_CLOCK}|\d\d\.\d\d|(?:\d\d){{1,3}}) ?(?P<zone>{_ZONE})?"
    rf"(?P<until> ?(?:[-–/]|to) ?(?:(?:{_DATE})[T ])?{_CLOCK} ?(?:{_ZONE})?)?)?",
    re.I,
)
#: A date, and perhaps its time, with no mark between the digits.
COMPACT = re.compile(r"(19|20)\d\d[01]\d[0-3]\d(\d\d){0,3}")
#: What tells the two hours apart when clocks go back, as in `2A:00` or `02:00*`. Under this share of the rows has one.
MARK, MOST_MARKED = re.compile(r"(?<=\d) ?(?:[A-Z]|\*+|#|')(?=:\d\d\b|$| ?[-–] )", re.I), 0.1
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
    #: The zone that every stamp names.
    label: str = ""
    #: The day's midnight, for the stamps that count the time since then and are not on the wall clock; else NaT.
    counted_from: pd.Series | None = None

    def rows(self, kept: np.ndarray) -> "Clock":
        counted_from = None if self.counted_from is None else self.counted_from[kept]
        return replace(self, time=self.time[kept], offset=self.offset[kept], counted_from=counted_from)

    def offsets_in(self, zone: Zone) -> pd.TimedeltaIndex:
        """The stamps' own, or those of the midnights that they count from."""
        offset = pd.TimedeltaIndex(self.offset)
        if self.counted_from is None:
            return offset
        midnight = pd.DatetimeIndex(self.counted_from)
        local = midnight.tz_localize(zone, ambiguous=np.ones(len(midnight), bool), nonexistent="shift_forward")
        return offset.where(offset.notna(), midnight - local.tz_convert(None))

    @staticmethod
    def joined(clocks: list["Clock"], lines_each: int) -> "Clock":
        """One after the other. The lines of each count from the next multiple of `lines_each`."""
        lines = np.concatenate([clock.time.index + at * lines_each for at, clock in enumerate(clocks)])
        midnights = [c.time.mask(c.time.notna()) if c.counted_from is None else c.counted_from for c in clocks]
        series = ([c.time for c in clocks], [c.offset for c in clocks], midnights)
        time, offset, counted_from = (pd.Series(np.concatenate(each), lines) for each in series)
        label = clocks[0].label if len({clock.label for clock in clocks}) == 1 else ""
        return Clock(time, offset, clocks[0].intervals, any(c.closes_days for c in clocks), label, counted_from)


def is_stamp(cell: str) -> bool:
    return STAMP.fullmatch(cell) is not None


def parse_stamps(text: pd.Series, day_first: bool | None, home: str) -> Clock:
    """Read a column of cells, indexed by line. Abbreviations are those of the `home` zone first."""
    parts = _parts(text)
    marked = (parts["date"].eq("") | parts["zone"].ne("")).to_numpy(bool)
    if 0 < marked.mean() < MOST_MARKED:
        bare = text[marked].astype(object).str.replace(MARK, "", regex=True).str.extract(f"^{STAMP.pattern}", re.I)
        tried = parts.copy()
        tried.iloc[marked] = bare.assign(zone="").fillna("")
        twice = tried.duplicated(["date", "clock"], keep=False).to_numpy()
        # An interval may also carry the mark on its end, just before the repeated hour.
        if bare["clock"].notna().all() and (twice[marked] | bare["until"].notna()).all():
            parts = tried
    _refuse(text, parts["date"].eq(""), "is not a time stamp such as 2024-01-31 13:00")
    date, clock = _dates(parts["date"], text, day_first), durations(parts["clock"], _seconds, "s")
    _refuse(text, clock.isna(), "has no such time of day")
    zones, intervals = parts["zone"], bool(parts["until"].ne("").all())
    if zones.nunique() > 12 and matches(zones, r"|-\d\d?:\d\d").all():
        zones, intervals = zones.str.slice(0, 0), True
    offset = durations(zones, lambda zone: offset_hours(zone, home), "h")
    label = f"({zones.iloc[0].strip('()')})" if zones.nunique() == 1 and zones.iloc[0] else ""
    unknown = offset.isna() & zones.ne("") & (not zones_in_name(label, home))
    _refuse(text, unknown, "has a zone that is unknown or means several: set `timezone` to a zone that uses it")
    # Some exports close a day with 00:00 under that same day's date.
    midnight = clock == 0 * HOUR
    late = midnight & (date == date.shift()) & (clock.shift() >= 23 * HOUR) & (date != date.shift(-1))
    if late.equals(midnight) and (date + clock).iloc[0] < (date + clock).iloc[len(date) // 2]:
        clock = clock.mask(late, DAY)
    return Clock(date + clock, offset, intervals, bool((clock == DAY).any()), label)


def on_days(days: pd.Series, times_of_day: pd.Series, home: str) -> Clock:
    return parse_stamps(days.astype("date32[pyarrow]").astype(TEXT) + " " + times_of_day.astype(TEXT), None, home)


def _parts(text: pd.Series) -> pd.DataFrame:
    """The groups of STAMP, or empty cells. One match serves all the cells that differ only in their digits."""
    shapes = translated(pa.array(text), b"123456789", b"000000000").dictionary_encode()
    found = (STAMP.fullmatch(shape) for shape in shapes.dictionary.to_pylist())
    kinds, spans = pd.Series([each.regs if each else ((0, 0),) * (STAMP.groups + 1) for each in found]).factorize()
    pieces = [
        pd.DataFrame({name: cells.str.slice(*spans[kind][group]) for name, group in STAMP.groupindex.items()})
        for kind, cells in text.reset_index(drop=True).groupby(kinds[shapes.indices])
    ]
    return pd.concat(pieces).sort_index().set_axis(text.index)


def numbers_as_stamps(text: pd.Series) -> pd.Series:
    """Spell out digits run together (202401311300), Unix time and Excel's day numbers. Other cells stay."""
    if (compact := matches(text, COMPACT.pattern)).mean() > 0.5:
        return (text.str[:8] + "T" + text.str[8:].str.ljust(4, "0")).where(compact, text)
    number = pd.to_numeric(text.str.replace(",", ".").astype(object), errors="coerce")
    for low, high, unit, origin, zone in (
        (2e4, 8e4, "D", "1899-12-30", ""),
        (3e8, 5e9, "s", "unix", "Z"),
        (3e11, 5e12, "ms", "unix", "Z"),
    ):
        fits = number.between(low, high)
        if fits.mean() > 0.5:
            time = pd.to_datetime(number[fits], unit=unit, origin=origin).dt.round("min" if unit == "D" else "s")
            return text.mask(fits, time.astype("timestamp[s][pyarrow]").astype(TEXT) + zone)
    return text


def _dates(dates: pd.Series, text: pd.Series, day_first: bool | None) -> pd.Series:
    codes, distinct = dates.factorize()
    orders = (True, False) if day_first is None else (day_first,)
    readings = [pd.DatetimeIndex([_date(date, order) for date in distinct]) for order in orders]
    days = min(readings, key=lambda reading: reading.isna().sum())
    hint = "" if day_first is None else f" with `day_first: {str(day_first).lower()}`"
    _refuse(text, days.isna()[codes], f"has no such date{hint}")
    # Nobody writes the month first with dots.
    if not any(reading.hasnans for reading in readings) and not all("." in date for date in distinct):
        _refuse(text, (days != readings[-1])[codes], "may have the day or the month first: set `day_first`")
    if not distinct.str.contains(r"\d{4}").any() and days.max() - days.min() > 10 * len(distinct) * DAY:
        _refuse(text, codes == 0, "and the dates after it lie far apart: write the years with four digits")
    return pd.Series(days[codes], text.index)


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
    hour, minute, second = map(int, [*re.findall(r"\d\d?", clock), "0", "0", "0"][:3])
    if half := re.search("[ap]", clock.casefold()):
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + (12 if half[0] == "p" else 0)
    total = 3600 * hour + 60 * minute + second + bool(re.search(r":\d\d[.,][5-9]", clock))
    return total if minute < 60 and second < 60 and total <= 86400 else None


def cell_by_cell(text: pd.Series, read: Callable[[str], object], dtype: object) -> pd.Series:
    """What `read` makes of each cell. One that comes again is not read again."""
    codes, distinct = text.factorize()
    return pd.Series(map(read, distinct), dtype=dtype).take(codes).set_axis(text.index)


def durations(text: pd.Series, read: Callable[[str], float | None], unit: str) -> pd.Series:
    return cell_by_cell(text, lambda cell: pd.Timedelta(read(cell), unit), "timedelta64[ns]")


def _refuse(text: pd.Series, wrong: pd.Series | np.ndarray, cause: str) -> None:
    if wrong.any():
        raise Unreadable(f"line {text.index[wrong.argmax()]}: {quoted(text.iloc[wrong.argmax()])} {cause}")
