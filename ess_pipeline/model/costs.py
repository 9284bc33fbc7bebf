"""What an operation costs to run, and its batteries' losses, with the exact formulas."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ess_pipeline.grid.merit_order import fuel_eur
from ess_pipeline.model.losses import loss_model
from ess_pipeline.model.markets import revenues_eur
from ess_pipeline.model.operation import Operation
from ess_pipeline.model.problem import Operating, Problem
from ess_pipeline.study import Study

#: A plant is forced from this share of the network's size on. Less is the cone solver's rounding.
LEAST_FORCED = 1e-4
#: By the summary's names.
REVENUES = ["trading_revenue_eur", "capacity_revenue_eur"]
RUNNING = [
    "reserve_cost_eur",
    "loss_cost_eur",
    "curtailment_cost_eur",
    "wear_cost_eur",
    "redispatch_cost_eur",
    *REVENUES,
]


def net_eur(parts: Mapping[str, float] | pd.Series) -> float:
    """The sum of some costs, less any `REVENUES` among them."""
    return float(sum(-eur if name in REVENUES else eur for name, eur in parts.items()))


def battery_losses_mw(study: Study, operation: Operation) -> np.ndarray:
    """[step, site]"""
    return loss_model(study.storage).mw(operation.battery_mva, operation.sites.converter_mva.to_numpy())


def drawn_mw(study: Study, operation: Operation) -> np.ndarray:
    """[step, site]: what leaves the cells, negative when charging."""
    return operation.battery_mva.real + battery_losses_mw(study, operation)


def standby_mwh(problem: Problem, operation: Operation) -> np.ndarray:
    """[2, step, site]: the stored energy and the headroom that an outage's step uses; negative if it restores some."""
    assert problem.standby
    return problem.step_hours * problem.standby.signs[..., None] * drawn_mw(problem.study, operation)


def unclosed_mwh(problem: Problem, operation: Operation) -> np.ndarray:
    """[step], in each period's first: by how much an outage's batteries miss a cycle that has a price on that."""
    found = np.zeros(problem.steps)
    if problem.standby:
        first = np.flatnonzero(problem.is_first)
        found[first] = np.add.reduceat(standby_mwh(problem, operation), first, axis=1).clip(0).sum(axis=(0, 2))
    return found * (np.isfinite(problem.closing_eur) & (problem.closing_eur > 0))


def losses_mw(problem: Problem, operation: Operation) -> np.ndarray:
    """[step]: of the grid and the batteries."""
    return operation.grid_losses_mw(problem) + battery_losses_mw(problem.study, operation).sum(axis=1)


def priced_losses_mw(problem: Operating, operation: Operation) -> np.ndarray:
    """[step]: batteries that trade have bought their own."""
    return operation.grid_losses_mw(problem) if problem.trades else losses_mw(problem, operation)


def redispatch(problem: Operating, operation: Operation) -> tuple[np.ndarray, np.ndarray]:
    """[step]: the MW by which plants are forced out of their merit order, and what an hour of that costs."""
    if not problem.is_redispatched.any():
        return np.zeros(problem.steps), np.zeros(problem.steps)
    moved_mw, cost_eur = problem.network.merit_order.redispatch(operation.plant_mva.real)
    is_forced = problem.is_redispatched & (moved_mw > LEAST_FORCED * problem.network.parts[0].size_mva)
    return (moved_mw * is_forced).sum(axis=1), (cost_eur * is_forced).sum(axis=1)


def losses_in_grid_mw(problem: Problem, operation: Operation) -> np.ndarray:
    """[step]: those of the operation's state, whose injections may be other than the problem's."""
    circuit = problem.network.circuit
    return circuit.evaluate(operation.state)[:, circuit.powers].real.sum(axis=1)


def least_cost_scale(problem: Problem, operation: Operation) -> float:
    """What the losses cost in all. Gains are measured against it where reserve and storage come to next to nothing."""
    in_grid_mw = np.abs(losses_in_grid_mw(problem, operation))
    return problem.typical_price * problem.weight @ (in_grid_mw + 1e-4 * problem.network.parts[0].size_mva)


def step_costs(problem: Problem, operation: Operation) -> pd.DataFrame:
    """Each step's share of the study's running costs and revenues, in EUR. Losses count against the schedule's."""
    output = operation.plant_mva.real
    if not isinstance(problem, Operating):
        return pd.DataFrame({"fuel_cost_eur": fuel_eur(problem.network.plants, output).sum(axis=1) * problem.weight})
    prices, scheduled = problem.prices, problem.scheduled
    deviation = output - operation.scheduled_mw(problem)
    deviation -= deviation.clip(-scheduled.leeway_mw, scheduled.leeway_mw)
    per_hour = (
        np.maximum(prices.up * deviation, -prices.down * deviation).sum(axis=1),
        prices.losses * (priced_losses_mw(problem, operation) - scheduled.losses_mw),
        (prices.curtailment or 0) * operation.curtailed_mw.sum(axis=1),
        prices.throughput * drawn_mw(problem.study, operation).clip(0).sum(axis=1),
        redispatch(problem, operation)[1],
        *revenues_eur(problem, operation).sum(axis=2),
    )
    return pd.DataFrame(dict(zip(RUNNING, per_hour, strict=True))).mul(problem.weight, axis=0)
