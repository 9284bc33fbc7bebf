"""Solve, run the AC power flow, linearise there, and repeat until the plan is true."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ess_pipeline.grid.linearisation import Linearisation, linearise
from ess_pipeline.planning.ac import in_ac
from ess_pipeline.planning.convex import ConvexModel, Step
from ess_pipeline.planning.costs import battery_losses_mw, daily, lifetime_costs
from ess_pipeline.planning.guide import Guide, first_guide
from ess_pipeline.planning.limits import Limit, all_limits, quantities, violations
from ess_pipeline.planning.problem import Operation, Problem
from ess_pipeline.planning.siting import Siting

log = logging.getLogger(__name__)

MOST_SOLVES = 40
#: A step that gains less than this share of the cost is the last. The next would gain a small part of that.
SETTLED = 3e-4
#: A rough solve ends at this share, true or not.
NEARLY_SETTLED = 3e-3
BURN_TOLERANCE_MWH = 0.002


@dataclass(frozen=True)
class Solution:
    operation: Operation
    converged: bool
    #: See `limits.violations`. Those that are left when it has converged cannot be avoided.
    violations: pd.DataFrame
    #: The lifetime cost, with the violations at their penalty.
    merit_eur: float
    #: A row per solve.
    history: pd.DataFrame
    guide: Guide
    step: Step


def solve(
    problem: Problem,
    operation: Operation,
    candidates: Iterable[int] = (),
    points: list[Linearisation] | None = None,
    guide: Guide | None = None,
    linear: bool = False,
    rough: bool = False,
) -> Solution:
    """The least-cost operation, from a start whose state is the power flow of some injections.

    Where the problem has candidates, the sites are sized, and the nodes `candidates` may join them. `points` is the
    start's linearisation, if it is at hand. With `linear`, that first model is kept, and its prediction is returned.
    """
    limits = all_limits(problem)
    guide = guide or first_guide(problem, limits, linear)
    siting = (
        None
        if problem.candidates is None
        else Siting(problem, np.union1d(operation.sites.node, [*candidates]).astype(int), rough)
    )
    points = points or linearise(problem.network, operation.state)
    history: list[dict[str, float]] = []
    last_error = np.full(problem.hours, np.inf)
    while True:
        model = ConvexModel(problem, operation, points)
        at_start = [source.values for source in model.sources]
        guide = guide.watching(limits, at_start)
        step = model.solve(limits, guide)
        reached, flowed = (step.operation, True) if linear else in_ac(problem, step.operation, operation)
        actual = step.quantities if linear else quantities(problem, reached)

        error, violation_mw = _errors(limits, guide, step, actual, at_start, linear)
        error = np.where(flowed, error, np.inf)
        imbalance_mw = np.abs(reached.plant_mva.real - step.operation.plant_mva.real).sum(axis=1)
        burnt_mwh = daily(problem, step.battery_losses_mw - battery_losses_mw(problem.study, reached)).sum().to_numpy()
        burning = (np.abs(burnt_mwh) > BURN_TOLERANCE_MWH) & (not linear)
        costs, penalty_eur = lifetime_costs(problem, reached), guide.penalty * violation_mw.sum()
        unrest_eur = step.length_eur.sum() + 2 * problem.typical_price * problem.weight @ imbalance_mw
        unrest = (not linear) * unrest_eur / (_cost_scale(problem, reached, costs) + penalty_eur)

        sites, moved = reached.sites, False
        if siting:
            sites, moved = siting.next_sites(step, violation_mw.any(), unrest <= NEARLY_SETTLED)
        true = error.max() <= 1 and not burning.any()
        converged = not moved and (unrest <= NEARLY_SETTLED if rough and not linear else unrest <= SETTLED and true)
        history.append(
            {"days": len(burnt_mwh), "total_cost_eur": costs["total_cost_eur"]}
            | _figures(reached, limits, actual)
            | {"balance_error_mw": imbalance_mw.max(), "burnt_mwh": np.abs(burnt_mwh).max(initial=0)}
        )
        log.debug(
            "%s",
            {
                **history[-1],
                "err": error.max(),
                "nerr": (error > 1).sum(),
                "unrest": unrest,
                "it": model.program.solver_stats.num_iters,
                "t": model.program.solver_stats.solve_time,
                "sites": reached.sites.converter_mva.set_axis(reached.sites.node).round(2).to_dict(),
            },
        )  # DEBUG
        if siting and not rough:
            log.info(PROGRESS, history[-1] | {"solve": len(history), "million": costs["total_cost_eur"] / 1e6})
        if converged or len(history) == MOST_SOLVES:
            found = violations(limits, actual) if violation_mw.any() or not true else violations(limits, actual)[:0]
            merit_eur = costs["total_cost_eur"] + penalty_eur
            return Solution(reached, converged, found, merit_eur, pd.DataFrame(history), guide, step)

        guide = guide.watching(limits, actual)
        if linear:
            operation = operation.with_sites(sites)
            continue
        # Once the cost has settled, all that is left is to make the plan true, which short steps do.
        stuck = (error > 1) & (error >= last_error / 2) & np.isfinite(last_error) | np.isinf(error)
        stuck |= unrest <= SETTLED and not moved
        blind = pd.Series(violation_mw > 0).groupby(problem.day_index).transform("any").to_numpy() & moved
        guide = guide.damped(step.weights, stuck, blind)
        gain = -(step.stored_value + step.loss_price[:, None]) * ~blind[:, None]
        margin = 0.05 * problem.typical_price * problem.weight
        guide = guide.against_burning(reached.sites.node.to_numpy(), gain, margin, burning[problem.day_index])
        operation, last_error = reached.with_sites(sites), np.where(moved, np.inf, error)
        points = linearise(problem.network, operation.state)


PROGRESS = (
    "Solve %(solve)d on %(days)d days: %(million).3f M EUR, %(energy_mwh).2f MWh and %(converter_mva).2f MVA; "
    "voltages off by %(voltage_violation_pu).1e pu"
)


def _errors(
    limits: list[Limit], guide: Guide, step: Step, actual: list[np.ndarray], at_start: list[np.ndarray], linear: bool
) -> tuple[np.ndarray, np.ndarray]:
    """By hour: how far the outcome is from what the model allowed, in tolerances; and that allowance, in MW."""
    error, violation_mw = np.zeros((2, len(actual[0])))
    for limit, watched in zip(limits, guide.watched, strict=True):
        at = limit.source
        allowed = np.where(watched, limit.excess(step.quantities[at], at_start[at]), 0).max(axis=1)
        allowed *= allowed > limit.tolerance / 2
        excess = limit.excess(actual[at], at_start[at] if linear else None).max(axis=1).clip(0)
        # An hour that is meant to hold must do so; one that cannot must fail by about as much as predicted.
        error = np.maximum(error, (np.abs(excess - allowed) - 0.02 * allowed) / limit.tolerance)
        violation_mw += limit.priority * limit.worth_mw.max() * allowed
    return error, violation_mw


def _cost_scale(problem: Problem, operation: Operation, costs: dict[str, float]) -> float:
    """What the losses cost in all stands in where reserve and storage come to next to nothing."""
    own = sum(costs.get(f"{name}_cost_eur", 0) for name in ("storage", "reserve", "curtailment"))
    losses_mw = np.abs(operation.grid_losses_mw(problem)) + 1e-4 * problem.network.parts[0].size_mva
    return max(own, problem.typical_price * problem.weight @ losses_mw)


def _figures(operation: Operation, limits: list[Limit], actual: list[np.ndarray]) -> dict[str, float]:
    def worst(kind: str) -> float:
        return max([0.0, *(limit.excess(actual[limit.source]).max() for limit in limits if limit.kind == kind)])

    return {
        "energy_mwh": operation.sites.energy_mwh.sum(),
        "converter_mva": operation.sites.converter_mva.sum(),
        "sites_in_model": len(operation.sites),
        "voltage_violation_pu": worst("voltage"),
        "overload_percent": 100 * worst("loading"),
    }


def resumed(solution: Solution, penalty_factor: float = 1) -> Guide:
    """The guide for solving a changed problem from `solution`, with room to move again."""
    guide = solution.guide
    damping = None if guide.damping is None else np.minimum(guide.damping, 1.0)
    return replace(guide, damping=damping, penalty=guide.penalty * penalty_factor)
