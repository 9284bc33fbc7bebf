"""One file's values at its own step, and the limits on what is read."""

from dataclasses import dataclass, field
from datetime import timezone
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

Stamps = Literal["start", "end", "instant"]
#: A name such as Europe/Zurich, or a fixed offset.
Zone = str | timezone

HOUR = pd.Timedelta(hours=1)
DAY = 24 * HOUR

MAX_FILE_BYTES = 1_000_000_000
MAX_ROWS = 3_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 120_000_000
MAX_DAYS = 11_000


class Unreadable(Exception):
    """The faults of the file being read, one per argument. The caller adds the file's name."""


@dataclass
class Log:
    """What there is to tell the user about one file."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Declared:
    """What a file says about itself. The study's keys come first."""

    zone: Zone | None = None
    stamps: Stamps | None = None
    typical: bool = False
    sampled_after: pd.Timedelta | None = None
    #: Latitude and longitude.
    place: tuple[float, float] | None = None
    #: The rows above the header, which may name a zone.
    titles: tuple[str, ...] = ()
    #: The values come from a model, so what looks like a faulty meter is meant.
    modelled: bool = False


@dataclass(frozen=True)
class Recording:
    #: Floats, with NaN for what is missing. The index is the file's stamps in UTC: sorted, and each only once.
    values: pd.DataFrame
    stamps: Stamps
    #: For a typical year, which stands for any year: how far the calendar of its months is ahead of UTC.
    typical_offset: pd.Timedelta | None = None
    #: Where the file declares it: the values are instants this long after their stamps, whatever `stamps` says.
    sampled_after: pd.Timedelta | None = None
    modelled: bool = False
    #: How long the file lists stamps with empty cells, before its first value and after its last.
    blank_ends: tuple[pd.Timedelta, pd.Timedelta] = (0 * HOUR, 0 * HOUR)
    #: By meter, the unit of power or energy in its header, in lower case.
    units: dict[str, str] = field(default_factory=dict)

    @cached_property
    def step(self) -> pd.Timedelta:
        return commonest_step(self.values.index)


def distances(time: pd.DatetimeIndex) -> np.ndarray:
    """The nanoseconds from each distinct stamp to the next later one."""
    between = np.diff(np.sort(time.dropna().as_unit("ns").asi8))
    return between[between > 0]


def commonest_step(time: pd.DatetimeIndex) -> pd.Timedelta:
    if (commonest := pd.Series(distances(time)).mode()).empty:
        raise Unreadable("it has values for fewer than two time stamps")
    return pd.Timedelta(commonest.iloc[0])


def check_size(rows: int, columns: int) -> None:
    for count, most, what in (
        (columns, MAX_COLUMNS, "columns"),
        (rows, MAX_ROWS, "rows"),
        (rows * columns, MAX_CELLS, "cells"),
    ):
        if count > most:
            raise Unreadable(f"it has more than {most:,} {what}, which is the limit")


def check_unpacked(size_bytes: int) -> None:
    if size_bytes > MAX_FILE_BYTES:
        raise Unreadable(f"it unpacks to more than {MAX_FILE_BYTES // 10**6:,} MB, which is the limit")


def quoted(cell: object) -> str:
    """A cell or a name for a message: on one line, and short."""
    text = str(cell)
    return repr(text if len(text) <= 60 else f"{text[:57]}...")
