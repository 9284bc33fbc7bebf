"""Where a broken limit is best relieved, and by how many MW or Mvar there."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ess_pipeline.grid.linearisation import Sensitivities, linearise, pick
from ess_pipeline.grid.tap_changers import FOLLOWS
from ess_pipeline.model.ac import in_ac
from ess_pipeline.model.limit import VOLTAGE_TOLERANCE_PU, Limit, own_quantities
from ess_pipeline.model.operation import Operation, with_steps
from ess_pipeline.model.problem import Problem, take
from ess_pipeline.planning.corrective import flows
from ess_pipeline.planning.tap_changers import ratios_within_limits

#: Losses make a feeder's far end a little better. A bus with this share of the best one's effect is as good.
AS_GOOD = 0.85
#: The secant method takes so many power flows. Power that then leaves more than this share of the excess is no remedy.
SECANTS, LEFT_SHARE = 4, 0.02


def with_one_side_broken(problem: Problem, operation: Operation) -> Operation:
    """Where the voltages spread too far for a free tap, it holds the limit that is nearer to its busbar's voltage. The
    whole excess is then at the far end, where it can be mended."""
    network, changers = problem.network, problem.network.tap_changers
    for each in 2 * changers.free:
        state, effect = operation.state, changers.effect(each)
        least, most = ratios_within_limits(network, problem.study.limits, state, each, VOLTAGE_TOLERANCE_PU)
        if len(steps := np.flatnonzero(least > most)):
            nodes = network.buses.node[np.abs(effect[network.buses.node]) > FOLLOWS]
            rise = state[steps][:, nodes] - state[steps][:, [each.node]]
            holds_the_least = (rise.max(axis=1) > -rise.min(axis=1)) == (effect[each.node] > 0)
            ratio = np.where(holds_the_least, least[steps] + each.step / 2, most[steps] - each.step / 2)
            moved = replace(take(operation, steps), state=changers.moved(state[steps], each, each.nearest(ratio)))
            operation = with_steps(operation, steps, flows(take(problem, steps), moved).operation)
    return operation


def relief(problem: Problem, operation: Operation, limit: Limit, items: np.ndarray) -> np.ndarray:
    """[step, bus]: by how much a MW (real) and a Mvar (imaginary) injected lessen the excess of that step's item."""
    network, steps = problem.network, np.arange(len(items))
    if limit.part is None:
        # What is injected anywhere, a plant need not give.
        factor = limit.linear[items].sum(axis=1).conj()
        return np.outer(factor, np.ones(len(network.buses)))
    part, point = network.parts[limit.part], linearise(network, operation.state)[limit.part]
    weights = pick(limit.linear, steps, items, len(items))
    if limit.norm is not None:
        norm = pick(limit.norm, steps, items, len(items))
        weights = weights + norm * np.exp(-1j * np.angle(norm @ (point.own + point.mutual).ravel()))[:, None]
    model = Sensitivities(part.circuit, point)
    by_node = np.zeros((len(items), network.circuit.nodes), complex)
    by_node[:, part.nodes] = model.nodal_values((weights @ model.slopes).sum(axis=0).real.reshape(len(items), -1))
    for below in network.parts[1:] if part.port < 0 else ():
        by_node[:, below.nodes] = by_node[:, [below.port]]
    return by_node[:, network.buses.node]


def best_bus(problem: Problem, limit: Limit, item: int, effect: np.ndarray) -> int:
    """Its place among the buses: of those with as good an `effect` [bus], the element's own, or else the nearest."""
    is_good = (size := np.abs(effect)) >= AS_GOOD * size.max()
    is_own = problem.network.buses.node.isin(_own_nodes(problem, limit, item)).to_numpy()
    if (is_good & is_own).any():
        return int(np.argmax(size * is_own))
    return int(np.argmin(np.where(is_good, size, np.inf)))


def _own_nodes(problem: Problem, limit: Limit, item: int) -> np.ndarray:
    network, alike = problem.network, np.flatnonzero(limit.labels == limit.labels[item])
    used = (limit.linear if limit.norm is None else limit.norm)[alike].indices
    if limit.part is None:
        return network.plants.node.to_numpy()[used % len(network.plants)]
    part = network.parts[limit.part]
    node_of = pd.Series(np.concatenate([np.arange(part.circuit.nodes), part.circuit.ends.ravel()]))
    return part.nodes[node_of.reindex(used).dropna().astype(int)]


def mending_power(
    problem: Problem, operation: Operation, limit: Limit, items: np.ndarray, nodes: np.ndarray, effect: np.ndarray
) -> np.ndarray:
    """[2, step]: the MW alone, and the Mvar alone, at each step's node that end its item's excess, with the taps where
    they are. NaN where none do. `effect` [step] is the `relief` there."""
    twice, units = np.tile(np.arange(problem.steps), 2), np.repeat([1, 1j], problem.steps)
    problem, operation, rows = take(problem, twice), take(operation, twice), np.arange(len(twice))

    def excess(power: np.ndarray) -> np.ndarray:
        injection_mva = problem.injection_mva.copy()
        injection_mva[rows, nodes[twice]] += units * power
        own = replace(problem, injection_mva=injection_mva)
        eased, flowed = in_ac(own, operation, as_given=True)
        after = replace(limit, applies=None).excess(own_quantities(own, eased)[limit.source])
        return np.where(flowed, after[rows, items[twice]], np.nan)

    slope, most = np.concatenate([effect.real, effect.imag]), 2 * problem.network.parts[0].size_mva
    power, left = np.zeros(len(rows)), (first := excess(np.zeros(len(rows))))
    way = np.sign(slope)
    with np.errstate(divide="ignore", invalid="ignore"):
        for _ in range(SECANTS):
            more = np.nan_to_num(left / slope).clip(-most, most)
            power, before, left = power + more, left, excess(power + more)
            slope = np.where(np.abs(more) > 1e-9, (before - left) / more, slope)
    is_mended = (np.abs(left) <= LEFT_SHARE * first) & (power * way > 0)
    return np.where(is_mended, power, np.nan).reshape(2, -1)
