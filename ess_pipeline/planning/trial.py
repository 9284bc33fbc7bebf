"""Trying a cone program's solution in AC: how true it is, and how far from settled."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ess_pipeline.planning.ac import in_ac, without_burning
from ess_pipeline.planning.costs import battery_losses_mw, least_cost_scale, lifetime_costs
from ess_pipeline.planning.guide import Guide
from ess_pipeline.planning.limits import Limit, all_limits, quantities
from ess_pipeline.planning.problem import Operation, Problem
from ess_pipeline.planning.step import Step

#: A day's loss above the exact one counts as burning from this many hours at the battery's rating.
BURNING_HOURS = 2e-4
#: Missing the model by more than this, in pu or as a share of a rating, is no place to linearise at,
#: unless the step has cut the excess to the share `PROGRESS`.
WILD, PROGRESS = {"voltage": 0.1, "loading": 1.0}, 0.8


@dataclass(frozen=True)
class Trial:
    operation: Operation
    #: By source, [hour, quantity].
    quantities: list[np.ndarray]
    #: [hour]: how far the limits' excess is from what the model allowed, in tolerances; and that allowance, in MW.
    error: np.ndarray
    violation_mw: np.ndarray
    #: [hour]: the step went too far to be of use.
    wild: np.ndarray
    #: [hour, site]: the model burnt energy on that day.
    burning: np.ndarray
    #: As shares of the cost: what the step gained, and that plus what its balance error could cost.
    gain: float
    unrest: float
    #: The lifetime cost, with the violations at their penalty.
    merit_eur: float
    record: dict[str, float]

    @property
    def cost_eur(self) -> float:
        """NaN if limits gave way, since costs then cannot be compared."""
        return np.nan if self.violation_mw.any() else self.merit_eur


def try_out(problem: Problem, step: Step, limits: list[Limit], guide: Guide) -> Trial:
    """A model that stays linear is taken at its word, and only its limits outside the program are tried."""
    linear, losses_mw = guide.damping is None, step.batteries.losses_mw
    operation, actual, wild = step.operation, step.quantities, np.zeros(problem.hours, bool)
    if not linear:
        operation, flowed = in_ac(problem, without_burning(problem, step.operation, losses_mw))
        actual, wild = quantities(problem, operation), ~flowed

    error, violation_mw = np.zeros((2, problem.hours))
    worst = dict.fromkeys(WILD, 0.0)
    for limit, watched in zip(limits, step.watched, strict=True):
        at, at_start = limit.source, step.at_start[limit.source]
        allowed = np.where(watched, limit.excess(step.quantities[at], at_start), 0).max(axis=1)
        allowed *= allowed > limit.tolerance / 2
        excess = limit.excess(actual[at], at_start if linear else None).max(axis=1).clip(0)
        # An hour that is meant to hold must do so; one that cannot must fail by about as much as predicted.
        error = np.maximum(error, (np.abs(excess - allowed) - 0.02 * allowed) / limit.tolerance)
        violation_mw += limit.priority * limit.worth_mw.min() * allowed
        if limit.kind in WILD and not linear and (missed := excess - allowed > WILD[limit.kind]).any():
            wild |= missed & (excess > PROGRESS * limit.excess(at_start).max(axis=1))
        worst[limit.kind] = max(worst.get(limit.kind, 0), excess.max())

    sites, costs, penalty_eur = operation.sites, lifetime_costs(problem, operation), guide.penalty * violation_mw.sum()
    burnt = pd.DataFrame(losses_mw - battery_losses_mw(problem.study, step.operation))
    burnt_mwh = burnt.groupby(problem.day_index).sum().to_numpy()
    imbalance_mw = np.abs(operation.plant_mva.real - step.operation.plant_mva.real).sum(axis=1)
    unrest_eur = step.length_eur.sum() + 2 * problem.typical_price * problem.weight @ imbalance_mw
    scale_eur = _cost_scale(problem, operation, costs) + penalty_eur
    return Trial(
        operation=operation,
        quantities=actual,
        error=np.where(wild, np.inf, error),
        violation_mw=violation_mw,
        wild=wild,
        burning=(burnt_mwh > BURNING_HOURS * sites.converter_mva.to_numpy())[problem.day_index],
        gain=step.length_eur.sum() / scale_eur,
        unrest=0.0 if linear else unrest_eur / scale_eur,
        merit_eur=costs["total_cost_eur"] + penalty_eur,
        record=_record(problem, operation, costs, worst, imbalance_mw.max(), burnt_mwh.max(initial=0)),
    )


def of_a_true_plan(problem: Problem, operation: Operation, settled: Trial) -> Trial:
    """For a power flow with exact batteries that keeps every limit, made from the `settled` trial."""
    actual, costs, worst = quantities(problem, operation), lifetime_costs(problem, operation), dict.fromkeys(WILD, 0.0)
    for limit in all_limits(problem):
        worst[limit.kind] = max(worst.get(limit.kind, 0), limit.excess(actual[limit.source]).max())
    record, error = _record(problem, operation, costs, worst, 0.0, 0.0), np.zeros(problem.hours)
    return replace(
        settled, operation=operation, quantities=actual, error=error, merit_eur=costs["total_cost_eur"], record=record
    )


def _record(
    problem: Problem,
    operation: Operation,
    costs: dict[str, float],
    worst: dict[str, float],
    imbalance_mw: float,
    burnt_mwh: float,
) -> dict[str, float]:
    return {
        "days": problem.day_index.max() + 1,
        "total_cost_eur": costs["total_cost_eur"],
        "energy_mwh": operation.sites.energy_mwh.sum(),
        "converter_mva": operation.sites.converter_mva.sum(),
        "sites_in_model": len(operation.sites),
        "voltage_violation_pu": worst["voltage"],
        "overload_percent": 100 * worst["loading"],
        "balance_error_mw": imbalance_mw,
        "burnt_mwh": burnt_mwh,
    }


def _cost_scale(problem: Problem, operation: Operation, costs: dict[str, float]) -> float:
    """What a step's gain is a share of. A schedule's whole cost can be less than its losses at a typical price."""
    losses_eur = least_cost_scale(problem, operation)
    if problem.reserve is None:
        return float(np.clip(abs(costs["fuel_cost_eur"]), 0.01 * losses_eur, losses_eur))
    return max(losses_eur, sum(costs[f"{name}_cost_eur"] for name in ("storage", "reserve", "curtailment")))
