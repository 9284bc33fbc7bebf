"""What keeps an hour within its limits after a fault, short of operating its whole day.

The cheap actions are tried first, each in AC: the tap changers alone, cutting all PV, and steps of plants and taps.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ess_pipeline.grid.network import Network
from ess_pipeline.grid.power_flow import near_power_flow
from ess_pipeline.model.ac import PowerFlow, in_ac
from ess_pipeline.model.in_force import widened_by
from ess_pipeline.model.limit import Limit, quantities
from ess_pipeline.model.limits import all_limits
from ess_pipeline.model.operation import Operation, join, with_hours
from ess_pipeline.model.problem import Operating, take
from ess_pipeline.planning.case import with_values
from ess_pipeline.planning.tap_changers import with_taps_moved
from ess_pipeline.solver.days import operate
from ess_pipeline.solver.stopping import Goal

#: An action aims this far inside the limits, in pu and in % of a rating, so that it holds in spite of its linear model.
MARGIN_PU, MARGIN_PERCENT, STEPS = 0.002, 1.0, 2
#: An excess of this share of the network's size. In a network of one grid, it is a voltage 0.2 pu beyond its limit.
HOPELESS_SHARE = 1.0
NODE_HOURS_AT_ONCE = 40_000


def first_aid(problem: Operating, start: Operation, steps: int = 0) -> "Flows":
    """The best that was found for each hour. Any batteries do as in `start`."""
    network, limits = problem.network, all_limits(problem)
    taps = partial(with_taps_moved, network, problem.study.limits, margin_pu=MARGIN_PU)
    best = flows(problem, limits, start, with_taps := partial(near_power_flow, control=taps))
    has_controls = bool(not network.plants.stiff.all() or len(network.taps) or len(problem.inverter_nodes))
    has_pv = problem.curtailable_mw[:, problem.curtailable_nodes].sum(axis=1) > 0

    def after(action: Callable[[Operating, Operation], Operation], may_help: np.ndarray, solve: PowerFlow) -> Flows:
        if not len(hours := np.flatnonzero((best.excess_mw > 0) & may_help)):
            return best
        own = take(problem, hours)
        tried = flows(own, limits, action(own, take(best.operation, hours)), solve)
        return best.with_hours(hours, tried, tried.excess_mw < best.excess_mw[hours])

    best = after(_tap_changers, ~best.is_hopeless(network) & has_controls, near_power_flow)
    best = after(_all_pv_cut, has_pv, with_taps)
    for _ in range(steps):
        best = after(_with_plants_and_taps, ~best.is_hopeless(network) & has_controls, near_power_flow)
    return best


@dataclass(frozen=True)
class Flows:
    operation: Operation
    #: [hour]: whether it has a power flow, and its excess over the limits. One without counts with all its demand.
    flowed: np.ndarray
    excess_mw: np.ndarray
    #: [hour, branch]
    loading: np.ndarray

    def is_hopeless(self, network: Network) -> np.ndarray:
        """[hour]: it is too far beyond its limits for plants and taps."""
        return ~self.flowed | (self.excess_mw > HOPELESS_SHARE * network.parts[0].size_mva)

    def with_hours(self, hours: np.ndarray, other: "Flows", is_better: np.ndarray) -> "Flows":
        """`other` has those hours, and takes their place where it is better."""
        better = np.flatnonzero(is_better)
        arrays = [each.copy() for each in (self.flowed, self.excess_mw, self.loading)]
        for own, theirs in zip(arrays, (other.flowed, other.excess_mw, other.loading), strict=True):
            own[hours[better]] = theirs[better]
        return Flows(with_hours(self.operation, hours[better], take(other.operation, better)), *arrays)


def flows(problem: Operating, limits: list[Limit], wanted: Operation, solve: PowerFlow) -> Flows:
    parts = []
    for hours in np.array_split(np.arange(problem.hours), 1 + problem.injection_mva.size // NODE_HOURS_AT_ONCE):
        own = take(problem, hours)
        operation, flowed = in_ac(own, take(wanted, hours), solve)
        values = quantities(own, operation)
        worst_mw = [limit.worst_mw(values[limit.source], beyond=limit.tolerance) for limit in limits]
        excess_mw = np.where(flowed, np.sum(worst_mw, axis=0), np.abs(own.injection_mva).sum(axis=1))
        parts.append((operation, flowed, excess_mw, problem.network.loading(operation.state)))
    operations, *arrays = zip(*parts, strict=True)
    return Flows(join(list(operations)), *map(np.concatenate, arrays))


def _tap_changers(problem: Operating, start: Operation) -> Operation:
    return replace(start, state=with_taps_moved(problem.network, problem.study.limits, start.state, MARGIN_PU))


def _all_pv_cut(problem: Operating, start: Operation) -> Operation:
    return replace(start, curtailed_mw=problem.curtailable_mw[:, problem.curtailable_nodes])


def _with_plants_and_taps(problem: Operating, start: Operation) -> Operation:
    network, narrower = widened_by(problem.network, problem.study.limits, -MARGIN_PU, -MARGIN_PERCENT)
    # Without a control at every PV plant, the program is many times smaller.
    problem = replace(problem, injection_mva=replace(start, pv_mvar=0 * start.pv_mvar).injection_mva(problem))
    problem = replace(problem, pv_mw=problem.pv_mw * ~start.curtailed_mw.any(axis=1, keepdims=True))
    study = with_values(problem.study, limits=narrower, costs={"curtailment_eur_per_mwh": None})
    cautious = replace(problem, study=study, network=network)
    acted = operate(cautious, replace(start, curtailed_mw=start.curtailed_mw[:, :0]), goal=Goal.STEP, most_solves=2)[0]
    return replace(acted, curtailed_mw=start.curtailed_mw)
