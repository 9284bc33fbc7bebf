"""Sequential convex programming: take a step on the linear model, try it in AC, linearise there, and repeat."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ess_pipeline.grid.linearisation import Linearisation
from ess_pipeline.model.ac import in_ac
from ess_pipeline.model.blocks import nodes_of
from ess_pipeline.model.limit import Limit, violations
from ess_pipeline.model.limits import all_limits
from ess_pipeline.model.operation import Operation, with_held_sites
from ess_pipeline.model.point import Point, point_at
from ess_pipeline.model.problem import Problem, Sizing
from ess_pipeline.solver.backtracking import backtracked
from ess_pipeline.solver.column_generation import ColumnGeneration, NextSites, same_sites
from ess_pipeline.solver.state import IterationState, Method, first_state
from ess_pipeline.solver.step import Step, take_step
from ess_pipeline.solver.stopping import Goal, is_reached
from ess_pipeline.solver.trial import Trial, try_out
from ess_pipeline.solver.tuning import TUNING


@dataclass(frozen=True)
class Start:
    point: Point
    state: IterationState
    limits: list[Limit]


def cold_start(
    problem: Problem, operation: Operation, method: Method = Method.AC, grids: list[Linearisation] | None = None
) -> Start:
    """From an operation whose state is the power flow of some injections. `grids` is its linearisation, if at hand."""
    point = point_at(problem.network, with_held_sites(problem, operation), grids)
    return Start(point, first_state(problem, method), all_limits(problem))


@dataclass(frozen=True)
class Iterate:
    """One pass of the loop. The last is the solution."""

    limits: list[Limit]
    #: What the step was taken with.
    state: IterationState
    step: Step
    trial: Trial
    next_sites: NextSites
    converged: bool
    #: A row per solve so far.
    history: list[dict[str, float]]

    @property
    def operation(self) -> Operation:
        return self.trial.operation

    @property
    def merit_eur(self) -> float:
        return self.trial.merit_eur

    @cached_property
    def violations(self) -> pd.DataFrame:
        """See `limit.violations`. Those that are left when the loop has converged cannot be avoided."""
        found, trial = violations(self.limits, self.trial.quantities), self.trial
        return found[((trial.violation_mw > 0) | (trial.error > 1))[found.hour]]

    def warm_start(self, problem: Problem, sites: pd.DataFrame | None = None, penalty_factor: float = 1) -> Start:
        """For a changed problem, or other `sites`. A model that stays linear keeps its first point."""
        operation = self.operation if self.state.method is Method.AC else self.step.start
        operation = operation if sites is None else with_held_sites(problem, operation.with_sites(sites))
        return Start(point_at(problem.network, operation), self.state.resumed(penalty_factor), all_limits(problem))


def solve(problem: Problem, start: Start, goal: Goal = Goal.EXACT, threads: int = 1) -> Iterate:
    """The least-cost operation, or else the least-violating."""
    return deque(iterates(problem, start, goal, threads), maxlen=1)[0]


def iterates(problem: Problem, start: Start, goal: Goal, threads: int) -> Iterator[Iterate]:
    """Up to the one that has converged, or to the most solves allowed."""
    limits, point, state = start.limits, start.point, start.state
    choose_sites = ColumnGeneration(problem, goal).next_sites if isinstance(problem, Sizing) else same_sites
    history: list[dict[str, float]] = []
    for _ in range(TUNING.most_solves):
        step = take_step(problem, point, limits, state, threads)
        state = replace(state, active=step.active)
        trial = try_out(problem, step, limits, state)
        sites, history = choose_sites(step, trial), [*history, trial.record]
        converged = is_reached(goal, trial, state, step.admm) and not (sites.need_a_solve or sites.are_fewer)
        yield (iterate := Iterate(limits, state, step, trial, sites, converged, history))
        if converged:
            return
        operation, state = advanced(problem, iterate)
        stays_linear = state.method is Method.LINEAR
        point = replace(point, operation=operation) if stays_linear else point_at(problem.network, operation)


def advanced(problem: Problem, iterate: Iterate) -> tuple[Operation, IterationState]:
    """Where the next step starts, and how it is steered."""
    limits, state, step, trial = iterate.limits, iterate.state, iterate.step, iterate.trial
    sites = iterate.next_sites.table
    if state.method is Method.LINEAR:
        return step.start.with_sites(sites), state.activating(limits, step.quantities, step.at_start)
    if trial.rejected.any():
        state = state.activating(limits, step.quantities, step.at_start)
        state = state.after_rejected(step.multipliers, trial.rejected, trial.is_violated)
        return backtracked(problem, step, trial, limits, iterate.state.proximal_weight).with_sites(sites), state
    operation = trial.operation.with_sites(sites)
    if not trial.operation.sites.node.isin(sites.node).all():
        # The sites that stay must see the flows without the others, or they are slow to take over their work.
        operation, _ = in_ac(problem, operation)
    return operation, _after_accepted(problem, iterate)


def _after_accepted(problem: Problem, iterate: Iterate) -> IterationState:
    step, trial, new_sites = iterate.step, iterate.trial, iterate.next_sites.need_a_solve
    state = iterate.state.activating(iterate.limits, trial.quantities)

    not_closing_in = (trial.error > 1) & (trial.error >= state.last_error / 2)
    # Once the cost has settled, all that is left is to make the plan true, which short steps do. So it is after a first
    # step that had little to gain.
    is_near = trial.is_settled if state.multipliers else trial.is_nearly_settled
    stuck = not_closing_in | (is_near and not new_sites)
    unreliable = problem.whole_days(trial.violation_mw > 0) & (new_sites and not state.keeps_multipliers)
    state = state.after_accepted(step.multipliers, stuck, unreliable)

    nodes = step.operation.sites.node.to_numpy()
    gain_from_burning = -(step.batteries.stored_value + step.loss_price[:, None]) * ~unreliable[:, None]
    margin = TUNING.burn_margin * problem.typical_price * problem.weight
    state = state.against_burning(nodes, gain_from_burning, margin, trial.burning)

    if step.admm.grids:
        known = [*nodes, *nodes_of(problem.network, step.admm.grids)]
        core_grows = not iterate.next_sites.table.node.isin(known).all()
        admm = step.admm.after_round(trial.gain, trial.predicted_decrease, trial.cost_eur, core_grows, unreliable.any())
        state = replace(state, admm=admm)
    return replace(state, last_error=np.where(new_sites, np.inf, trial.error), last_violation_mw=trial.violation_mw)
