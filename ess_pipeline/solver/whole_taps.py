"""Whole tap positions in the convex loop: when a tap is pinned, and where. See `model/taps.py`."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ess_pipeline.grid.jacobian import Jacobian, pattern_of
from ess_pipeline.model.ac import drawing, in_ac
from ess_pipeline.model.costs import drawn_mw
from ess_pipeline.model.limit import quantities
from ess_pipeline.model.limits import all_limits
from ess_pipeline.model.operation import Operation, with_steps
from ess_pipeline.model.problem import Problem, take
from ess_pipeline.model.sizes import Sizing


def first_pinned(problem: Problem, start: Operation, sizing: Sizing | None) -> np.ndarray:
    """[step, tap]: none, unless only curtailment can act, which hardly moves a tap changer that has a set-point."""
    network, none = problem.network, np.full((problem.steps, problem.network.circuit.taps), np.nan)
    if sizing or len(start.sites) or len(problem.inverter_nodes) or network.tap_changers.free:
        return none
    return pinned_at(problem, none, start, np.arange(problem.steps)) if network.plants.stiff.all() else none


def is_relaxed(problem: Problem, pinned: np.ndarray) -> np.ndarray:
    """[step]: its taps still move as if they had no steps."""
    return np.isnan(pinned[:, [each.taps[0] for each in problem.network.tap_changers.stepping]]).any(axis=1)


def is_unpinned(problem: Problem, pinned: np.ndarray, operation: Operation) -> np.ndarray:
    """[step]: it is relaxed, or a tap has left its pin."""
    ratios = operation.state[:, problem.network.tap_changers.first :]
    return is_relaxed(problem, pinned) | (np.abs(ratios - pinned) > 1e-6).any(axis=1)


def with_whole_taps(
    problem: Problem, operation: Operation, steps: np.ndarray, sizing: Sizing | None = None
) -> Operation:
    """In those steps, the tap changers follow their set-points, and each free one takes the position beside it that
    leaves the batteries less to mend. A `sizing` that has none yet may put them at any candidate."""
    changers = problem.network.tap_changers
    if not (len(steps) and (changers.stepping or changers.regulating)):
        return operation
    own, start = take(problem, steps), take(operation, steps)
    whole = _without_harmful_mvar(own, in_ac(own, start)[0])
    free = [each for each in changers.free if each.has_steps]
    is_between = np.abs(changers.at_nearest(start.state, free) - start.state).max(axis=1) > 1e-9
    buses = sizing.candidates.bus if sizing and operation.sites.empty else operation.sites.bus
    if is_between.any() and len(at := np.flatnonzero(is_between & (_effort_mw(own, whole, np.zeros(0)) > 0))):
        own, start, leverage, state = take(own, at), take(start, at), _leverage(problem, buses), whole.state[at]
        for each in free:
            sides = each.either_side(changers.ratio(start.state, each))
            tried = (replace(start, state=changers.moved(start.state, each, side)) for side in sides)
            below, above = (_effort_mw(own, in_ac(own, side, as_given=True)[0], leverage)[:, None] for side in tried)
            nearest = state[:, changers.first + each.taps]
            state = changers.moved(state, each, np.select([below < above, above < below], list(sides), nearest))
        whole = with_steps(whole, at, in_ac(own, replace(start, state=state))[0])
    return with_steps(operation, steps, whole)


def _without_harmful_mvar(problem: Problem, whole: Operation) -> Operation:
    """Mvar that help while a tap has no steps can push its busbar over to a position that is worse for the limits."""
    changers, no_leverage = problem.network.tap_changers, np.zeros(0)
    if not (changers.regulating and whole.battery_mva.imag.any()):
        return whole
    effort_mw = _effort_mw(problem, whole, no_leverage)
    if not len(steps := np.flatnonzero(effort_mw > 0)):
        return whole
    own, before = take(problem, steps), take(whole, steps)
    without = in_ac(own, drawing(own, before, drawn_mw(own.study, before) + 0j))[0]
    has_moved = np.abs(without.state - before.state)[:, changers.first :].max(axis=1) > 1e-6
    better = np.flatnonzero(has_moved & (_effort_mw(own, without, no_leverage) < effort_mw[steps]))
    return with_steps(whole, steps[better], take(without, better))


def pinned_at(problem: Problem, pinned: np.ndarray, whole: Operation, steps: np.ndarray) -> np.ndarray:
    """With the taps of those steps where `whole` has them."""
    changers, pinned = problem.network.tap_changers, pinned.copy()
    for each in changers.stepping:
        pinned[np.ix_(steps, each.taps)] = whole.state[np.ix_(steps, changers.first + each.taps)]
    return pinned


def _effort_mw(problem: Problem, operation: Operation, leverage: np.ndarray) -> np.ndarray:
    """[step]: about the power that would mend its limits."""
    values, effort_mw = quantities(problem, operation), np.zeros(problem.steps)
    for limit in all_limits(problem):
        if limit.kind == "voltage" and limit.part is not None and leverage.any():
            node = problem.network.parts[limit.part].nodes[limit.linear.indices]
            limit = replace(limit, worth_mw=1 / np.maximum(leverage[node], 1e-4 * leverage.max()))
        effort_mw += limit.priority * limit.worst_mw(limit.excess(values[limit.source]), limit.tolerance)
    return effort_mw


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
