"""Solve, run the AC power flow, linearise there, and repeat until the plan is true."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ess_pipeline.grid.linearisation import Linearisation, linearise
from ess_pipeline.grid.power_flow import power_flow
from ess_pipeline.planning.convex import ConvexModel, Guide, Step
from ess_pipeline.planning.costs import battery_losses_mw, daily, hourly_costs, lifetime_costs, unit_prices
from ess_pipeline.planning.limits import POWER_TOLERANCE_MVA, Limit, all_limits, quantities
from ess_pipeline.planning.problem import Operation, Problem
from ess_pipeline.planning.siting import Siting

log = logging.getLogger(__name__)

MOST_SOLVES = 40
#: A step that gains less than this share of the cost is the last.
SETTLED = 2e-4
BURN_TOLERANCE_MWH = 0.001
#: In typical prices. The first solve has no duals, so it takes the weight of losses in an hour of upward reserve.
FIRST_DAMPING, LEAST_DAMPING = 2.0, 0.1
#: A MW of violation costs as much as this many MWh of reserve, or batteries of this many MW and six hours.
PENALTY_IN_RESERVE, PENALTY_IN_BATTERIES = 300, 3


@dataclass(frozen=True)
class Solution:
    operation: Operation
    converged: bool
    #: A row per solve.
    history: pd.DataFrame
    guide: Guide
    step: Step


def first_guide(problem: Problem, limits: list[Limit], linear: bool = False) -> Guide:
    penalty = PENALTY_IN_RESERVE * problem.typical_price * problem.weight.max()
    if problem.candidates is not None:
        per_mwh, per_mva, _ = unit_prices(problem.study)
        penalty = max(penalty, PENALTY_IN_BATTERIES * (6 * per_mwh + per_mva))
    return Guide(
        watched=[np.zeros((problem.hours, len(limit.labels)), bool) for limit in limits],
        penalty=penalty,
        damping=None if linear else np.full(problem.hours, FIRST_DAMPING),
        weights=None,
        burn_price=np.zeros(problem.injection_mva.shape),
    )


def solve(
    problem: Problem,
    operation: Operation,
    candidates: Sequence[int] = (),
    points: list[Linearisation] | None = None,
    guide: Guide | None = None,
    linear: bool = False,
) -> Solution:
    """The least-cost operation, from a start whose state is a power flow of some injections.

    Where the problem has candidates, the sites are sized, and the nodes `candidates` may join them. `points` is the
    start's linearisation, if it is at hand. With `linear`, that first model is kept, and its prediction is returned.
    """
    limits = all_limits(problem)
    guide = first_guide(problem, limits, linear) if guide is None else replace(guide, watched=list(guide.watched))
    siting = Siting(problem, np.asarray(candidates, int)) if problem.candidates is not None else None
    points = points or linearise(problem.network, operation.state)
    history: list[dict[str, float]] = []
    last_error = np.full(problem.hours, np.inf)
    while True:
        model = ConvexModel(problem, operation, points)
        at_start = [source.values for source in model.sources]
        _watch(limits, guide, at_start)
        step = model.solve(limits, guide)
        reached, flowed = (step.operation, True) if linear else _in_ac(problem, step.operation, operation)
        actual = step.quantities if linear else quantities(problem, reached)

        error, violation_mw = _errors(problem, limits, guide, step, actual, at_start, linear)
        error = np.where(flowed, error, 1e6)
        burnt_mwh = daily(problem, step.battery_losses_mw - battery_losses_mw(problem.study, reached)).sum().to_numpy()
        burning = (np.abs(burnt_mwh) > BURN_TOLERANCE_MWH) & (not linear)
        sites, entered = siting.next_sites(step) if siting else (reached.sites, False)
        settled = step.length_eur.sum() <= SETTLED * _gross_cost(problem, reached, guide.penalty * violation_mw)
        converged = settled and error.max() <= 1 and not burning.any() and not entered
        history.append(_record(problem, reached, step, limits, actual, burnt_mwh, len(history) + 1))
        log.debug("%s", {**history[-1], "err": error.max(), "nerr": (error > 1).sum(), "len": step.length_eur.sum(), "it": model.program.solver_stats.num_iters, "t": model.program.solver_stats.solve_time, "sites": reached.sites.converter_mva.set_axis(reached.sites.node).round(2).to_dict()})
        if converged or len(history) == MOST_SOLVES:
            return Solution(reached, bool(converged), pd.DataFrame(history), guide, step)

        _watch(limits, guide, actual)
        if linear:
            operation = operation.with_sites(sites)
            continue
        _steer(problem, guide, step, error, last_error, burning, calm=not entered, settled=settled)
        operation, last_error = reached.with_sites(sites), np.where(entered, np.inf, error)
        points = linearise(problem.network, operation.state)


def _watch(limits: list[Limit], guide: Guide, values: list[np.ndarray]) -> None:
    for at, limit in enumerate(limits):
        guide.watched[at] = guide.watched[at] | limit.near(values[limit.source], limit.excess(values[limit.source]))


def _in_ac(problem: Problem, wanted: Operation, before: Operation) -> tuple[Operation, np.ndarray]:
    """The power flow of the set-points, and the hours that took them. The others go only part of the way."""
    network, plants = problem.network, problem.network.plants
    at_node = np.eye(network.circuit.nodes)[plants.node]
    whole = np.ones(problem.hours, bool)
    for _ in range(8):
        injection = wanted.injection_mva(problem) + (wanted.plant_mva.real * ~plants.slack.to_numpy()) @ at_node
        state, converged = power_flow(network.circuit, injection, wanted.state)
        if converged.all():
            break
        whole &= converged
        halfway = {
            name: np.where(converged[:, None], getattr(wanted, name), (getattr(wanted, name) + getattr(before, name)) / 2)
            for name in ("state", "plant_mva", "battery_mva", "curtailed_mw")
        }
        wanted = replace(wanted, **halfway)
    state[~converged] = before.state[~converged]
    needed = (network.circuit.evaluate(state) @ network.circuit.incidence.T - injection)[:, plants.node]
    output = np.where(plants.slack, needed.real, wanted.plant_mva.real)
    reactive = plants.q_offset_mvar.to_numpy() + plants.q_share.to_numpy() * needed.imag
    return replace(wanted, state=state, plant_mva=output + 1j * reactive), whole


def _errors(
    problem: Problem,
    limits: list[Limit],
    guide: Guide,
    step: Step,
    actual: list[np.ndarray],
    at_start: list[np.ndarray],
    linear: bool,
) -> tuple[np.ndarray, float]:
    """[hour]: how far the outcome is from what the model allowed, in tolerances. And the violations, in MW."""
    error = np.abs((actual[-1] - step.quantities[-1]).real).max(axis=1) / POWER_TOLERANCE_MVA
    violation_mw = 0.0
    for limit, watched in zip(limits, guide.watched, strict=True):
        at = limit.source
        allowed = np.where(watched, limit.excess(step.quantities[at], at_start[at]), 0).max(axis=1).clip(0)
        excess = limit.excess(actual[at], at_start[at] if linear else None).max(axis=1).clip(0)
        # An hour that is meant to hold must do so; one that cannot must fail by about as much as predicted.
        off = np.where(allowed < limit.tolerance / 2, excess, np.abs(excess - allowed) - 0.02 * allowed)
        error = np.maximum(error, off / limit.tolerance)
        violation_mw += limit.priority * limit.worth_mw.max() * allowed.sum()
    return error, violation_mw


def _gross_cost(problem: Problem, operation: Operation, penalty_eur: float) -> float:
    """The size of the cost: what the losses cost in all stands in where reserve and storage come to nothing."""
    costs = lifetime_costs(problem, operation)
    losses = problem.typical_price * problem.weight @ np.abs(operation.grid_losses_mw(problem))
    floor = 1e-4 * problem.typical_price * problem.weight.sum() * problem.network.parts[0].size_mva
    own = 0 if problem.reserve is None else costs["storage_cost_eur"] + costs["reserve_cost_eur"] + costs["curtailment_cost_eur"]
    return max(own, losses, floor) + penalty_eur


def _steer(
    problem: Problem,
    guide: Guide,
    step: Step,
    error: np.ndarray,
    last_error: np.ndarray,
    burning: np.ndarray,
    calm: bool,
    settled: bool,
) -> None:
    """Shorten the steps of hours that do not close in, and make burning energy dearer than it is useful."""
    assert guide.damping is not None
    stuck = (error > 1) & (error > 0.5 * last_error) | (error >= 1e6)
    damping = np.full(problem.hours, LEAST_DAMPING) if guide.weights is None else guide.damping
    guide.damping = np.where(stuck, np.maximum(4 * damping, FIRST_DAMPING), np.maximum(damping / 1.5, LEAST_DAMPING))
    if settled and calm:
        guide.damping = np.maximum(4 * damping, np.maximum(guide.damping, FIRST_DAMPING))
    guide.weights = step.weights

    nodes = step.operation.sites.node.to_numpy()
    gain = -(step.stored_value + step.loss_price[:, None])
    margin = 0.05 * problem.typical_price * problem.weight[:, None]
    before = guide.burn_price[:, nodes]
    again = burning[problem.day_index]
    price = np.maximum(1.5 * (gain + margin * again), np.where(again, 3, 0.5) * before)
    guide.burn_price = guide.burn_price / 2
    guide.burn_price[:, nodes] = price


def _record(
    problem: Problem, operation: Operation, step: Step, limits: list[Limit], actual: list[np.ndarray], burnt_mwh: np.ndarray, iteration: int
) -> dict[str, float]:
    def worst(kind: str) -> float:
        return max([0.0, *(limit.excess(actual[limit.source]).max() for limit in limits if limit.kind == kind)])

    return {
        "iteration": iteration,
        "total_cost_eur": lifetime_costs(problem, operation)["total_cost_eur"],
        "energy_mwh": operation.sites.energy_mwh.sum(),
        "converter_mva": operation.sites.converter_mva.sum(),
        "sites_in_model": len(operation.sites),
        "voltage_violation_pu": worst("voltage"),
        "overload_percent": 100 * worst("loading"),
        "balance_error_mw": np.abs((actual[-1] - step.quantities[-1]).real).max(),
        "burnt_mwh": np.abs(burnt_mwh).max(initial=0),
    }
