"""What an operation costs over the batteries' life, and its batteries' energy, with the exact formulas."""

from typing import Any

import numpy as np
import pandas as pd

from ess_pipeline.model.operation import Operation
from ess_pipeline.model.problem import Operating, Problem
from ess_pipeline.study import Study

Costs = dict[str, Any]


def loss_factor(study: Study) -> float:
    """`rho`: a battery of rating S loses `rho (P^2 + Q^2) / S`."""
    efficiency = study.storage.round_trip_efficiency
    return (1 - efficiency) / (1 + efficiency)


def upkeep_factor(study: Study) -> float:
    """The lifetime cost of a euro invested."""
    return 1 + study.costs.upkeep_share_per_year * study.costs.annuity


def unit_prices(study: Study) -> tuple[float, float, float]:
    """The lifetime cost of a usable MWh, of an MVA and of a site, in EUR."""
    costs, factor = study.costs, upkeep_factor(study)
    per_mwh = 1000 * costs.energy_eur_per_kwh / study.storage.usable_share
    return factor * per_mwh, factor * 1000 * costs.converter_eur_per_kva, factor * costs.site_eur


def sizes_eur(study: Study, sites: pd.DataFrame) -> pd.Series:
    """[site]: the lifetime cost of its MWh and MVA."""
    per_mwh, per_mva, _ = unit_prices(study)
    return per_mwh * sites.energy_mwh + per_mva * sites.converter_mva


def battery_losses_mw(study: Study, operation: Operation) -> np.ndarray:
    """[hour, site]"""
    rating = np.maximum(operation.sites.converter_mva.to_numpy(), 1e-9)
    return loss_factor(study) * np.abs(operation.battery_mva) ** 2 / rating


def drawn_mwh(study: Study, operation: Operation) -> np.ndarray:
    """[hour, site]: the fall in stored energy, negative when charging."""
    return operation.battery_mva.real + battery_losses_mw(study, operation)


def losses_in_grid_mw(problem: Problem, operation: Operation) -> np.ndarray:
    """[hour]: those of the operation's state, whose injections may be other than the problem's."""
    circuit = problem.network.circuit
    return circuit.evaluate(operation.state)[:, circuit.powers].real.sum(axis=1)


def least_cost_scale(problem: Problem, operation: Operation) -> float:
    """What the losses cost in all. Gains are measured against it where reserve and storage come to next to nothing."""
    losses_mw = np.abs(losses_in_grid_mw(problem, operation))
    return problem.typical_price * problem.weight @ (losses_mw + 1e-4 * problem.network.parts[0].size_mva)


def hourly_costs(problem: Problem, operation: Operation) -> pd.DataFrame:
    """Each hour's share of the lifetime cost, in EUR, by the summary's names."""
    output = operation.plant_mva.real
    if not isinstance(problem, Operating):
        plants = problem.network.plants
        fuel = output @ plants.cost_eur_per_mwh.to_numpy() + output**2 @ plants.cost_eur_per_mw2h.to_numpy()
        for plant, (slopes, offsets) in enumerate(zip(plants.cost_slopes, plants.cost_offsets, strict=True)):
            fuel += (np.outer(output[:, plant], slopes) + offsets).max(axis=1) if len(slopes) else 0
        return pd.DataFrame({"fuel_cost_eur": fuel * problem.weight})
    reserve, costs = problem.reserve, problem.study.costs
    deviation = output - operation.scheduled_mw(problem)
    deviation -= deviation.clip(-reserve.leeway_mw, reserve.leeway_mw)
    losses = operation.grid_losses_mw(problem) + battery_losses_mw(problem.study, operation).sum(axis=1)
    hourly = {
        "reserve_cost_eur": np.maximum(reserve.up_price * deviation, -reserve.down_price * deviation).sum(axis=1),
        "loss_cost_eur": reserve.loss_price * (losses - reserve.scheduled_losses_mw),
        "curtailment_cost_eur": (costs.curtailment_eur_per_mwh or 0) * operation.curtailed_mw.sum(axis=1),
        "wear_cost_eur": costs.throughput_eur_per_mwh * drawn_mwh(problem.study, operation).clip(0).sum(axis=1),
    }
    return pd.DataFrame(hourly).mul(problem.weight, axis=0)


def against_nothing(costs: Costs, nothing: Costs) -> Costs:
    """With the losses counted from those of `nothing` built. The model counts both from the schedule's."""
    return costs | {name: costs[name] - nothing["loss_cost_eur"] for name in ("loss_cost_eur", "total_cost_eur")}


def lifetime_costs(problem: Problem, operation: Operation) -> dict[str, float]:
    """The total is storage, reinforcement, reserve, losses and curtailment; storage is investment, upkeep and wear."""
    running, sites = hourly_costs(problem, operation).sum(), operation.sites
    built = float(np.dot(unit_prices(problem.study), [sites.energy_mwh.sum(), sites.converter_mva.sum(), len(sites)]))
    investment = built / upkeep_factor(problem.study)
    reinforcement = float(sum(project.cost_eur for project in problem.network.projects))
    return {
        "total_cost_eur": built + reinforcement + float(running.sum()),
        "reinforcement_cost_eur": reinforcement,
        "storage_cost_eur": built + float(running.get("wear_cost_eur", 0.0)),
        **{str(name): float(cost) for name, cost in running.items()},
        "investment_eur": investment,
        "upkeep_cost_eur": built - investment,
    }
