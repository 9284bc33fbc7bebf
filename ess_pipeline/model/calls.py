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


def with_more_power(problem: Problem, operation: Operation, more_mva: np.ndarray) -> list[Operation]:
    """For each row of `more_mva` [trial, site]: the operation if the batteries give that much more, to first order."""
    circuit, plants = problem.network.circuit, problem.network.plants
    injected = more_mva @ np.eye(circuit.nodes)[operation.sites.node]
    inputs = np.tile((circuit.as_rows(injected) * ~circuit.given).T, (problem.steps, 1, 1))
    changes = Jacobian(pattern_of(circuit), *circuit.terms(operation.state)).solve(inputs)
    before_mva, found = circuit.leaving_mva(operation.state), []
    for own, change in zip(injected, changes.transpose(2, 0, 1), strict=True):
        more_mw = (circuit.leaving_mva(state := operation.state + change) - before_mva - own).real[:, plants.node]
        found.append(replace(operation, state=state, plant_mva=operation.plant_mva + more_mw * plants.slack.to_numpy()))
    return found
