"""Which cells tell the time, and which rows hold values."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ess_pipeline.errors import some
from ess_pipeline.measurements.cells import TIME_NAME, Cells
from ess_pipeline.measurements.columns import find_column
from ess_pipeline.measurements.numbers import ANY_NUMBER, is_words, matches
from ess_pipeline.measurements.recording import Log, Unreadable, commonest_step, quoted
from ess_pipeline.measurements.stamps import STAMP, TIME_OF_DAY, Clock, is_stamp, numbers_as_stamps, parse_stamps
from ess_pipeline.study.sources import Source

#: With this many times of day in its header, a table has a row per day.
DAY_ROW_COLUMNS = 20
HOUR_NAME = re.compile(r"hour([ _]?ending)?|hr|he|stunde|heure|hora", re.I)
MOST_TOTAL_ROWS = 6


@dataclass(frozen=True)
class Layout:
    clock: Clock
    #: The names of the columns that the stamps came from.
    time_name: str
    #: Every other column: its name, and its text by line.
    names: list[str]
    columns: list[pd.Series]
    units: list[str]


def arrange(cells: Cells, source: Source, log: Log) -> Layout:
    """One stamp per row, and the other columns beside it."""
    allowed = [find_column(name, cells.names) for name in source.time_columns] or list(range(len(cells.names)))
    named = {cells.names[n].casefold(): n for n in allowed}
    dated = [n for n in allowed if _mostly(cells.body[n], STAMP)]
    timed = [n for n in allowed if _mostly(cells.body[n], TIME_OF_DAY)]
    if not dated and {"year", "month", "day"} <= set(named):
        dated = [named[part] for part in ("year", "month", "day")]
        year, month, day = (_strings(cells.body[n]) for n in dated)
        texts = [(year + "-" + month + "-" + day).where(year.str.isdigit(), year)]
    elif dated:
        texts = [_strings(cells.body[n]) for n in dated]
    else:
        dated = [n for n in allowed if source.time_columns or TIME_NAME.search(cells.names[n])][:1]
        texts = [numbers_as_stamps(_strings(cells.body[n])) for n in dated]
    if not dated:
        raise Unreadable(f"none of {some(map(quoted, cells.names))} holds time stamps: name it with `time_columns`")
    body = _value_rows(cells, texts[0], dated[0], log)
    _check_unit_column(cells.names, body)
    clocks = [parse_stamps(text[body.index], source.day_first) for text in texts]
    clock, used = clocks[0], dated
    if (clock.time == clock.time.dt.normalize()).all() and len(clocks) == 1:
        dates = clock.time.dt.strftime("%Y-%m-%d ")
        if sum(bool(TIME_OF_DAY.fullmatch(name)) for name in cells.names) >= DAY_ROW_COLUMNS:
            return _unfold_days(cells.names, body, dates, dated, log)
        if found := _time_of_day(body, timed, named):
            clock, used = parse_stamps(dates + found[0], None), dated + found[1]
    elif len(clocks) > 1:
        clock = _one_of(clocks, [cells.names[n] for n in dated])
    others = [n for n in body if n not in used]
    return Layout(
        clock,
        " ".join(f"{cells.names[n]} {cells.units.get(n, '')}".strip() for n in used),
        [cells.names[n] for n in others],
        [body[n] for n in others],
        [cells.units.get(n, "") for n in others],
    )


def _strings(text: pd.Series) -> pd.Series:
    return text.astype(object)


def _mostly(text: pd.Series, pattern: re.Pattern[str]) -> bool:
    sample = text[:20].tolist()
    return sum(bool(pattern.fullmatch(cell)) for cell in sample) > min(len(sample) / 2, 2)


def _value_rows(cells: Cells, stamps: pd.Series, position: int, log: Log) -> pd.DataFrame:
    """The body without footers, totals, comments and repeats of the header."""
    body = cells.body
    stamped = stamps.map(lambda cell: cell[:1].isdigit() or is_stamp(cell)).astype(bool)
    if not stamped.any():
        raise Unreadable(f"column {quoted(cells.names[position])} holds no time stamps: set `time_columns`")
    if not stamped.all():
        rest = body[~stamped]
        skippable = (rest == cells.names).all(axis="columns") | rest[0].str.startswith("#")
        numeric = np.any([matches(rest[n], ANY_NUMBER) for n in rest], axis=0)
        inside = rest.index < stamps.index[stamped][-1]
        lost = ~skippable.to_numpy(bool) & (inside | (numeric & (numeric.sum() > MOST_TOTAL_ROWS)))
        if lost.any():
            line = rest.index[lost][0]
            raise Unreadable(f"line {line}: {quoted(stamps[line])} is not a time stamp, but lies among the values")
        log.notes.append(f"skipped lines without a time stamp: {some(rest.index)}")
        body = body[stamped]
    if cells.surplus is not None:
        surplus = cells.surplus[body.index]
        if (surplus > 0).any():
            raise Unreadable(
                f"line {(surplus > 0).idxmax()} has more cells than the header has names. "
                "A number with a comma needs quotation marks, or another `separator`"
            )
        if len(short := surplus.index[surplus < -_unnamed_at_end(cells.names)]):
            log.warnings.append(f"lines with fewer cells than the header, taken to lack the last ones: {some(short)}")
    return body


def _unnamed_at_end(names: list[str]) -> int:
    return next((n for n, name in enumerate(reversed(names)) if name), 0)


def _check_unit_column(names: list[str], body: pd.DataFrame) -> None:
    for position, name in enumerate(names):
        if name.casefold() in ("unit", "units", "einheit") and len(units := set(body[position]) - {""}) > 1:
            raise Unreadable(f"column {quoted(name)} changes between {some(sorted(units))}: use one unit throughout")


def _time_of_day(body: pd.DataFrame, timed: list[int], named: dict[str, int]) -> tuple[pd.Series, list[int]] | None:
    """The time of day where the date has a column of its own, and the columns that it took."""
    if len(timed) > 2:
        raise Unreadable("several columns hold a time of day: name the date's and the time's with `time_columns`")
    if timed:
        times = [_strings(body[n]).str.replace(r"(?<=\d)-(?=\d\d?:)", " - ", regex=True) for n in timed]
        if len(times) == 1 and body[timed[0]].str.slice(-6).nunique() <= 2:
            return _strings(body[timed[0]]), timed  # a dash before what hardly changes is an offset
        if len(times) == 2 and (times[0] == times[1].shift()).mean() < (times[1] == times[0].shift()).mean():
            times.reverse()
        return times[0] if len(times) == 1 else times[0] + " - " + times[1], timed
    for name, position in named.items():
        if HOUR_NAME.fullmatch(name):
            if "minute" not in named:
                return _strings(body[position]) + ":00", [position]
            minutes = _strings(body[named["minute"]]).str.zfill(2)
            return _strings(body[position]) + ":" + minutes, [position, named["minute"]]
    return None


def _one_of(clocks: list[Clock], names: list[str]) -> Clock:
    """Of several columns of stamps: the start of a start and an end, or any of those that mean the same."""
    moments = [clock.time - clock.offset.fillna(pd.Timedelta(0)) for clock in clocks]
    if all(moment.equals(moments[0]) for moment in moments):
        return clocks[0]
    if len(clocks) == 2:
        length = (moments[1] - moments[0]).median()
        # Local time beside UTC can be a step apart too.
        zoned = ["utc" in name.casefold() or "gmt" in name.casefold() for name in names]
        if abs(length) == commonest_step(pd.DatetimeIndex(moments[0])) and zoned[0] == zoned[1]:
            return replace(clocks[int(length < pd.Timedelta(0))], intervals=True)
    raise Unreadable(f"columns {some(map(quoted, names))} all hold time stamps: choose one with `time_columns`")


def _unfold_days(names: list[str], body: pd.DataFrame, dates: pd.Series, dated: list[int], log: Log) -> Layout:
    """A row per day and a column per time of day, as one meter. A label that all rows share names it."""
    steps = [n for n, name in enumerate(names) if TIME_OF_DAY.fullmatch(name)]
    lines = body.index.repeat(len(steps))
    stamps = pd.Series([date + names[n].replace("-", " - ").replace("  ", " ") for date in dates for n in steps], lines)
    values = pd.Series(body[steps].to_numpy(object).ravel(), lines, dtype=body[steps[0]].dtype)
    labels = [
        body[n].iloc[0]
        for n in body
        if n not in steps + dated and "unit" not in names[n].casefold() and is_words(body[n]) and body[n].nunique() == 1
    ]
    log.notes.append(f"it has a row per day, with {len(steps)} values each")
    return Layout(parse_stamps(stamps, None), names[dated[0]], [labels[0] if labels else "value"], [values], [""])
