"""What the study of a network's outages found. It is apart from `security.py`, which loads pandapower."""

from dataclasses import dataclass

import pandas as pd

from ess_pipeline.grid.change import Change
from ess_pipeline.model.problem import Held

#: What an outage `fails_by`. One that does both counts with the first.
LOST_LOAD, A_LIMIT = "lost load", "a limit"


@dataclass(frozen=True)
class Cover:
    #: A row per outage: the columns of `outages.csv`, and its worst `date`.
    table: pd.DataFrame
    changes: list[Change]
    #: By outage: whether it leaves a network to operate.
    leaves_a_grid: list[bool]
    #: None if no outage needs a battery.
    held: Held | None
    #: By outage, the nodes whose least size it sets.
    binding: dict[str, list[int]]
    #: For each outage that needs storage or fails: the sets of elements that would each end that, if reinforced.
    remedies: list[list[list[str]]]
    #: How many fail without storage.
    unaided: int

    @property
    def failing(self) -> int:
        return int((~self.table.holds).sum())
