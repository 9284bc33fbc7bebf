"""A *slot* is an hour of the clock in a month. A battery's rules are the same in all its steps."""

from dataclasses import dataclass

import numpy as np

from ess_pipeline.measurements.calendar import clock_minutes
from ess_pipeline.model.problem import Reservation
from ess_pipeline.planning.case import Case

SLOTS = 12 * 24


@dataclass(frozen=True)
class Readiness:
    #: [2, slot, site]: the energy and the headroom to keep; and the MW that are free for charging and for discharging.
    kept_mwh: np.ndarray
    free_mw: np.ndarray
    #: The days that hold, but for which no such rule was found.
    unready: tuple[str, ...] = ()

    def __or__(self, other: "Readiness") -> "Readiness":
        """For both."""
        unready = tuple(sorted({*self.unready, *other.unready}))
        return Readiness(np.maximum(self.kept_mwh, other.kept_mwh), np.minimum(self.free_mw, other.free_mw), unready)

    @property
    def needed_mwh(self) -> np.ndarray:
        """[site]"""
        return self.kept_mwh.sum(axis=0).max(axis=0)


def slots_of(case: Case) -> np.ndarray:
    """[step]"""
    steps = case.profiles.steps
    return 24 * (steps.date.str[5:7].to_numpy(int) - 1) + clock_minutes(steps.time, case.study.site.timezone) // 60


def by_slot(case: Case, kept: Reservation | None, sites: int, rows: np.ndarray | slice = slice(None)) -> Readiness:
    """The most of what is `kept` in those of the case's steps, with no limit on power."""
    most_mwh = np.zeros((2, SLOTS, sites))
    for most, own in zip(most_mwh, (kept.energy_mwh, kept.headroom_mwh) if kept else (), strict=False):
        np.maximum.at(most, slots_of(case)[rows], own)
    return Readiness(most_mwh, np.full(most_mwh.shape, np.inf))
