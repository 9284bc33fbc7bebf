"""The periods in which an outage is operated. Each is a run of steps, and the timeline's first follows its last."""

import math
from collections.abc import Iterator

import numpy as np

from ess_pipeline.model.problem import Operating

#: About the longest that is solved in one piece.
PERIOD_DAYS = 15
#: What a step is part of. Each event that is kept in one piece has a higher number.
NOTHING, GAP, STRESS = range(3)


def next_stressed(is_stressed: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """For each of `steps`: the first stressed one from it on, or itself if there is none."""
    stressed = np.flatnonzero(is_stressed)
    return stressed[np.searchsorted(stressed, steps) % len(stressed)] if len(stressed) else steps


def hours_to_stress(problem: Operating, is_stressed: np.ndarray) -> np.ndarray:
    """[step]: until the next stressed step."""
    every = np.arange(problem.steps)
    return (next_stressed(is_stressed, every) - every) % problem.steps * problem.step_hours


def cut(part: np.ndarray, may_begin: np.ndarray, need_mwh: np.ndarray, lengths: range) -> list[np.ndarray]:
    """The steps of each period, from three arrays [step]. A run of `STRESS` is cut where the batteries need nothing,
    into pieces of those `lengths`. One that would be longer is cut where they need least, and a `GAP` evenly."""
    begins = part != np.roll(part, 1)
    origin = begins.argmax() if begins.any() else np.where(may_begin, need_mwh, np.inf).argmin()
    order, found = np.roll(np.arange(len(part)), -origin), list[np.ndarray]()
    for run in np.split(order, 1 + np.flatnonzero(begins[order[1:]])):
        if part[run[0]] == STRESS:
            found += _pieces(run, may_begin, need_mwh, lengths)
        elif part[run[0]] == GAP:
            found += np.array_split(run, math.ceil(len(run) / lengths.stop))
        elif part[run[0]] != NOTHING:
            found.append(run)
    return found


def longest_steps(problem: Operating) -> int:
    return round(24 * PERIOD_DAYS / problem.step_hours)


def _pieces(run: np.ndarray, may_begin: np.ndarray, need_mwh: np.ndarray, lengths: range) -> Iterator[np.ndarray]:
    while len(places := lengths.start + np.flatnonzero(may_begin[run[lengths.start :]])):
        at = places[need_mwh[run[places[: max(np.searchsorted(places, lengths.stop), 1)]]].argmin()]
        if need_mwh[run[at]] > 0 and len(run) < lengths.stop:
            break
        yield run[:at]
        run = run[at:]
    yield run
