"""What plants and curtailment cost in the cone program."""

import cvxpy as cp
import numpy as np

from ess_pipeline.model.controls import Controls
from ess_pipeline.model.problem import Operating, Problem


def running_cost(problem: Problem, controls: Controls, move: cp.Variable) -> cp.Expression:
    """Over the study, in EUR, up to a constant."""
    cost: cp.Expression = cp.Constant(0.0)
    if len(controls.plant_nodes):
        cost += _reserve(problem, controls, move) if isinstance(problem, Operating) else _fuel(problem, controls, move)
    if isinstance(problem, Operating) and len(controls.curtailable_nodes):
        price = problem.prices.curtailment
        cost += (
            price * np.repeat(problem.weight, len(controls.curtailable_nodes)) @ controls.value(move, "curtailed_mw")
        )
    return cost


def _reserve(problem: Operating, controls: Controls, move: cp.Variable) -> cp.Expression:
    prices, scheduled, unit = problem.prices, problem.scheduled, problem.typical_price
    deviation = controls.value(move, "plant_mw") - scheduled.plant_mw.ravel()
    leeway = scheduled.leeway_mw.ravel()
    up = cp.multiply(prices.up.ravel() / unit, deviation - leeway)
    down = cp.multiply(prices.down.ravel() / unit, -deviation - leeway)
    paid = cp.maximum(up, down, 0) if leeway.any() else cp.maximum(up, down)
    return np.repeat(unit * problem.weight, len(problem.network.plants)) @ paid


def _fuel(problem: Problem, controls: Controls, move: cp.Variable) -> cp.Expression:
    plants, places = problem.network.plants, controls.places("plant_mw")
    weight, change = np.repeat(problem.weight, len(plants)), move[places]
    linear, square = (np.tile(plants[name], problem.steps) for name in ("cost_eur_per_mwh", "cost_eur_per_mw2h"))
    cost = weight * (linear + 2 * square * controls.at_point.ravel()[places]) @ change
    cost += weight * square @ cp.square(change) if square.any() else 0
    for plant, (slopes, offsets) in enumerate(zip(plants.cost_slopes, plants.cost_offsets, strict=True)):
        if len(slopes):
            own = controls.value(move, "plant_mw")[plant :: len(plants)]
            lines = [slope * own + offset for slope, offset in zip(slopes, offsets, strict=True)]
            cost += problem.weight @ cp.max(cp.vstack(lines), axis=0)
    return cost
