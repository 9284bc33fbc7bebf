"""The taps in the cone program.

A free tap is a decision within its range, until it is *pinned* to a whole position. One with a set-point is none: it
keeps its position, and the power flow then says whether it would have moved. Pinning that one keeps its busbar so near
to the set-point that it does not. Without steps it always is that near.
"""

from collections.abc import Iterator

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from ess_pipeline.grid.linearisation import every_step
from ess_pipeline.grid.network import Network
from ess_pipeline.model.controls import Controls
from ess_pipeline.model.limit import Limit, select

#: A pinned tap changer's busbar stays this far from the voltage at which it would move, in pu. A real one has about
#: that much hysteresis.
CLEARANCE_PU = 0.001
#: Leaving the set-point is worse than breaking a voltage limit, or the one would be traded for the other.
SET_POINT_PRIORITY = 3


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
        if not changer.is_free:
            given = np.where(np.isnan(given) & changers.is_at_its_end(state, changer)[:, None], now, given)
        is_given, leader = np.isfinite(given[:, 0]), unit[[column[changer.taps[0]]]]
        for at, tap in enumerate(changer.taps):
            own = unit[[column[tap]]]
            state_that(own, given[:, at] - now[:, at], is_given)
            if changer.has_steps and not changer.is_free:
                # It undoes what the plants do to the voltage above it.
                state_that(own - _port_voltage(network, controls, tap), np.zeros(controls.steps), ~is_given)
            elif at:
                state_that(own - leader, now[:, 0] - now[:, at], ~is_given)
        if changer.is_free:
            free.append(every_step(leader, controls.steps)[~is_given])
            room.append((changer.ratios[[0, -1], :1] - now[:, 0])[:, ~is_given])
    if sum(map(len, sides)):
        yield sp.vstack(rows) @ move == np.concatenate(sides)
    if sum(each.size for each in room):
        change, (down, up) = sp.vstack(free) @ move, np.hstack(room)
        yield from (change >= down, change <= up)


def set_point_limits(
    network: Network, grids: list[int], state: np.ndarray, pinned: np.ndarray
) -> Iterator[tuple[Limit, np.ndarray]]:
    """Each with the steps and sides in which it applies. They steer the program, and are no limit of the plan."""
    changers = network.tap_changers
    for changer in changers.regulating:
        applies = np.isfinite(pinned[:, changer.taps[0]]) | (not changer.has_steps)
        applies &= ~changers.is_at_its_end(state, changer)
        for source in (each for each in grids if changer.taps[0] in network.parts[each].taps and applies.any()):
            part = network.parts[source]
            half_pu = changer.setpoint_pu * changer.step * abs(changers.effect(changer)[changer.node]) / 2
            sides = np.array([1, -1])
            limit = Limit(
                kind="set-point",
                source=source,
                labels=np.full(2, changer.name, object),
                linear=select(np.flatnonzero(part.nodes == changer.node).repeat(2), part.circuit.quantities, sides),
                offset=-sides * changer.setpoint_pu - max(half_pu - CLEARANCE_PU, half_pu / 2),
                worth_mw=np.full(2, 5 * part.size_mva),
                priority=SET_POINT_PRIORITY,
            )
            yield limit, np.column_stack([applies, applies])


def _port_voltage(network: Network, controls: Controls, tap: int) -> sp.csr_array:
    """[1, control]: picks that of its grid, if it is at the port."""
    row = np.zeros((1, controls.width))
    for grid, column in zip(controls.below, controls.columns["port_voltage"], strict=False):
        part = network.parts[grid]
        row[0, column] = tap in part.taps[(own := part.circuit.tap[:, (part.circuit.ends == 0).any(axis=0)])[own >= 0]]
    return sp.csr_array(row)
