"""The taps in the cone program.

A tap with steps first moves as if it had none, and is then *pinned* to a whole position. One with a set-point is no
decision: its busbar's voltage must stay so near to the set-point that no other position would be nearer.
"""

from collections.abc import Iterator
from itertools import product

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from ess_pipeline.grid.linearisation import every_step
from ess_pipeline.grid.network import Network
from ess_pipeline.grid.tap_changers import TapChanger, TapChangers
from ess_pipeline.model.controls import Controls
from ess_pipeline.model.elastic import ActiveRows
from ess_pipeline.model.grids import GridModel
from ess_pipeline.model.limit import Limit, select
from ess_pipeline.model.problem import Problem

#: How far a busbar stays from the voltage at which its tap would move, in pu, and that rule's priority beside a limit.
#: A real relay has about the first as its hysteresis, but a limit comes before it. The second is for rounding.
CLEARANCES = ((0.001, 0.2), (0.0001, 3.0))
SIDES = np.array([1, -1])


def tap_constraints(
    network: Network, controls: Controls, move: cp.Variable, state: np.ndarray, pinned: np.ndarray
) -> Iterator[cp.Constraint]:
    """`state` is the point's, and `pinned` [step, tap] has ln ratios, or NaN."""
    changers, unit = network.tap_changers, sp.eye_array(controls.width, format="csr")
    column = dict(zip(controls.taps, controls.columns["tap"], strict=True))
    #: Equations in the move, with their right sides; and the free taps, with how far each may move down and up.
    rows, sides, free, room = [], [], [], []

    def state_that(row: sp.csr_array, change: np.ndarray, chosen: np.ndarray) -> None:
        rows.append(every_step(row, controls.steps)[chosen])
        sides.append(change[chosen])

    for changer in (each for each in changers.each if each.taps[0] in column):
        now, given = state[:, changers.first + changer.taps], pinned[:, changer.taps]
        is_bounded = changer.is_free or changer.has_steps
        if not is_bounded:
            given = np.where(changers.is_at_its_end(state, changer)[:, None], now, given)
        is_given, leader = np.isfinite(given[:, 0]), unit[[column[changer.taps[0]]]]
        for at, tap in enumerate(changer.taps):
            state_that(unit[[column[tap]]], given[:, at] - now[:, at], is_given)
            state_that(unit[[column[tap]]] - leader, np.zeros(controls.steps), ~is_given & (at > 0))
        if is_bounded:
            free.append(every_step(leader, controls.steps)[~is_given])
            room.append((changer.ratios[[0, -1], :1] - now[:, 0])[:, ~is_given])
    if sum(map(len, sides)):
        yield sp.vstack(rows) @ move == np.concatenate(sides)
    if sum(each.size for each in room):
        change, (down, up) = sp.vstack(free) @ move, np.hstack(room)
        yield from (change >= down, change <= up)


def set_point_rows(problem: Problem, grids: dict[int, GridModel], state: np.ndarray) -> Iterator[ActiveRows]:
    """They steer the program, and are no limit of the plan."""
    changers = problem.network.tap_changers
    for changer, (source, grid) in product(changers.regulating, grids.items()):
        if changer.taps[0] not in grid.part.taps or changers.is_idle(changer):
            continue
        node = np.flatnonzero(grid.part.nodes == changer.node).repeat(2)
        for clearance_pu, priority in CLEARANCES[0 if changer.has_steps else -1 :]:
            limit = Limit(
                kind="set-point",
                source=source,
                labels=np.full(2, changer.name, object),
                linear=select(node, grid.part.circuit.quantities, SIDES),
                offset=-SIDES * changer.setpoint_pu,
                worth_mw=np.full(2, 5 * grid.part.size_mva),
                priority=priority,
            )
            if np.isfinite(room_pu := _room_pu(changers, changer, state, clearance_pu)).any():
                yield ActiveRows(problem, limit, np.isfinite(room_pu), grid, -room_pu)


def _room_pu(changers: TapChangers, changer: TapChanger, state: np.ndarray, clearance_pu: float) -> np.ndarray:
    """[step, side]: how far above and below the set-point its busbar may be."""
    if not changer.has_steps:
        return np.where(changers.is_at_its_end(state, changer)[:, None], np.inf, np.zeros(2))
    band_pu = changers.dead_band_pu(state, changer)
    # A busbar that is within the clearance already may stay there.
    off_pu = np.minimum(SIDES * (np.exp(state[:, [changer.node]]) - changer.setpoint_pu), 1.5 * band_pu)
    return np.max([band_pu - clearance_pu, band_pu / 2, off_pu], axis=0)
