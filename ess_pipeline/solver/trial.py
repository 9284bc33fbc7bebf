"""Trying a step in AC: how true it is, and how much is left to gain."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ess_pipeline.model.ac import in_ac, without_burning
from ess_pipeline.model.costs import battery_losses_mw, least_cost_scale, lifetime_costs
from ess_pipeline.model.limit import Limit, quantities
from ess_pipeline.model.operation import Operation
from ess_pipeline.model.problem import Problem, Scheduling
from ess_pipeline.solver.state import IterationState, Method
from ess_pipeline.solver.step import Step
from ess_pipeline.solver.tuning import TUNING


@dataclass(frozen=True)
class Trial:
    operation: Operation
    #: By source, [hour, quantity].
    quantities: list[np.ndarray]
    #: [hour]: how far the limits' excess is from the model's slack, in tolerances; and that slack, in MW.
    error: np.ndarray
    violation_mw: np.ndarray
    #: [hour]: the step went too far to be of use.
    rejected: np.ndarray
    #: [hour, site]: the model burnt energy on that day.
    burning: np.ndarray
    #: As shares of the cost: what the step gained, and that plus what its balance error could cost.
    gain: float
    predicted_decrease: float
    #: [hour]: the parts of that decrease.
    hourly_decrease: np.ndarray
    #: The lifetime cost, with the violations at their penalty; and what those shares are of.
    merit_eur: float
    scale_eur: float
    #: A row of `convergence.csv`.
    record: dict[str, float]

    @property
    def is_violated(self) -> bool:
        return bool(self.violation_mw.any())

    @property
    def is_settled(self) -> bool:
        return self.predicted_decrease <= TUNING.settled

    @property
    def is_nearly_settled(self) -> bool:
        return self.predicted_decrease <= TUNING.nearly_settled

    @property
    def cost_eur(self) -> float:
        """NaN if limits gave way, since costs then cannot be compared."""
        return np.nan if self.is_violated else self.merit_eur


@dataclass(frozen=True)
class _Agreement:
    """Between a step's model and what happened, on the limits. The arrays are those of `Trial`."""

    error: np.ndarray
    violation_mw: np.ndarray
    far_off: np.ndarray
    #: The largest excess, by the limit's kind.
    worst: dict[str, float]


def try_out(problem: Problem, step: Step, limits: list[Limit], state: IterationState) -> Trial:
    """A model that stays linear is taken at its word, and only its limits outside the active set are tried."""
    if state.method is Method.AC:
        operation, flowed = in_ac(problem, without_burning(problem, step.operation, step.batteries.losses_mw))
        actual = quantities(problem, operation)
        agreement = _agreement(limits, step, actual, branch_at=actual)
        rejected = ~flowed | agreement.far_off
    else:
        operation, actual, rejected = step.operation, step.quantities, np.zeros(problem.hours, bool)
        agreement = _agreement(limits, step, actual, branch_at=step.at_start)

    costs, penalty_eur = lifetime_costs(problem, operation), state.penalty * agreement.violation_mw.sum()
    burnt_mw = pd.DataFrame(step.batteries.losses_mw - battery_losses_mw(problem.study, step.operation))
    burnt_mwh = burnt_mw.groupby(problem.day_index).sum().to_numpy()
    imbalance_mw = np.abs(operation.plant_mva.real - step.operation.plant_mva.real).sum(axis=1)
    decrease_eur = step.proximal_eur + 2 * problem.typical_price * problem.weight * imbalance_mw
    scale_eur = _cost_scale(problem, operation, costs) + penalty_eur
    return Trial(
        operation=operation,
        quantities=actual,
        error=np.where(rejected, np.inf, agreement.error),
        violation_mw=agreement.violation_mw,
        rejected=rejected,
        burning=(burnt_mwh > TUNING.burning_hours * operation.sites.converter_mva.to_numpy())[problem.day_index],
        gain=step.proximal_eur.sum() / scale_eur,
        predicted_decrease=decrease_eur.sum() / scale_eur if state.method is Method.AC else 0.0,
        hourly_decrease=decrease_eur / scale_eur,
        merit_eur=costs["total_cost_eur"] + penalty_eur,
        scale_eur=scale_eur,
        record=_record(problem, operation, costs, agreement.worst, imbalance_mw.max(), burnt_mwh.max(initial=0)),
    )


def of_a_true_plan(problem: Problem, operation: Operation, limits: list[Limit], settled: Trial) -> Trial:
    """For a power flow with exact batteries that keeps every limit, made from the `settled` trial."""
    record = record_of(problem, operation, limits)
    true = replace(settled, operation=operation, quantities=quantities(problem, operation), record=record)
    return replace(true, error=np.zeros(problem.hours), merit_eur=record["total_cost_eur"])


def record_of(problem: Problem, operation: Operation, limits: list[Limit]) -> dict[str, float]:
    """A row of `convergence.csv` for a power flow with exact batteries."""
    actual = quantities(problem, operation)
    worst: dict[str, float] = {}
    for limit in limits:
        worst[limit.kind] = max(worst.get(limit.kind, 0), limit.excess(actual[limit.source]).max())
    return _record(problem, operation, lifetime_costs(problem, operation), worst, 0.0, 0.0)


def _agreement(limits: list[Limit], step: Step, actual: list[np.ndarray], branch_at: list[np.ndarray]) -> _Agreement:
    error, violation_mw = np.zeros((2, len(actual[0])))
    far_off, most_missed = error > 0, {"voltage": TUNING.rejected_voltage_pu, "loading": TUNING.rejected_loading}
    worst: dict[str, float] = {}
    for position, limit in enumerate(limits):
        at, at_start = limit.source, step.at_start[limit.source]
        slack = np.where(step.active[position], limit.excess(step.quantities[at], at_start), 0).max(axis=1)
        slack *= slack > limit.tolerance / 2
        excess = limit.excess(actual[at], branch_at[at]).max(axis=1).clip(0)
        # An hour that is meant to hold must do so; one that cannot must fail by about as much as predicted.
        error = np.maximum(error, (np.abs(excess - slack) - 0.02 * slack) / limit.tolerance)
        violation_mw += limit.priority * limit.worth_mw.min() * slack
        if (missed := excess - slack > most_missed.get(limit.kind, np.inf)).any():
            far_off |= missed & (excess > TUNING.enough_progress * limit.excess(at_start).max(axis=1))
        worst[limit.kind] = max(worst.get(limit.kind, 0), excess.max())
    return _Agreement(error, violation_mw, far_off, worst)


def _record(
    problem: Problem,
    operation: Operation,
    costs: dict[str, float],
    worst: dict[str, float],
    imbalance_mw: float,
    burnt_mwh: float,
) -> dict[str, float]:
    return {
        "days": problem.days,
        "total_cost_eur": costs["total_cost_eur"],
        "energy_mwh": operation.sites.energy_mwh.sum(),
        "converter_mva": operation.sites.converter_mva.sum(),
        "sites_in_model": len(operation.sites),
        "voltage_violation_pu": worst.get("voltage", 0.0),
        "overload_percent": 100 * worst.get("loading", 0.0),
        "balance_error_mw": imbalance_mw,
        "burnt_mwh": burnt_mwh,
    }


def _cost_scale(problem: Problem, operation: Operation, costs: dict[str, float]) -> float:
    """What a step's gain is a share of. A schedule's whole cost can be less than its losses at a typical price."""
    losses_eur = least_cost_scale(problem, operation)
    if isinstance(problem, Scheduling):
        return float(np.clip(abs(costs["fuel_cost_eur"]), 0.01 * losses_eur, losses_eur))
    return max(losses_eur, sum(costs[f"{name}_cost_eur"] for name in ("storage", "reserve", "curtailment")))
