"""Batteries through a long period, with the stored energy carried from step to step and from its end to its start.

Only the *active* days are solved, one straight after the other, since an idle battery keeps its energy. They are cut
into blocks that meet at given levels, so that the blocks can be solved side by side.
"""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from ess_pipeline.model.operation import Operation, with_steps
from ess_pipeline.model.problem import Levels, Operating, Reservation, take
from ess_pipeline.solver.batches import Solved, batch_length, operate, unpriced
from ess_pipeline.solver.stopping import Goal

#: Where a limit wants more energy across a seam or an idle spell, the seam opens and so many days on each side join.
REACH_DAYS = (1, 2, 4, 8, 16)
#: A seam is put where the batteries have least to do within so many hours.
CALM_HOURS = 8


def operate_chain(
    problem: Operating,
    start: Operation,
    active: np.ndarray,
    left_out: np.ndarray,
    stress_mw: np.ndarray,
    fill: np.ndarray,
    goal: Goal,
    threads: int,
    task: str,
    most_solves: int = 0,
) -> Solved:
    """The problem is one closed period, or days that each close. The arrays are [step].

    Steps that are not `active` stay as in `start`, where the cells are idle; those `left_out` never become active.
    `stress_mw` is how far a step is beyond its limits without them, and `fill` the share of their MWh to aim at.
    """
    active = (active | _is_crowded(problem, start, active)) & ~left_out
    kept = _kept_while_idle(problem, start, active)
    level_mwh = np.minimum(
        np.maximum(np.outer(fill, start.sizes[:, 0]), kept.energy_mwh), start.sizes[:, 0] - kept.headroom_mwh
    ).clip(0)
    is_seam, waiting = _seams(problem, start, active, stress_mw), active.copy()
    operation, converged, values, is_short = unpriced(start, np.ones(problem.steps, bool))
    for reach in (*REACH_DAYS, 0) if active.any() else ():
        own, rows = _blocks(replace(problem, reservation=problem.reservation and kept), active, is_seam, level_mwh)
        again = np.flatnonzero(np.isin(own.period, own.period[waiting[rows]]))
        solved = operate(take(own, again), take(operation, at := rows[again]), threads, task, goal, most_solves)
        operation, converged[at], values[at], is_short[at] = with_steps(operation, at, solved.operation), *solved[1:]
        before = np.roll(rows, 1)
        is_pinched = (is_seam[rows] | (before != (rows - 1) % problem.steps)) & (is_short[rows] | is_short[before])
        if not (reach and is_pinched.any() and problem.period_index[-1] == 0):
            break
        edges = np.concatenate([rows[is_pinched], before[is_pinched]])
        waiting = days_around(problem, edges, reach) & ~left_out
        is_seam[rows[is_pinched]], active = False, active | waiting
        kept = _kept_while_idle(problem, start, active)
    stored_mwh = np.where(active[:, None], operation.stored_mwh, kept.energy_mwh)[_next_active(problem, active)]
    return Solved(replace(operation, stored_mwh=stored_mwh), converged, values, is_short)


def days_around(problem: Operating, steps: np.ndarray, reach: int) -> np.ndarray:
    """[step]: its day is within so many days of one of `steps`."""
    return np.isin(
        problem.day_index, (np.unique(problem.day_index[steps])[:, None] + np.arange(-reach, reach + 1)) % problem.days
    )


def _next_active(problem: Operating, active: np.ndarray) -> np.ndarray:
    """[step]: the step at whose start its stored energy is set. A period with no active step has its first."""
    own = pd.Series(np.where(active, np.arange(problem.steps), np.nan)).groupby(problem.period_index)
    first = np.flatnonzero(problem.is_first)[problem.period_index]
    return own.bfill().fillna(own.transform("first")).fillna(pd.Series(first)).to_numpy(int)


def _kept_while_idle(problem: Operating, start: Operation, active: np.ndarray) -> Reservation:
    """The reservation, with an idle spell's highest in the step that ends it."""
    if problem.reservation is None:
        return Reservation(*np.zeros((2, *start.stored_mwh.shape)))
    ending, (energy_mwh, headroom_mwh) = _next_active(problem, active), np.zeros((2, *start.stored_mwh.shape))
    np.maximum.at(energy_mwh, ending, problem.reservation.energy_mwh)
    np.maximum.at(headroom_mwh, ending, problem.reservation.headroom_mwh)
    return Reservation(energy_mwh, headroom_mwh)


def _is_crowded(problem: Operating, start: Operation, active: np.ndarray) -> np.ndarray:
    """[step]: it is near a reservation, in an idle spell for which no one level will do."""
    if problem.reservation is None:
        return np.zeros(problem.steps, bool)
    kept = _kept_while_idle(problem, start, active)
    is_crowded = (kept.energy_mwh + kept.headroom_mwh > start.sizes[:, 0]).any(axis=1)[_next_active(problem, active)]
    is_kept = (problem.reservation.energy_mwh + problem.reservation.headroom_mwh).any(axis=1)
    return days_around(problem, np.flatnonzero(is_crowded & is_kept), 1)


def _seams(problem: Operating, start: Operation, active: np.ndarray, stress_mw: np.ndarray) -> np.ndarray:
    """[step]: a block begins with it. Each is the calmest midnight near its even share of the active steps."""
    rows, is_seam = np.flatnonzero(active), np.zeros(problem.steps, bool)
    count = math.ceil(len(rows) / max(batch_length(problem, start), 7 * 24 / problem.step_hours))
    if count < 2 or problem.period_index[-1] > 0:
        return is_seam
    count += count % 2
    window = round(2 * CALM_HOURS / problem.step_hours)
    stress = pd.Series(stress_mw[rows]).rolling(window, center=True, min_periods=1).sum().to_numpy()
    midnights = np.flatnonzero(np.diff(problem.day_index[rows], prepend=-1) != 0)
    place = midnights * count / len(rows)
    table = pd.DataFrame(
        {"block": place.round() % count, "off": np.abs(place - place.round()), "stress": stress[midnights]},
        rows[midnights],
    )
    is_seam[table[table.off < 0.3].sort_values(["stress", "off"]).drop_duplicates("block").index] = True
    return is_seam


def _blocks(
    problem: Operating, active: np.ndarray, is_seam: np.ndarray, level_mwh: np.ndarray
) -> tuple[Operating, np.ndarray]:
    """The problem of the active steps, with a period from each seam to the next; and those steps."""
    rows = np.flatnonzero(active)
    if is_seam.sum() < 2:
        return take(problem, rows), rows
    rows = np.roll(rows, -is_seam[rows].argmax())
    following = np.roll(rows, -1)
    levels = Levels(level_mwh[rows], np.where(is_seam[following, None], level_mwh[following], np.nan))
    return replace(take(problem, rows), period=np.cumsum(is_seam[rows]), levels=levels), rows
