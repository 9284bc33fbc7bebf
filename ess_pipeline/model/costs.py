"""What an operation costs to run, and its batteries' losses, with the exact formulas."""

import numpy as np
import pandas as pd

from ess_pipeline.model.losses import loss_model
from ess_pipeline.model.operation import Operation
from ess_pipeline.model.problem import Operating, Problem
from ess_pipeline.study import Study

#: By the summary's names.
RUNNING = ["reserve_cost_eur", "loss_cost_eur", "curtailment_cost_eur", "wear_cost_eur"]


def battery_losses_mw(study: Study, operation: Operation) -> np.ndarray:
    """[step, site]"""
    return loss_model(study.storage).mw(operation.battery_mva, operation.sites.converter_mva.to_numpy())


def drawn_mw(study: Study, operation: Operation) -> np.ndarray:
    """[step, site]: what leaves the cells, negative when charging."""
    return operation.battery_mva.real + battery_losses_mw(study, operation)


def unclosed_mwh(problem: Problem, operation: Operation) -> np.ndarray:
    """[step], in each period's first: by how much an outage's batteries miss a cycle that has a price on that."""
    found = np.zeros(problem.steps)
    if problem.standby:
        used_mwh = problem.step_hours * problem.standby.signs[..., None] * drawn_mw(problem.study, operation)
        first = np.flatnonzero(problem.is_first)
        found[first] = np.add.reduceat(used_mwh, first, axis=1).clip(0).sum(axis=(0, 2))
    return found * (np.isfinite(problem.closing_eur) & (problem.closing_eur > 0))


def losses_mw(problem: Problem, operation: Operation) -> np.ndarray:
    """[step]: of the grid and the batteries."""
    return operation.grid_losses_mw(problem) + battery_losses_mw(problem.study, operation).sum(axis=1)


def losses_in_grid_mw(problem: Problem, operation: Operation) -> np.ndarray:
    """[step]: those of the operation's state, whose injections may be other than the problem's."""
    circuit = problem.network.circuit
    return circuit.evaluate(operation.state)[:, circuit.powers].real.sum(axis=1)


def least_cost_scale(problem: Problem, operation: Operation) -> float:
    """What the losses cost in all. Gains are measured against it where reserve and storage come to next to nothing."""
    in_grid_mw = np.abs(losses_in_grid_mw(problem, operation))
    return problem.typical_price * problem.weight @ (in_grid_mw + 1e-4 * problem.network.parts[0].size_mva)


def step_costs(problem: Problem, operation: Operation) -> pd.DataFrame:
    """Each step's share of the study's running costs, in EUR. Losses count against the schedule's."""
    output = operation.plant_mva.real
    if not isinstance(problem, Operating):
        plants = problem.network.plants
        fuel = output @ plants.cost_eur_per_mwh.to_numpy() + output**2 @ plants.cost_eur_per_mw2h.to_numpy()
        for plant, (slopes, offsets) in enumerate(zip(plants.cost_slopes, plants.cost_offsets, strict=True)):
            fuel += (np.outer(output[:, plant], slopes) + offsets).max(axis=1) if len(slopes) else 0
        return pd.DataFrame({"fuel_cost_eur": fuel * problem.weight})
    prices, scheduled = problem.prices, problem.scheduled
    deviation = output - operation.scheduled_mw(problem)
    deviation -= deviation.clip(-scheduled.leeway_mw, scheduled.leeway_mw)
    per_hour = (
        np.maximum(prices.up * deviation, -prices.down * deviation).sum(axis=1),
        prices.losses * (losses_mw(problem, operation) - scheduled.losses_mw),
        (prices.curtailment or 0) * operation.curtailed_mw.sum(axis=1),
        prices.throughput * drawn_mw(problem.study, operation).clip(0).sum(axis=1),
    )
    return pd.DataFrame(dict(zip(RUNNING, per_hour, strict=True))).mul(problem.weight, axis=0)
