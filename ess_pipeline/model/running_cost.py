"""What plants and curtailment cost in the cone program."""

import cvxpy as cp
import numpy as np

from ess_pipeline.model.controls import Controls
from ess_pipeline.model.problem import Operating, Problem
from ess_pipeline.model.sizes import spread


def running_cost(
    problem: Problem, controls: Controls, move: cp.Variable, covered_mw: cp.Expression | float = 0.0
) -> cp.Expression:
    """Over the study, in EUR, up to a constant. In markets, the batteries have `covered_mw` [step] of the error."""
    cost: cp.Expression = cp.Constant(0.0)
    if len(controls.plant_nodes) and isinstance(problem, Operating):
        cost += _reserve(problem, controls, move, covered_mw) + _redispatch(problem, controls, move)
    elif len(controls.plant_nodes):
        cost += _fuel(problem, controls, move, np.outer(problem.weight, np.ones(len(problem.network.plants))))
    if isinstance(problem, Operating) and len(controls.curtailable_nodes):
        price = problem.prices.curtailment
        cost += (
            price * np.repeat(problem.weight, len(controls.curtailable_nodes)) @ controls.value(move, "curtailed_mw")
        )
    return cost


def _reserve(
    problem: Operating, controls: Controls, move: cp.Variable, covered_mw: cp.Expression | float
) -> cp.Expression:
    prices, scheduled, unit = problem.prices, problem.scheduled, problem.typical_price
    deviation = controls.value(move, "plant_mw") - scheduled.plant_mw.ravel()
    if prices.markets:
        # As in `Operation.scheduled_mw`.
        step = np.arange(problem.steps).repeat(len(problem.network.plants))
        deviation = cp.multiply(~problem.is_redispatched.ravel(), deviation)
        foreseen = spread(step, problem.steps) @ deviation - scheduled.error_mw + covered_mw
        deviation -= cp.multiply(problem.takers.ravel(), foreseen[step])
    leeway = scheduled.leeway_mw.ravel()
    up = cp.multiply(prices.up.ravel() / unit, deviation - leeway)
    down = cp.multiply(prices.down.ravel() / unit, -deviation - leeway)
    paid = cp.maximum(up, down, 0) if leeway.any() else cp.maximum(up, down)
    return np.repeat(unit * problem.weight, len(problem.network.plants)) @ paid


def _redispatch(problem: Operating, controls: Controls, move: cp.Variable) -> cp.Expression | float:
    """The fuel of the plants that are out of merit, less what their output is worth at the merit order's price."""
    if not (weights := problem.weight[:, None] * problem.is_redispatched).any():
        return 0.0
    price = problem.network.merit_order.price(controls.at_point[:, controls.columns["plant_mw"]])
    return _fuel(problem, controls, move, weights) - (weights * price).ravel() @ move[controls.places("plant_mw")]


def _fuel(problem: Problem, controls: Controls, move: cp.Variable, weights: np.ndarray) -> cp.Expression:
    """`weights` are [step, plant]."""
    plants, places = problem.network.plants, controls.places("plant_mw")
    weight, change = weights.ravel(), move[places]
    linear, square = (np.tile(plants[name], problem.steps) for name in ("cost_eur_per_mwh", "cost_eur_per_mw2h"))
    cost = weight * (linear + 2 * square * controls.at_point.ravel()[places]) @ change
    if len(curved := np.flatnonzero(weight * square)):
        cost += (weight * square)[curved] @ cp.square(change[curved])
    for plant, (slopes, offsets) in enumerate(zip(plants.cost_slopes, plants.cost_offsets, strict=True)):
        if len(slopes) and len(steps := np.flatnonzero(weights[:, plant])):
            own = controls.value(move, "plant_mw")[steps * len(plants) + plant]
            lines = [slope * own + offset for slope, offset in zip(slopes, offsets, strict=True)]
            cost += weights[steps, plant] @ cp.max(cp.vstack(lines), axis=0)
    return cost
