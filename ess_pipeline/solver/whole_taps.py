"""Whole tap positions in the convex loop: when a tap is pinned, and where. See `model/taps.py`."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ess_pipeline.grid.jacobian import Jacobian, pattern_of
from ess_pipeline.model.ac import in_ac
from ess_pipeline.model.limit import quantities
from ess_pipeline.model.limits import all_limits
from ess_pipeline.model.operation import Operation, with_steps
from ess_pipeline.model.problem import Problem, take
from ess_pipeline.model.sizes import Sizing
from ess_pipeline.solver.state import IterationState


def with_whole_taps(
    problem: Problem, operation: Operation, steps: np.ndarray, sizing: Sizing | None = None
) -> Operation:
    """In those steps, each free tap takes the position beside it that leaves the batteries less to mend.

    A `sizing` that has none yet may put them at any candidate.
    """
    changers = problem.network.tap_changers
    if not len(steps := steps[~changers.is_whole(operation.state[steps])]):
        return operation
    own, start = take(problem, steps), take(operation, steps)
    buses = sizing.candidates.bus if sizing and operation.sites.empty else operation.sites.bus
    state, leverage = changers.whole(start.state), _leverage(problem, buses)
    if len(doubtful := np.flatnonzero(_effort_mw(own, replace(start, state=state), leverage) > 0)):
        tried, fractional = take(own, doubtful), take(start, doubtful)
        for each in changers.stepping:
            sides = each.either_side(changers.ratio(fractional.state, each))
            below, above = (
                _effort_mw(tried, replace(fractional, state=changers.moved(fractional.state, each, side)), leverage)
                for side in sides
            )
            nearest = state[doubtful][:, changers.first + each.taps]
            chosen = np.select([(below < above)[:, None], (above < below)[:, None]], list(sides), nearest)
            state[doubtful] = changers.moved(state[doubtful], each, chosen)
    return with_steps(operation, steps, in_ac(own, replace(start, state=state))[0])


def after_rounding(state: IterationState, problem: Problem, whole: Operation, steps: np.ndarray) -> IterationState:
    """With the free taps of those steps pinned where `whole` has them."""
    changers, pinned = problem.network.tap_changers, state.pinned.copy()
    for each in changers.stepping:
        pinned[np.ix_(steps, each.taps)] = whole.state[np.ix_(steps, changers.first + each.taps)]
    return replace(state, pinned=pinned)


def after_switching(
    state: IterationState, problem: Problem, before: np.ndarray, after: np.ndarray, holds: np.ndarray, fails: np.ndarray
) -> IterationState:
    """For a move between two states [step, state], in which tap changers with a set-point may have switched.

    The next move goes on from the new position. But one that switches back is pinned, to the position in which the
    step `holds`. So is one in a step that `fails` for good: to the position that it left, if it has left one.
    """
    changers, pinned, left = problem.network.tap_changers, state.pinned.copy(), state.left.copy()
    for each in (each for each in changers.regulating if each.has_steps):
        old, new = (own[:, changers.first + each.taps] for own in (before, after))
        last, is_open = left[:, each.taps], np.isnan(pinned[:, each.taps])
        has_switched, has_left = (np.abs(new - old) > 1e-6).any(axis=1, keepdims=True), np.isfinite(last)
        is_back = has_switched & (np.abs(new - last) < 1e-6).all(axis=1, keepdims=True)
        # Within one position, plants can still shift the voltage.
        may_gain = fails[:, None] & ~has_switched & (has_left | (not problem.network.plants.stiff.all()))
        choices = [pinned[:, each.taps], np.where(holds[:, None], new, old), np.where(has_left, last, new)]
        pinned[:, each.taps] = np.select([~is_open, is_back, may_gain], choices, np.nan)
        left[:, each.taps] = np.where(has_switched & ~holds[:, None] | has_switched & has_left, old, last)
    return replace(state, pinned=pinned, left=left)


def _effort_mw(problem: Problem, wanted: Operation, leverage: np.ndarray) -> np.ndarray:
    """[step]: about the power that would mend its limits."""
    operation, flowed = in_ac(problem, wanted)
    values, effort_mw = quantities(problem, operation), np.zeros(problem.steps)
    for limit in all_limits(problem):
        if limit.kind == "voltage" and leverage.any():
            node = problem.network.parts[limit.source].nodes[limit.linear.indices]
            limit = replace(limit, worth_mw=1 / np.maximum(leverage[node], 1e-4 * leverage.max()))
        effort_mw += limit.priority * limit.worst_mw(limit.excess(values[limit.source]), limit.tolerance)
    return np.where(flowed, effort_mw, np.inf)


def _leverage(problem: Problem, buses: pd.Series) -> np.ndarray:
    """[node]: the most pu by which an MVA moves its voltage, from one of those buses or from curtailed generation."""
    network, circuit = problem.network, problem.network.circuit
    at_sites = network.buses.node[network.buses.index.intersection(buses)]
    nodes = np.unique(np.concatenate([at_sites, problem.curtailable_nodes, problem.inverter_nodes]))
    if not len(nodes):
        return np.zeros(circuit.nodes)
    inputs = (np.eye(circuit.states) * ~circuit.given)[:, np.concatenate([nodes, circuit.nodes + nodes])]
    change = Jacobian(pattern_of(circuit), *circuit.terms(network.start[None])).solve(inputs[None])[0]
    return np.hypot(*np.hsplit(change[: circuit.nodes], 2)).max(axis=1)
