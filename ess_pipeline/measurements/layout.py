"""From a table's cells to one stamp per row, with the other columns beside it."""

import re
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ess_pipeline.errors import some
from ess_pipeline.measurements.cells import Cells
from ess_pipeline.measurements.columns import find_column
from ess_pipeline.measurements.long_table import widen
from ess_pipeline.measurements.numbers import ANY_NUMBER, NO_VALUE, TEXT, is_words, matches
from ess_pipeline.measurements.recording import Log, Unreadable, quoted
from ess_pipeline.measurements.stamps import TIME_OF_DAY, Clock, is_stamp, on_days
from ess_pipeline.measurements.time_columns import (
    counted_periods,
    find_dates,
    period_columns,
    read_clock,
    with_time_of_day,
    with_zone,
    with_zone_cells,
)
from ess_pipeline.measurements.zone_names import zones_in_name
from ess_pipeline.study.sources import Source

#: With this many times of day in its header, a table has a row per day.
DAY_ROW_COLUMNS = 20
MOST_TOTAL_ROWS = 6
UNIT_NAME = re.compile(r"units?|uom|einheit|eenheid|unit[éà]|unidade?|currency|währung", re.I)
#: Of reserve: a direction, then the hours of the day (`POS_00_04`) or the number of its quarter-hour (`NEG_017`).
PRODUCT = r"(POS|NEG|NEGPOS)_(\d\d_\d\d|\d{3})"


@dataclass(frozen=True)
class Column:
    name: str
    #: By line.
    text: pd.Series
    #: What a row of units says, or else the column of units beside it. More than one is a fault.
    units: tuple[str, ...] = ()
    #: Its other names, in a header of several rows or above a long table's values.
    aliases: tuple[str, ...] = ()


@dataclass(frozen=True)
class Layout:
    clock: Clock
    #: The names of the columns that the stamps came from.
    time_name: str
    columns: list[Column]
    #: The entries of the study's `ignore` that have been dealt with.
    ignored: set[str] = field(default_factory=set)


def arrange(cells: Cells, source: Source, role: str, home: str, log: Log) -> Layout:
    """`home` is the zone that abbreviations are read in."""
    names, ignored = cells.names, {}
    for name in source.ignore:
        with suppress(Unreadable):  # It may be a meter of a long table.
            ignored[name] = find_column(name, names, cells.aliases)
    free = [n for n in range(len(names)) if n not in ignored.values()]
    allowed = [find_column(name, names, cells.aliases) for name in source.time_columns] or free
    found = find_dates(names, cells.body, allowed, bool(source.time_columns))
    body = _value_rows(cells, found.dates[0], log)
    if products := [n for n in allowed if matches(body[n][:20], PRODUCT).all()]:
        # The time stays in the product's column, and its direction gets a new one.
        parts, body = body[products[0]].str.partition("_"), body.copy()
        body[len(names)], body[products[0]] = parts[0], parts[2]
        free, names = [*free, len(names)], [*names, names[products[0]]]
    periods = period_columns(found, names, body)
    steps = list(periods) or [n for n, name in enumerate(names) if TIME_OF_DAY.fullmatch(name)]
    if len(steps) < DAY_ROW_COLUMNS:
        found = with_time_of_day(found, names, body, allowed)
    found = with_zone(found, names, body, free, home)
    free = [n for n in free if n not in found.all]

    # Stamps that `time_columns` left out tell no meters apart.
    unstamped = [n for n in free if not is_stamp(body[n].iloc[0])]
    long = widen(names, body[found.all], body, unstamped, role, log) if len(steps) < DAY_ROW_COLUMNS else None
    times, meters = (body[found.all].iloc[long[0]], long[1]) if long else (body, [])
    clock, used = read_clock(found, names, times, source.day_first, home)
    time_name = " ".join(f"{names[n]} {cells.units.get(n, '')}".strip() for n in used)
    if found.zone and not source.timezone and not zones_in_name(time_name, home):
        clock = with_zone_cells(clock, times[found.zone[0]], home)
    of_units = [n for n in free if UNIT_NAME.fullmatch(names[n])]

    def column(position: int, rows: np.ndarray | None = None, name: str | None = None) -> Column:
        units = (cells.units[position],) if position in cells.units else _units_beside(position, of_units, body, rows)
        aliases = tuple(cells.aliases.get(position, ())) if name is None else (names[position],)
        return Column(names[position] if name is None else name, _taken(body[position], rows), units, aliases)

    if meters:
        columns = [column(meter.column, meter.rows, meter.name) for meter in meters]
    elif len(steps) >= DAY_ROW_COLUMNS:
        labels = [body[n] for n in free if n not in steps + of_units]
        headings = [str(periods[n]) if periods else re.sub(" ?- ?", " - ", names[n]) for n in steps]
        clock, values = _unfolded(clock, headings, bool(periods), body[steps], home)
        log.notes.append(f"it has a row per day, with {len(steps)} values each")
        shared = [text.iloc[0] for text in labels if is_words(text) and text.nunique() == 1]
        columns = [replace(column(steps[0]), name=shared[0] if shared else "value", text=values, aliases=())]
    else:
        columns = [column(n) for n in free]
    return Layout(clock, time_name, columns, set(ignored))


def _taken(text: pd.Series, rows: np.ndarray | None) -> pd.Series:
    """Those rows, with their lines. Row -1 is an empty cell."""
    if rows is None:
        return text
    return pd.Series(text.array.take(rows, allow_fill=True, fill_value=""), text.index[rows])


def _units_beside(position: int, columns: list[int], body: pd.DataFrame, rows: np.ndarray | None) -> tuple[str, ...]:
    """Those in the next column of units, or else in the last one."""
    if not columns:
        return ()
    nearest = next((n for n in columns if n > position), columns[-1])
    return tuple(sorted(unit for unit in _taken(body[nearest], rows).unique() if not re.fullmatch(NO_VALUE, unit)))


def _value_rows(cells: Cells, position: int, log: Log) -> pd.DataFrame:
    """The body without footers, totals, comments and repeats of the header."""
    body, stamps = cells.body, cells.body[position]
    stamped = matches(stamps, r"\d.*") & ~matches(stamps, r"\d+ [A-Za-z]+")  # A footer may count "97 lines".
    stamped[~stamped] = [is_stamp(cell) for cell in stamps[~stamped].tolist()]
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
    surplus = pd.Series(cells.surplus, dtype=int).loc[lambda each: each.index.isin(body.index)]
    if (surplus > 0).any():
        raise Unreadable(
            f"line {(surplus > 0).idxmax()} has more cells than the header has names. "
            "A number with a comma needs quotation marks, or another `separator`"
        )
    unnamed_at_end = next((n for n, name in enumerate(reversed(cells.names)) if name), 0)
    if len(short := surplus.index[surplus < -unnamed_at_end]):
        log.warnings.append(f"lines with fewer cells than the header, taken to lack the last ones: {some(short)}")
    return body


def _unfolded(days: Clock, steps: list[str], counted: bool, values: pd.DataFrame, home: str) -> tuple[Clock, pd.Series]:
    """A row per day and a column per step, as one meter. A day has as many `counted` periods as it fills."""
    cells = pd.Series(values.to_numpy(object).ravel(), values.index.repeat(len(steps)), TEXT)
    dates, times = days.time.repeat(len(steps)), pd.Series(steps * len(values), cells.index, TEXT)
    if not (filled := ~matches(cells, NO_VALUE)).any():
        raise Unreadable("it has a row per day, but no values")
    clock = counted_periods(dates[filled], [times[filled]], home) if counted else on_days(dates, times, home)
    return replace(clock, label=days.label), cells[filled] if counted else cells
