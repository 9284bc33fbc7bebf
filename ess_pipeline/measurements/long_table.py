"""A table with a row per meter and time, as one with a column per meter."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ess_pipeline.errors import some
from ess_pipeline.measurements.columns import value_columns
from ess_pipeline.measurements.numbers import is_words
from ess_pipeline.measurements.recording import Log, check_size, quoted

#: More rows than these repeat a time, and more than this share: the clock change alone cannot explain that.
FEWEST_REPEATS, LEAST_SHARE = 13, 0.02


@dataclass(frozen=True)
class Meter:
    name: str
    #: The table's column with its values, and its row for each row of times, or -1.
    column: int
    rows: np.ndarray


def widen(
    names: list[str], times: pd.DataFrame, body: pd.DataFrame, free: list[int], role: str, log: Log
) -> tuple[np.ndarray, list[Meter]] | None:
    """A row of the table for each time, or two for the hour that clocks repeat; and the meters.

    None if its `times` hardly repeat, or no `free` column tells their rows apart.
    """
    if role.endswith("_prices"):  # Auctions for hours and for quarter-hours share only the starts of their intervals.
        times = times.apply(lambda text: text.str.replace(" - .*", "", regex=True))
    moment = _codes(times)
    if _repeats(moment) <= max(FEWEST_REPEATS, LEAST_SHARE * len(body)) or not (keys := _keys(body, moment, free)):
        return None
    named = body[keys].apply(lambda text: text.str.replace("\N{NO-BREAK SPACE}", " "))
    meter = _codes(named)
    first_rows = np.unique(meter, return_index=True)[1]
    numeric = {n: names[n] for n in free if n not in keys and not is_words(body[n])}
    # A meter's number or rating stands in all its rows.
    varying = {n: names[n] for n in numeric if not body[n].array.equals(body[n].array[first_rows[meter]])}
    if not (columns := value_columns(role, varying) or value_columns(role, numeric)):
        return None

    turn = pd.Series(moment).groupby(moment * len(first_rows) + meter, sort=False).cumcount().to_numpy()
    slot = pd.factorize(moment * (turn.max() + 1) + turn)[0]
    time_rows = np.unique(slot, return_index=True)[1]
    check_size(len(time_rows), len(first_rows) * len(columns))
    rows = np.full((len(first_rows), len(time_rows)), -1, np.int32)
    rows[meter, slot] = np.arange(len(body))
    # Where only some meters repeat a time, the others keep their value, so that a doubled row is only a copy.
    again = np.flatnonzero(turn[time_rows] > 0)
    original = slot[np.unique(moment, return_index=True)[1]][moment[time_rows[again]]]
    rows[:, again] = np.where(rows[:, again] < 0, rows[:, original], rows[:, again])

    labels = [" ".join(filter(None, named.iloc[row])) for row in first_rows]
    told_by, values = (some(quoted(names[n]) for n in each) for each in (keys, columns))
    log.notes.append(f"it has a row per meter and time: the meter is in {told_by}, and its value in {values}")
    return time_rows, [
        Meter(label if len(columns) == 1 else f"{label} {names[column]}", column, own)
        for label, own in _without_tariffs(dict(zip(labels, rows, strict=True)), log).items()
        for column in columns
    ]


def _codes(columns: pd.DataFrame) -> np.ndarray:
    """A number from 0 for each distinct row, in the order in which they first come."""
    return columns.groupby(list(columns), sort=False).ngroup().to_numpy()


def _repeats(codes: np.ndarray) -> int:
    return len(codes) - int(codes.max()) - 1


def _keys(body: pd.DataFrame, moment: np.ndarray, free: list[int]) -> list[int]:
    """The fewest columns that tell the rows of one time apart. Words go before numbers."""
    most = 3 * np.bincount(moment).max()
    codes = {n: own for n in free if 0 < (own := body[n].factorize()[0]).max() < most}
    keys: list[int] = []
    known = moment
    candidates = sorted(codes, key=lambda n: not is_words(body[n]))
    while _repeats(known) > LEAST_SHARE * len(body):
        tried = {n: pd.factorize(known * most + codes[n])[0] for n in candidates if n not in keys}
        best = min(tried, key=lambda n: _repeats(tried[n]), default=None)
        if best is None or _repeats(tried[best]) > 0.75 * _repeats(known):
            break
        keys, known = [*keys, best], tried[best]
    return sorted(keys) if _repeats(known) < _repeats(moment) / 4 else []


def _without_tariffs(rows: dict[str, np.ndarray], log: Log) -> dict[str, np.ndarray]:
    """Registers such as `Import day` and `Import night`, which take turns again and again, are one meter."""
    by_stem: dict[str, list[str]] = {}
    for label in rows:
        by_stem.setdefault(label.rpartition(" ")[0] or label, []).append(label)
    joined = {}
    for name, labels in by_stem.items():
        present = np.array([rows[label] >= 0 for label in labels])
        turns = np.count_nonzero(np.diff(present[0]))
        if len(labels) > 1 and present.sum(axis=0).max() == 1 and turns > 2:
            joined[name] = np.max([rows[label] for label in labels], axis=0)
            log.notes.append(f"{some(map(quoted, labels))} take turns, and are read as one meter, {quoted(name)}")
        else:
            joined |= {label: rows[label] for label in labels}
    return joined
