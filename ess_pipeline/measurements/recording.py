"""One file's values at its own step, and the limits on what is read."""

from dataclasses import dataclass, field
from typing import Literal

import pandas as pd

Stamps = Literal["start", "end", "instant"]

HOUR = pd.Timedelta(hours=1)

MAX_FILE_BYTES = 1_000_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 120_000_000
MAX_DAYS = 11_000


class Unreadable(Exception):
    """A fault in the file being read. The reader adds the file's name; `{key}` stands for its key in the study."""


@dataclass
class Log:
    """What there is to tell the user about one file."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Recording:
    #: Floats, with NaN for what is missing. The index is the file's stamps in UTC: sorted, and each only once.
    values: pd.DataFrame
    stamps: Stamps
    #: The months come from different years, and stand for any year.
    typical: bool = False
    #: From a stamp to the moment that its irradiance belongs to, where the file declares one.
    delay: pd.Timedelta = 0 * HOUR

    @property
    def step(self) -> pd.Timedelta:
        """The commonest distance between two stamps."""
        return self.values.index.to_series().diff().mode().iloc[0]
