"""Which columns of a table tell the time, and the stamps that they make together."""

import re
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from ess_pipeline.errors import some
from ess_pipeline.measurements import stamps
from ess_pipeline.measurements.names import words
from ess_pipeline.measurements.numbers import TEXT
from ess_pipeline.measurements.recording import DAY, HOUR, Unreadable, commonest_step, quoted
from ess_pipeline.measurements.stamps import COMPACT, STAMP, TIME_OF_DAY, YEARS, Clock, on_days, parse_stamps
from ess_pipeline.measurements.zone_names import offset_hours, zones_in_name

TIME_NAME = re.compile(r"(?<![a-z])(date|time|timestamp|datetime|datum|zeit|zeitstempel|fecha|mtu)(?![a-z])", re.I)
HOUR_NAME = re.compile(r"hour([ _]?ending)?|hr|he|stunde|heure|hora", re.I)
LOCAL_NAME = re.compile(r"lo[ck]al|ortszeit", re.I)
UTC_WORDS = {"utc", "gmt"}
ZONE_NAME = re.compile(r"\b(time zone|zeit zone|tz|offset|fuseau|zona horaria)\b")
DAY_NUMBER = re.compile(r"\d{5}[.,]\d+")
#: Hours of the day by their start and their end, as in `00 - 01` or `04_08`.
HOUR_SPAN = re.compile(r"([01]?\d|2[0-3])\s*[-–_]\s*(2[0-4]|[01]?\d)")
#: A column for one period of the day, as in `TP1` or `H24`.
PERIOD_NAME = re.compile(r"(?:[ts]?p|h[er]?|hour|period|interval|stunde|hora)?[ _]?(\d{1,3})", re.I)
#: The periods that a day may be counted in. The days of the clock changes have an hour's worth more or fewer.
PERIODS_PER_DAY = (24, 48, 96, 144, 288)


@dataclass(frozen=True)
class TimeColumns:
    """Positions in the table."""

    #: Columns of stamps or dates; or, `in_parts`, the year with the month and day or with the day of the year.
    dates: list[int]
    in_parts: bool = False
    #: The time of day as text, or its start and end; or as whole numbers: a period, or an hour and its minute.
    clocks: list[int] = field(default_factory=list)
    counters: list[int] = field(default_factory=list)
    zone: list[int] = field(default_factory=list)

    @property
    def all(self) -> list[int]:
        return [*self.dates, *self.clocks, *self.counters, *self.zone]


def find_dates(names: list[str], body: pd.DataFrame, allowed: list[int], chosen: bool) -> TimeColumns:
    """Among the `allowed` columns, which the user may have `chosen`."""
    titled = [n for n in allowed if TIME_NAME.search(" ".join(words(names[n])))]
    # Local time and its twin must both be seen, also where a spreadsheet has turned them into day numbers.
    twins = titled if any(LOCAL_NAME.search(names[n]) for n in titled) else []
    if dated := [n for n in allowed if _mostly(body[n], STAMP) or (n in twins and _mostly(body[n], DAY_NUMBER))]:
        return TimeColumns(dated)
    named = {names[n].casefold(): n for n in allowed}
    if {"year", "month", "day"} <= set(named):
        return TimeColumns([named[part] for part in ("year", "month", "day")], in_parts=True)
    if parts := _date_parts(body, allowed):
        return TimeColumns(parts, in_parts=True)
    compact = [n for n in allowed if _mostly(body[n], COMPACT) and body[n].nunique() > 1]
    if dated := (allowed if chosen else titled) or compact:
        return TimeColumns(([n for n in dated if n in compact] or dated)[:1])
    raise Unreadable(f"none of {some(map(quoted, names))} holds time stamps: name it with `time_columns`")


def with_time_of_day(found: TimeColumns, names: list[str], body: pd.DataFrame, allowed: list[int]) -> TimeColumns:
    """Adds the columns that go with dates which have no time of their own."""
    if _has_times(found, body):
        return found
    free = [n for n in allowed if n not in found.dates]
    if timed := [n for n in free if _mostly(body[n], TIME_OF_DAY) or _spans_hours(body[n])]:
        if len(timed) > 2:
            raise Unreadable("several columns hold a time of day: name the date's and the time's with `time_columns`")
        return replace(found, clocks=timed)
    numbers = {n: counted for n in free if (counted := _whole_numbers(body[n])) is not None}
    named = [n for n in numbers if HOUR_NAME.fullmatch(names[n])]
    hours = named[:1] or [n for n in numbers if _counts_a_day(numbers[n])]
    if len(hours) > 1:
        listed = some(quoted(names[n]) for n in hours)
        raise Unreadable(f"{listed} may each count the day: name the date's and the time's with `time_columns`")
    if hours and numbers[hours[0]].max() <= 25:
        minutes = [n for n in numbers if names[n].casefold() == "minute"]
        hours += minutes or [n for n in numbers if n == hours[0] + 1 and _counts_an_hour(numbers[n])]
    return replace(found, counters=hours)


def period_columns(found: TimeColumns, names: list[str], body: pd.DataFrame) -> dict[int, int]:
    """In a table with a row per day, the period of the day that each column holds."""
    periods = {n: int(named[1]) for n, name in enumerate(names) if (named := PERIOD_NAME.fullmatch(name))}
    numbers = np.array(sorted(periods.values()))
    if len(periods) < 23 or numbers.max() > 300 or not _counts_a_day(numbers):
        return {}
    return {} if _has_times(found, body) or date_texts(found, body)[0].duplicated().any() else periods


def _has_times(found: TimeColumns, body: pd.DataFrame) -> bool:
    """Whether the dates come with a time other than midnight."""
    sample = pd.concat([body[:300], body[:: max(len(body) // 997, 1)]], ignore_index=True)
    read = (STAMP.search(cell) for text in date_texts(found, sample) for cell in text.unique())
    return any(stamp and re.search("[1-9]", stamp["clock"] or "") for stamp in read)


def with_zone(found: TimeColumns, names: list[str], body: pd.DataFrame, free: list[int], home: str) -> TimeColumns:
    """Adds the columns that name a zone or an offset in every row. A region may be called WEST, too."""

    def is_zone(position: int) -> bool:
        named = bool(ZONE_NAME.search(" ".join(words(names[position]))))
        pattern = r"[\w/+:() .-]+" if named else r"(?!WEST$)(?:[A-Z]{3,4}(?:[-+][\d:]+)?|[A-Z]\w+/[\w/+-]+)"
        if not re.fullmatch(pattern, body[position].iloc[0]) or len(cells := body[position].unique()) > 4:
            return False
        return all(zones_in_name(cell, home) or (named and _zone_cell_hours(cell, home) is not None) for cell in cells)

    return replace(found, zone=[n for n in free if n not in found.all and is_zone(n)])


def date_texts(found: TimeColumns, body: pd.DataFrame) -> list[pd.Series]:
    texts = [body[n] for n in found.dates]
    if not found.in_parts:
        return [text if _mostly(text, STAMP) else stamps.numbers_as_stamps(text) for text in texts]
    if len(texts) == 2:
        days = pd.to_datetime(texts[0] + " " + texts[1], format="%Y %j", errors="coerce")
        return [days.astype("date32[pyarrow]").astype(TEXT).fillna("?")]
    return [texts[0] + "-" + texts[1] + "-" + texts[2]]


def read_clock(
    found: TimeColumns, names: list[str], body: pd.DataFrame, day_first: bool | None, home: str
) -> tuple[Clock, list[int]]:
    """The stamps, and the columns whose names describe them."""
    clocks = [parse_stamps(text, day_first, home) for text in date_texts(found, body)]
    used = found.dates + found.clocks + found.counters
    if found.counters:
        days = min(clocks, key=lambda each: each.time.iloc[0]).time
        clock = counted_periods(days, [body[n] for n in found.counters], home)
    elif len(clocks) == 1 or (len(found.clocks) == 1 and all(each.time.equals(clocks[0].time) for each in clocks)):
        clock = on_days(clocks[0].time, _time_of_day(body, found.clocks), home) if found.clocks else clocks[0]
    else:
        if len(found.clocks) == len(clocks):
            clocks = [on_days(days.time, body[n], home) for days, n in zip(clocks, found.clocks, strict=True)]
        # A column of dates alone adds nothing to one of stamps.
        timed = [at for at, each in enumerate(clocks) if (each.time != each.time.dt.normalize()).any()]
        timed = timed or list(range(len(clocks)))
        clock, chosen = _one_of([clocks[at] for at in timed], [names[found.dates[at]] for at in timed], home)
        at = timed[chosen]
        used = [found.dates[at], *found.clocks[at : at + 1]]
    return clock, used


def with_zone_cells(clock: Clock, cells: pd.Series, home: str) -> Clock:
    """For the stamps that have no offset of their own."""
    distinct = cells.unique().tolist()
    offset = stamps.durations(cells, lambda cell: _zone_cell_hours(cell, home), "h")
    if offset.hasnans and len(distinct) > 1:
        raise Unreadable(f"its rows are in the zones {some(map(quoted, distinct))}: give one clock throughout")
    if clock.offset.notna().any():
        return clock
    return replace(clock, offset=offset.set_axis(clock.time.index), label=distinct[0] if len(distinct) == 1 else "")


def _zone_cell_hours(cell: str, home: str) -> float | None:
    """Also a bare number of hours, minutes or seconds."""
    if re.fullmatch(r"[-+]?([1-9]\d*|0)(\.\d+)?", cell) and not re.fullmatch(r"[-+]1[0-4][03]0", cell):
        return next((float(cell) / unit for unit in (1, 60, 3600) if abs(float(cell)) <= 14 * unit), None)
    return offset_hours(cell, home)


def _mostly(text: pd.Series, pattern: re.Pattern[str]) -> bool:
    sample = text[:20].tolist()
    return sum(bool(pattern.fullmatch(cell)) for cell in sample) > min(len(sample) / 2, 2)


def _spans_hours(text: pd.Series) -> bool:
    spans = [HOUR_SPAN.fullmatch(cell) for cell in text[:20]]
    return {span and (int(span[2]) - int(span[1])) % 24 for span in spans} in ({1}, {4})


def _whole_numbers(text: pd.Series) -> np.ndarray | None:
    """The few distinct ones in a column. A repeated hour may have a mark."""
    if not _mostly(text, re.compile(r"\d{1,4}(\.0+)?")) or len(cells := text.unique()) > 1500:
        return None
    numbers = [found[1] for cell in cells if (found := re.fullmatch(r"(\d{1,4})(\.0+|\D{0,4})", cell))]
    return np.unique(np.array(numbers, int)) if len(numbers) >= len(cells) - 3 else None


def _date_parts(body: pd.DataFrame, allowed: list[int]) -> list[int]:
    """A column of years, and the neighbours that make the closest dates with it."""
    readings: list[tuple[pd.Timedelta, list[int]]] = []
    for at, year in enumerate(allowed):
        years = _whole_numbers(body[year]) if _mostly(body[year], re.compile(r"(19|20|21)\d\d")) else None
        if years is None or not np.isin(years, YEARS).all() or np.ptp(years) > 31:
            continue
        for moves in ((1, 2), (-1, -2), (-2, -1), (1,)):
            parts = [year, *(allowed[at + move] for move in moves if 0 <= at + move < len(allowed))]
            # The day of the year is tried last, since months would pass for it.
            is_due = len(parts) > len(moves) and (len(moves) > 1 or not readings)
            if is_due and all(_whole_numbers(body[n]) is not None for n in parts):
                text = date_texts(TimeColumns(parts, in_parts=True), body[parts].drop_duplicates())[0]
                dated = text[text.str[:4].str.isdigit() | (text == "?")]
                dates = pd.to_datetime(dated, format="%Y-%m-%d", errors="coerce")
                if dates.isna().sum() <= (len(moves) == 1):
                    readings.append((dates.max() - dates.min(), parts))
    return min(readings)[1] if readings else []


def _counts_a_day(numbers: np.ndarray) -> bool:
    """Periods from 0 or 1, or times of day such as 2330."""
    if numbers.max() > 2000:
        return numbers.max() <= 2400 and (numbers % 100 < 60).all() and len(np.unique(numbers // 100)) >= 24
    unbroken = numbers[0] <= 1 and np.ptp(numbers) == len(numbers) - 1
    return bool(unbroken) and any(abs(len(numbers) - count) <= count / 24 for count in PERIODS_PER_DAY)


def _counts_an_hour(numbers: np.ndarray) -> bool:
    """Minutes at even steps, or the quarters from 1."""
    step = 60 // len(numbers)
    minutes = len(numbers) * step == 60 and (np.diff(numbers) == step).all() and numbers[0] in (0, step / 2, step)
    return bool(minutes) or numbers.tolist() == [1, 2, 3, 4]


def counted_periods(dates: pd.Series, texts: list[pd.Series], home: str) -> Clock:
    """A day that counts more or fewer periods than 24 hours' counts the time since midnight, and not the clock's."""
    first, *second = (text.str.replace(r"\.0+$", "", regex=True).set_axis(dates.index) for text in texts)
    count = pd.to_numeric(first.astype(object), errors="coerce")
    quarters = bool(second) and set(second[0].unique()) == set("1234")
    if count.max() > 2000:
        return on_days(dates, first.str.rjust(4, "0"), home)
    if count.hasnans or (second and not quarters):
        return on_days(dates, first + ":" + (second[0].str.rjust(2, "0") if second else "00"), home)
    if quarters:
        count = 4 * (count - count.min()) + second[0].astype(int)
    step = DAY / min(PERIODS_PER_DAY, key=lambda periods: abs(periods - count.max()))
    from_one = bool(count.min() >= 1 and count.max() * step >= DAY)
    length = ((count + (not from_one)) * step).groupby(dates.to_numpy()).transform("max").set_axis(dates.index)
    if (late := length > DAY + HOUR).any():
        raise Unreadable(f"line {count[late].idxmax()}: a day has no period {count[late].max():g}")
    counted_from = dates.where(length != DAY)
    none = pd.Series(pd.NaT, dates.index, "timedelta64[ns]")
    if step == HOUR:  # Hours from 1 are the ends of their intervals.
        return Clock(dates + count * step, none, False, from_one, counted_from=counted_from)
    return Clock(dates + (count - from_one) * step, none, True, False, counted_from=counted_from)


def _time_of_day(body: pd.DataFrame, timed: list[int]) -> pd.Series:
    if _spans_hours(body[timed[0]]):
        return stamps.cell_by_cell(body[timed[0]], partial(HOUR_SPAN.sub, r"\1:00 - \2:00"), TEXT)
    if len(timed) == 1 and body[timed[0]].str.slice(-6).nunique() <= 2:
        return body[timed[0]]  # a dash before what hardly changes is an offset
    times = [stamps.cell_by_cell(body[n], partial(re.sub, r"(?<=\d)-(?=\d\d?:)", " - "), TEXT) for n in timed]
    if len(times) == 2 and (times[0] == times[1].shift()).sum() < (times[1] == times[0].shift()).sum():
        times.reverse()
    return times[0] if len(times) == 1 else times[0] + " - " + times[1]


def _one_of(clocks: list[Clock], names: list[str], home: str) -> tuple[Clock, int]:
    """Of several columns of stamps: those in UTC beside the local time, and the start of a start and an end."""
    local = [clock.time for clock, name in zip(clocks, names, strict=True) if LOCAL_NAME.search(name)]
    for at, clock in enumerate(clocks):
        # Under any name, a column is in UTC if that puts it on the local one.
        at_home = clock.time.dt.tz_localize("UTC").dt.tz_convert(home).dt.tz_localize(None)
        if not LOCAL_NAME.search(names[at]) and any(map(at_home.equals, local)):
            clocks[at] = replace(clock, offset=clock.offset.fillna(0 * HOUR))
    moments = [clock.time - clock.offset.fillna(0 * HOUR) for clock in clocks]
    exact = [at for at, clock in enumerate(clocks) if not clock.offset.hasnans or UTC_WORDS & set(words(names[at]))]
    shifts = [(moment - moments[0]).abs() for moment in moments]
    if all(shift.nunique() <= 4 and shift.max() <= 15 * HOUR for shift in shifts):
        chosen = exact or list(range(len(clocks)))
        first = min(chosen, key=lambda at: (moments[at] - moments[0]).median())
        lengths = {(moments[at] - moments[first]).median() for at in chosen}
        if all(moments[at].equals(moments[first]) for at in chosen):
            return clocks[first], first
        if lengths == {0 * HOUR, commonest_step(pd.DatetimeIndex(moments[first]))}:
            return replace(clocks[first], intervals=True), first
    raise Unreadable(f"columns {some(map(quoted, names))} all hold time stamps: choose one with `time_columns`")
