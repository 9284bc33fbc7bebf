"""The order in which an outage's periods are solved. What a step needs depends only on the steps after it. So they go
from the last to the first, each for what the next one needs at its start."""

import numpy as np

from ess_pipeline.planning.dispatch import ENERGY_TOLERANCE_MWH

#: A period is solved again when the next one needs more, or less than it failed for. It has so many turns in all,
#: which ends a need that never does.
MOST_TURNS = 3


class Sweep:
    """Arrays are by period, and the first follows the last."""

    def __init__(self, is_exact: np.ndarray, sites: int) -> None:
        """A period that `is_exact` from the start does not overstate its need."""
        self.is_exact, self.turns = is_exact.copy(), np.zeros(len(is_exact), int)
        self.solved_for_mwh = np.zeros((2, len(is_exact), sites))

    def next(self, fails: np.ndarray, later_mwh: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The periods to solve now, if any, and the part of `later_mwh` [2, period, site] that they must leave."""
        more_mwh = later_mwh - self.solved_for_mwh
        is_outdated = (np.where(fails[:, None], np.abs(more_mwh), more_mwh) > ENERGY_TOLERANCE_MWH / 2).any(axis=(0, 2))
        waiting = np.where(self.turns > 0, is_outdated & (self.turns < MOST_TURNS), fails)
        keeps = later_mwh.any(axis=(0, 2))
        # No period is to fail for a need that a rough operation of the next one overstates.
        while (more := np.roll(waiting & keeps, 1) & ~self.is_exact & ~waiting).any():
            waiting |= more
        ready = np.flatnonzero(waiting & ~(keeps & np.roll(waiting, -1)))
        if waiting.all() and not len(ready):
            # Each waits for the next, so the one that leaves least begins, as if it left nothing. The lap goes on
            # with the one before.
            ready = np.lexsort((later_mwh.sum(axis=(0, 2)), -np.roll(self.turns, -1), self.turns))[:1]
            later_mwh = later_mwh * np.roll(self.is_exact, -1)[:, None]
        self.turns[ready] += 1
        self.is_exact[ready], self.solved_for_mwh[:, ready] = True, later_mwh[:, ready]
        return ready, later_mwh[:, ready]
