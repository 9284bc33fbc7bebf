"""The grids while every battery's offer of capacity is called in full: upward, and downward.

A call comes within seconds, so the taps and the plants' set-points stay as they are, and the slack takes it up.
"""

from dataclasses import replace

import numpy as np

from ess_pipeline.grid.jacobian import Jacobian, pattern_of
from ess_pipeline.model.ac import in_ac
from ess_pipeline.model.operation import Operation, with_steps
from ess_pipeline.model.problem import Problem, has_markets, take

#: The fields of an `Operation` that hold the offers, and the sign of each one's call.
CALLS = {"up_mw": 1, "down_mw": -1}
#: The limits that hold during a call. The others are on a step's means, or on plants that the call stands in for.
CALLED_KINDS = ("voltage", "loading", "angle", "grid exchange")
#: A smaller offer is the cone solver's rounding.
LEAST_OFFER_MW = 1e-6
#: A call without a power flow counts as this ln voltage at every node.
COLLAPSED = -2.0


def has_calls(problem: Problem) -> bool:
    return has_markets(problem) and problem.study.offers_capacity


def called(problem: Problem, operation: Operation, offer: str) -> Operation:
    """In AC, with that one of the `CALLS`."""
    offered_mw = getattr(operation, offer)
    if not len(steps := np.flatnonzero((offered_mw > LEAST_OFFER_MW).any(axis=1))):
        return operation
    wanted = take(replace(operation, battery_mva=operation.battery_mva + CALLS[offer] * offered_mw), steps)
    flows, flowed = in_ac(take(problem, steps), wanted, as_given=True)
    flows.state[~flowed, : problem.network.circuit.nodes] = COLLAPSED
    return with_steps(operation, steps, flows)


def a_mw_more(problem: Problem, operation: Operation, mw: float) -> list[Operation]:
    """By site: the operation after that battery has given so many MW more, to first order."""
    circuit, plants, nodes = problem.network.circuit, problem.network.plants, operation.sites.node.to_numpy()
    inputs = (np.eye(circuit.states) * ~circuit.given)[:, circuit.nodes + nodes]
    jacobian = Jacobian(pattern_of(circuit), *circuit.terms(operation.state))
    changes, found = jacobian.solve(np.tile(inputs, (problem.steps, 1, 1))), []
    before_mva = circuit.leaving_mva(operation.state)
    for site, node in enumerate(nodes):
        state = operation.state + mw * changes[..., site]
        more_mw = (circuit.leaving_mva(state) - before_mva).real[:, plants.node] - mw * (plants.node == node).to_numpy()
        found.append(replace(operation, state=state, plant_mva=operation.plant_mva + more_mw * plants.slack.to_numpy()))
    return found
