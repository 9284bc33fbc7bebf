"""Corrective action: what keeps a step within its limits.

The cheap actions are tried first, each in AC: the tap changers alone, curtailing all, and moves of plants and taps.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ess_pipeline.grid.network import Network
from ess_pipeline.grid.power_flow import near_power_flow
from ess_pipeline.grid.tap_changers import PowerFlow
from ess_pipeline.model.ac import in_ac
from ess_pipeline.model.in_force import widened_by
from ess_pipeline.model.limit import quantities
from ess_pipeline.model.limits import all_limits
from ess_pipeline.model.operation import Operation, with_steps
from ess_pipeline.model.problem import Operating, Problem, join, take
from ess_pipeline.planning.tap_changers import with_taps_moved
from ess_pipeline.solver.batches import operate
from ess_pipeline.solver.stopping import Goal

#: An action aims this far inside the limits, in pu and in % of a rating, so that it holds in spite of its linear model.
MARGIN_PU, MARGIN_PERCENT = 0.002, 1.0
MOVES = 2
#: An excess of this share of the network's size. In a network of one grid, it is a voltage 0.2 pu beyond its limit.
HOPELESS_SHARE = 1.0
#: Within so many pu of a voltage limit, or this share of a rating, a step is near a limit.
NEAR = {"voltage": 0.005, "loading": 0.05}
NODE_STEPS_AT_ONCE = 40_000
#: Where a day cannot hold, one near voltage collapse would take many more to fail the least.
MOST_SOLVES = 10


@dataclass(frozen=True)
class Flows:
    operation: Operation
    #: [step]: whether it has a power flow, and its excess over the limits. One without counts with all its demand.
    flowed: np.ndarray
    excess_mw: np.ndarray
    #: [step]: its highest loading, in percent; and whether it is near a limit or beyond.
    loading: np.ndarray
    is_near: np.ndarray

    def is_hopeless(self, network: Network) -> np.ndarray:
        """[step]: it is too far beyond its limits for plants and taps."""
        return ~self.flowed | (self.excess_mw > HOPELESS_SHARE * network.parts[0].size_mva)


def flows(problem: Problem, wanted: Operation, solve: PowerFlow = near_power_flow) -> Flows:
    batches = problem.batches(NODE_STEPS_AT_ONCE)
    return _joined([_flows(take(problem, steps), take(wanted, steps), solve) for steps in batches])


def with_tap_changers(problem: Problem, start: Operation) -> Flows:
    """The power flow, with each tap moved no further than its voltages need."""
    moved = partial(with_taps_moved, problem.network, problem.study.limits, margin_pu=MARGIN_PU)
    best = flows(problem, start, partial(near_power_flow, control=moved))
    may_help = ~best.is_hopeless(problem.network) & bool(problem.network.tap_changers.free)
    return _after(problem, best, may_help, lambda own, start: flows(own, replace(start, state=moved(start.state))))


def corrected(problem: Operating, start: Operation, moves: int = 0) -> Flows:
    """The best that was found for each step. Any batteries do as in `start`."""
    best, available_mw = with_tap_changers(problem, start), problem.curtailable_mw[:, problem.curtailable_nodes]
    best = _after(problem, best, available_mw.sum(axis=1) > 0, _with_all_curtailed)
    if problem.network.plants.stiff.all():
        # Taps alone have little reach, and one move finds it.
        moves = min(moves, 1) if has_controls(problem) else 0
    for _ in range(moves):
        best = _after(problem, best, ~best.is_hopeless(problem.network), _with_plants_and_taps)
    return best


def least_curtailed(problem: Operating, start: Operation) -> Operation:
    """A start for the convex loop, which is many times quicker if it finds for itself the few plants to curtail."""
    best = with_tap_changers(problem, start)
    may_help = best.is_hopeless(problem.network) & bool(len(problem.curtailable_nodes))
    return _after(problem, best, may_help, _with_all_curtailed).operation


def with_exact_action(problem: Operating, best: Flows) -> Flows:
    """An action's margin can make it just fail. So the days that fail by no more than that get the best there is."""
    margin_mw = (MARGIN_PERCENT / 100 + MARGIN_PU) * problem.network.parts[0].size_mva
    is_marginal = ~problem.whole_days(best.excess_mw > margin_mw) & has_controls(problem)
    return _after(problem, best, is_marginal, partial(_with_plants_and_taps, is_exact=True))


def after_the_fault(problem: Operating, start: Operation, threads: int = 1) -> Operation:
    """With the batteries too."""
    operation, converged, *_ = operate(problem, start, threads, goal=Goal.FEASIBLE, most_solves=MOST_SOLVES)
    # A last move that went too far has no power flow.
    lost = np.flatnonzero(~converged & ~(np.abs(operation.state[:, : problem.network.circuit.nodes]) < 1).all(axis=1))
    return with_steps(operation, lost, take(start, lost))


def has_controls(problem: Problem) -> bool:
    """Other than batteries and curtailment."""
    network = problem.network
    return bool(not network.plants.stiff.all() or network.tap_changers.free or len(problem.inverter_nodes))


def _flows(problem: Problem, wanted: Operation, solve: PowerFlow) -> Flows:
    operation, flowed = in_ac(problem, wanted, solve)
    values, (excess_mw, loading), is_near = quantities(problem, operation), np.zeros((2, problem.steps)), ~flowed
    for limit in (each for each in all_limits(problem) if each.is_own):
        excess = limit.excess(values[limit.source])
        excess_mw += limit.worst_mw(excess, limit.tolerance)
        is_near |= excess.max(axis=1) > -NEAR.get(limit.kind, -limit.tolerance)
        if limit.kind == "loading" and limit.reading:
            loading = np.maximum(loading, limit.reading(values[limit.source]).max(axis=1))
    return Flows(
        operation, flowed, np.where(flowed, excess_mw, np.abs(problem.injection_mva).sum(axis=1)), loading, is_near
    )


def _joined(parts: list[Flows]) -> Flows:
    return replace(join(parts), operation=join([each.operation for each in parts]))


def _after(problem: Problem, best: Flows, may_help: np.ndarray, action: Callable[..., Flows]) -> Flows:
    """With that action in the steps that break a limit, where it does better."""
    if not len(steps := np.flatnonzero((best.excess_mw > 0) & may_help)):
        return best
    tried, order = action(take(problem, steps), take(best.operation, steps)), np.arange(problem.steps)
    better = np.flatnonzero(tried.excess_mw < best.excess_mw[steps])
    order[steps[better]] = problem.steps + better
    both = _joined([best, replace(tried, is_near=np.ones(len(steps), bool))])
    return replace(take(both, order), operation=take(both.operation, order))


def _with_all_curtailed(problem: Operating, start: Operation) -> Flows:
    return with_tap_changers(problem, replace(start, curtailed_mw=problem.curtailable_mw[:, problem.curtailable_nodes]))


def _with_plants_and_taps(problem: Operating, start: Operation, is_exact: bool = False) -> Flows:
    network, narrower = problem.network, problem.study.limits
    if not is_exact:
        network, narrower = widened_by(network, narrower, -MARGIN_PU, -MARGIN_PERCENT)
    # Without a control at every PV plant and battery, the program is many times smaller.
    cautious = replace(
        problem,
        network=network,
        study=problem.study.model_copy(update={"limits": narrower}),
        prices=replace(problem.prices, curtailment=None),
        period=problem.day_index,
        injection_mva=replace(start, pv_mvar=0 * start.pv_mvar).injection_mva(problem),
        pv_mw=problem.pv_mw * ~start.curtailed_mw.any(axis=1, keepdims=True),
    )
    alone = replace(start.with_sites(start.sites[:0]), curtailed_mw=start.curtailed_mw[:, :0])
    moved = operate(
        cautious, alone, goal=Goal.FEASIBLE if is_exact else Goal.ONE_MOVE, most_solves=6 if is_exact else 2
    ).operation
    return flows(problem, replace(start, state=moved.state, plant_mva=moved.plant_mva, pv_mvar=moved.pv_mvar))
