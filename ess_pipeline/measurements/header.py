"""Where a table's values begin, and what the rows above them call its columns."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise

from ess_pipeline.measurements.columns import FORECAST
from ess_pipeline.measurements.numbers import NO_VALUE
from ess_pipeline.measurements.rows import Row
from ess_pipeline.measurements.stamps import COMPACT, is_stamp
from ess_pipeline.measurements.time_columns import TIME_NAME

UNIT = re.compile(
    r"|-|%|[\[(].*[\])]|[kMG]?(Wh?|VA|var|J)(\s?/\s?c?m\^?[2²])?|(°|deg ?)?[CFK]|m/s|km/h|.*/[kM]Wh", re.I
)
LIKE_A_NUMBER = re.compile(r"[-+−(]?[.,]?\d")


@dataclass(frozen=True)
class Header:
    names: list[str]
    #: By position: what a row of units says, and all that the header's rows call the column.
    units: dict[int, str] = field(default_factory=dict)
    aliases: dict[int, list[str]] = field(default_factory=dict)
    #: The rows above the names.
    above: list[list[str]] = field(default_factory=list)


def first_values(head: list[Row], time_columns: tuple[str, ...]) -> tuple[int, int] | None:
    """The first row of values, and the position of a cell in it that tells the time."""
    rows = [[cell.strip() for cell in cells] for _, cells in head]
    dated = Counter(n for cells in rows for n, cell in enumerate(cells) if len(cell) > 5 and is_stamp(cell))
    for position, _ in dated.most_common(1):
        for row, cells in enumerate(rows):
            others = [cell for cell in cells if not is_stamp(cell) and not re.fullmatch(NO_VALUE, cell)]
            # A line such as "Exported, 2024-01-31" has a date too, but a label and no number.
            if is_stamp(_at(cells, position)) and (not others or any(map(LIKE_A_NUMBER.match, others))):
                following = [is_stamp(_at(later, position)) for later in rows[row : row + 10]]
                if sum(following) > len(following) / 2 or sum(following) > 2:
                    while row and is_stamp(_at(rows[row - 1], position)):  # Those rows only lack their values.
                        row -= 1
                    return row, position
    # Time as plain numbers shows in the column's name, or else in a run of years or of dates without marks.
    wanted = [name.casefold() for name in time_columns] or ["year"]
    for row, cells in enumerate(rows[:-3]):
        for position in range(len(cells) * (len(cells) > 1)):
            above = [_at(earlier, position) for earlier in rows[max(row - 3, 0) : row]]
            named = any(name.casefold() in wanted or TIME_NAME.search(name) for name in above)
            pattern = r"\d.*" if named else rf"(19|20)\d\d|{COMPACT.pattern}"
            if all(re.fullmatch(pattern, _at(later, position)) for later in rows[row : row + 4]):
                return row, position
    return None


def read_header(top: list[list[str]], position: int, width: int) -> Header | None:
    """`top` are the rows above the values, which have `width` cells and their time at `position`."""
    while len(top) > 1 and top[-1][0].startswith("#") and len(top[-1]) < width:
        top = top[:-1]
    row = _names_row(top, position)
    if row is None:
        return None
    names, below = top[row], top[row + 1 :]
    first = row
    while first and len(top[first - 1]) == len(names) and not any(map(is_stamp, top[first - 1])):
        first -= 1
    stack = [cells for cells in top[first:] if any(cells[1:]) or cells is names]
    units = {n: unit for cells in below for n, unit in enumerate(cells) if unit}
    if below and (_has_repeats(names) or any(map(FORECAST.search, below[0]))):
        names = [f"{name} {_at(below[0], n)}".strip() for n, name in enumerate(names)]
    aliases = {n: [name, *filter(None, (_at(cells, n) for cells in stack))] for n, name in enumerate(names)}
    worded = [cells for cells in stack if not _only_units(cells, position)]
    if worded and (_has_repeats(top[row]) or _only_units(top[row], position)) and len(stack) > 1:
        units |= {n: unit for cells in stack if cells not in worded for n, unit in enumerate(cells) if unit}
        names = [
            _at(names, n) if n == position else name
            for n, name in enumerate(_distinct_names(worded, len(names), position))
        ]
    return Header(names, units, aliases, top[:row])


def _distinct_names(rows: list[list[str]], width: int, position: int) -> list[str]:
    """The first row that tells the columns apart, or else the rows that differ from column to column, joined."""
    others = [n for n in range(width) if n != position]
    for cells in rows:
        if len({_at(cells, n) for n in others} - {""}) == len(others):
            return [_at(cells, n) for n in range(width)]
    spread = []
    for cells in rows:  # A merged cell stands over the columns to its right.
        filled = [_at(cells, n) for n in range(width)]
        for before, n in pairwise(others):
            filled[n] = filled[n] or filled[before]
        spread.append(filled)
    telling = [cells for cells in spread if len({cells[n] for n in others}) > 1] or spread
    return [" ".join(filter(None, (cells[n] for cells in telling))) for n in range(width)]


def _has_repeats(cells: list[str]) -> bool:
    return len(set(filter(None, cells))) < len(list(filter(None, cells)))


def _only_units(cells: list[str], position: int) -> bool:
    return all(UNIT.fullmatch(cell) for n, cell in enumerate(cells) if n != position)


def _names_row(top: list[list[str]], position: int) -> int | None:
    """The last row that is neither units nor a second line of names."""
    for row in reversed(range(len(top))):
        cells, label = top[row], _at(top[row], position)
        if is_stamp(label):
            return None
        above = top[row - 1] if row else []
        names_above = len(above) >= len(cells) and all(above[1 : len(cells)]) and not any(map(is_stamp, above))
        second_line = TIME_NAME.search(_at(above, position)) and (not label or label[0].isdigit())
        if names_above and not TIME_NAME.search(label) and (second_line or _only_units(cells, position)):
            continue
        return row
    return None


def _at(cells: list[str], position: int) -> str:
    return cells[position] if position < len(cells) else ""
