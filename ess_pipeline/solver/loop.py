"""Sequential convex programming: move on the linear model, try that in AC, linearise there, and repeat.

It takes any problems. With a `Sizing` they share the batteries' sizes, and else each keeps those that it starts with.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ess_pipeline.grid.linearisation import Linearisation
from ess_pipeline.model.ac import in_ac
from ess_pipeline.model.blocks import nodes_of
from ess_pipeline.model.called_grids import within_reach
from ess_pipeline.model.limit import quantities, violations
from ess_pipeline.model.limits import all_limits
from ess_pipeline.model.operation import SIZES, Operation, by_bus, placed_on, site_table, with_steps
from ess_pipeline.model.point import point_at
from ess_pipeline.model.problem import Problem, has_markets, take
from ess_pipeline.model.sizes import Sizing
from ess_pipeline.solver.backtracking import backtracked
from ess_pipeline.solver.branches import trying
from ess_pipeline.solver.column_generation import ColumnGeneration, NextSites
from ess_pipeline.solver.move import Move, make_move
from ess_pipeline.solver.reduced_costs import Pricing, pricing
from ess_pipeline.solver.state import IterationState, Method, first_penalty, first_state
from ess_pipeline.solver.stopping import Goal, is_reached
from ess_pipeline.solver.subproblem import Start
from ess_pipeline.solver.trial import Progress, Trial, try_out
from ess_pipeline.solver.tuning import TUNING
from ess_pipeline.solver.whole_taps import first_pinned, is_relaxed, pinned_at, with_whole_taps


@dataclass(frozen=True)
class Outset:
    """All that the loop begins with."""

    starts: list[Start]
    sizing: Sizing | None
    #: In sizing: the sites in play, on its network.
    sites: pd.DataFrame
    #: By problem, [step]: see `stopping.is_reached`.
    proven: list[np.ndarray]


def cold_start(
    problems: Sequence[Problem],
    operations: Sequence[Operation],
    sizing: Sizing | None = None,
    method: Method = Method.AC,
    grids: list[Linearisation] | None = None,
) -> Outset:
    """From operations whose states are power flows of some injections. `grids` is the linearisation of a lone one."""
    sites, penalty = site_table(), first_penalty(problems, sizing)
    if sizing:
        sites = pd.concat([each.sites for each in operations]).groupby("bus", as_index=False).max()
        sites = placed_on(sizing.network, sites[sites.bus.isin(sizing.candidates.bus)]).sort_values(
            "node", ignore_index=True
        )
        sites = sites.assign(cells=sites.cells | (sites.energy_mwh > 0))
        operations = [_with_shared(problem, each, sites) for problem, each in zip(problems, operations, strict=True)]
    starts = [
        Start(
            problem,
            point_at(problem.network, each, grids),
            first_state(problem, each, method, penalty, first_pinned(problem, each, sizing)),
            all_limits(problem),
        )
        for problem, each in zip(problems, operations, strict=True)
    ]
    starts = [_with_limits_in_reach(each) if has_markets(each.problem) else each for each in starts]
    starts = [_with_limits_of_stress(each) if each.problem.standby else each for each in starts]
    return Outset(starts, sizing, sites, [np.ones(problem.steps, bool) for problem in problems])


def _with_limits_in_reach(start: Start) -> Start:
    state, operation = start.state, start.point.operation
    for values in within_reach(start.problem, operation) if not operation.battery_mva.real.any() else ():
        state = state.activating(start.limits, values)
    return replace(start, state=state)


def _with_limits_of_stress(start: Start) -> Start:
    """After an outage, batteries recharge up to the very limits that break in the stressed steps."""
    active, values = {}, quantities(start.problem, start.point.operation)
    for at, limit in enumerate(start.limits):
        excess = limit.excess(values[limit.source])
        is_worst = (excess >= excess.max(axis=1, keepdims=True)) & (excess > -limit.tolerance)
        active[at] = np.broadcast_to(is_worst.any(axis=0), excess.shape) | start.state.active.get(at, False)
    return replace(start, state=replace(start.state, active=active))


@dataclass(frozen=True)
class Attempt:
    """One problem in one pass of the loop."""

    start: Start
    move: Move
    trial: Trial

    @property
    def operation(self) -> Operation:
        return self.trial.operation

    def violations(self, idle: list[np.ndarray] | None = None) -> pd.DataFrame:
        """See `limit.violations`. Those that the model expects; when the loop has converged they cannot be avoided."""
        found = violations(self.start.limits, self.trial.quantities, idle)
        return found[(self.trial.violation_mw > 0)[found.step]]


@dataclass(frozen=True)
class Iterate:
    """One pass of the loop. The last is the solution."""

    outset: Outset
    attempts: list[Attempt]
    progress: Progress
    #: In sizing: the sites, their sizes [stage, site, 2], and the duals.
    sites: pd.DataFrame
    sizes: np.ndarray
    duals: Pricing | None
    next_sites: NextSites
    converged: bool
    #: A row of `convergence.csv` per solve so far.
    history: list[dict[str, float]]

    @property
    def merit_eur(self) -> float:
        return self.progress.merit_eur

    @property
    def is_violated(self) -> bool:
        return any(each.trial.violation_mw.any() and len(each.violations()) for each in self.attempts)

    def warm_start(
        self, sizing: Sizing, sites: pd.DataFrame | None = None, penalty_factor: float = 1, keeps_taps: bool = False
    ) -> Outset:
        """For other bounds or prices, or other `sites`. A model that stays linear keeps its first point."""
        sites, starts = (self.sites if sites is None else sites)[site_table().columns].reset_index(drop=True), []
        for each in self.attempts:
            problem, state = each.start.problem, each.start.state.resumed(penalty_factor, keeps_taps)
            operation = _with_shared(problem, each.operation if state.method is Method.AC else each.move.start, sites)
            starts.append(replace(each.start, point=point_at(problem.network, operation), state=state))
        return Outset(starts, sizing, sites, self.outset.proven)


def solve(outset: Outset, goal: Goal = Goal.EXACT, threads: int = 1) -> Iterate:
    """The least-cost operation, or else the least-violating."""
    return deque(iterates(outset, goal, threads), maxlen=1)[0]


def iterates(outset: Outset, goal: Goal, threads: int) -> Iterator[Iterate]:
    """Up to the one that has converged, or to the most solves allowed."""
    starts, sizing, sites = outset.starts, outset.sizing, outset.sites
    problems: list[Any] = [start.problem for start in starts]
    columns = sizing and ColumnGeneration(sizing, goal, sites, sum(each.steps for each in problems))
    duals, history = None, list[dict[str, float]]()
    for _ in range(TUNING.most_solves):
        moves, sizes = make_move(starts, sizing, sites, threads)
        attempts = [_attempt(start, move) for start, move in zip(starts, moves, strict=True)]
        assets_eur = sizing.prices.total_eur(sizes) if sizing else problems[0].assets_eur
        progress, next_sites = Progress([each.trial for each in attempts], assets_eur), NextSites(sites, False)
        if sizing and columns:
            sites = sites.assign(**dict(zip(SIZES, sizes[-1].T, strict=True)), cost_eur=sizing.prices.sites_eur(sizes))
            duals = pricing(sizing, problems, moves, sites)
            next_sites = columns.next_sites(sites, duals, progress, moves[0].admm)
        history = [*history, _record(problems, progress, sites)]
        converged = not next_sites.need_a_solve and is_reached(
            goal, progress, starts[0].state, moves[0].admm, outset.proven
        )
        yield (iterate := Iterate(outset, attempts, progress, sites, sizes, duals, next_sites, converged, history))
        if converged:
            return
        starts, sites = [next_start(iterate, each) for each in attempts], next_sites.table


def _attempt(start: Start, move: Move) -> Attempt:
    start = replace(start, state=replace(start.state, active=move.active))
    return Attempt(start, move, try_out(start.problem, move, start.limits, start.state))


def _record(problems: list[Problem], progress: Progress, sites: pd.DataFrame) -> dict[str, float]:
    return {
        "days": sum(problem.days for problem in problems),
        "total_cost_eur": progress.merit_eur - progress.penalty_eur,
        "energy_mwh": sites.energy_mwh.sum(),
        "converter_mva": sites.converter_mva.sum(),
        "sites_in_model": len(sites),
    } | {name: max(trial.errors[name] for trial in progress.trials) for name in progress.trials[0].errors}


def _with_shared(problem: Problem, operation: Operation, sites: pd.DataFrame) -> Operation:
    """With those of the shared `sites` that are live on its network. Each keeps the size that it has in this stage."""
    own = placed_on(problem.network, sites[site_table().columns])
    energy_mwh, converter_mva = by_bus(operation.sizes.T, operation.sites, own)
    return operation.with_sites(own.assign(energy_mwh=energy_mwh * own.cells, converter_mva=converter_mva))


def next_start(iterate: Iterate, attempt: Attempt) -> Start:
    """Where that problem's next move begins, and how it is steered."""
    start, move, trial = attempt.start, attempt.move, attempt.trial
    problem, limits = start.problem, start.limits
    curtailing = start.state.curtailing | trial.entering | (trial.operation.curtailed_mw > TUNING.least_curtailed_mw)
    state = replace(start.state, curtailing=curtailing)

    def with_next_sites(operation: Operation) -> Operation:
        return _with_shared(problem, operation, iterate.next_sites.table) if iterate.outset.sizing else operation

    if state.method is Method.LINEAR:
        point = replace(start.point, operation=with_next_sites(move.start))
        state = _with_taps_pinned(iterate, attempt, state.activating(limits, move.quantities, move.at_start))[1]
        return replace(start, point=point, state=state)
    if trial.rejected.any():
        operation = backtracked(problem, move, trial, limits, state.proximal_weight)
        state = state.activating(limits, move.quantities, move.at_start)
        state = state.after_rejected(move.multipliers, trial.rejected, bool(trial.violation_mw.any()))
    else:
        operation, state = _with_taps_pinned(iterate, attempt, _after_accepted(iterate, attempt, state))
    operation, state = _with_branches_tried(iterate, attempt, operation, state)
    operation = with_next_sites(operation)
    if not (trial.rejected.any() or trial.operation.sites.bus.isin(operation.sites.bus).all()):
        # The sites that stay must see the flows without the others, or they are slow to take over their work.
        operation, _ = in_ac(problem, operation, as_given=True)
    return replace(start, point=point_at(problem.network, operation), state=state)


def _is_near_its_optimum(iterate: Iterate, attempt: Attempt) -> np.ndarray:
    """[step]. That needs the sites, and the curtailed plants, to be known."""
    trial, sizing = attempt.trial, iterate.outset.sizing
    is_steady = not sizing or (iterate.progress.is_nearly_settled and not iterate.next_sites.need_a_solve)
    is_near = (trial.error <= TUNING.rounding_error) | (trial.error >= attempt.start.state.last_error / 2)
    return is_near & is_steady & (~trial.entering.any(axis=1) | (trial.violation_mw == 0))


def _with_taps_pinned(iterate: Iterate, attempt: Attempt, state: IterationState) -> tuple[Operation, IterationState]:
    """Once a step is near its optimum without steps."""
    problem, trial = attempt.start.problem, attempt.trial
    is_due = _is_near_its_optimum(iterate, attempt) | ~is_relaxed(problem, state.pinned)
    steps = np.flatnonzero(trial.is_unpinned & is_due)
    whole = with_whole_taps(problem, trial.operation, steps, iterate.outset.sizing)
    return whole, replace(state, pinned=pinned_at(problem, state.pinned, whole, steps))


def _with_branches_tried(
    iterate: Iterate, attempt: Attempt, operation: Operation, state: IterationState
) -> tuple[Operation, IterationState]:
    """A step that did no better on another branch goes back to where it was."""
    trial, before_mw = attempt.trial, attempt.start.state.last_violation_mw
    is_in_vain = trial.was_on_other_branch & (trial.rejected | (trial.violation_mw >= before_mw))
    if len(steps := np.flatnonzero(is_in_vain)):
        operation = with_steps(operation, steps, take(attempt.move.start, steps))
        state = replace(state, last_violation_mw=np.where(is_in_vain, before_mw, state.last_violation_mw))
    is_stuck = _is_near_its_optimum(iterate, attempt) & ~trial.was_on_other_branch & ~trial.rejected.any()
    return operation, trying(state, trial.has_other_branch & (is_stuck | is_in_vain))


def _after_accepted(iterate: Iterate, attempt: Attempt, state: IterationState) -> IterationState:
    problem, move, trial, progress = attempt.start.problem, attempt.move, attempt.trial, iterate.progress
    state = state.activating(attempt.start.limits, trial.quantities)
    new_sites = iterate.next_sites.need_a_solve or bool(trial.entering[trial.violation_mw > 0].any())
    not_closing_in = (trial.error > 1) & (trial.error >= state.last_error / 2)
    # Once the cost has settled, all that is left is to agree with AC, which short moves do. So it is after a first
    # move that had little to gain.
    is_near = progress.is_settled if state.multipliers else progress.is_nearly_settled
    stuck = not_closing_in | (is_near and not new_sites)
    unreliable = problem.whole_days(trial.violation_mw > 0) & (new_sites and not state.keeps_multipliers)
    state = state.after_accepted(move.multipliers, stuck, unreliable)

    nodes = move.operation.sites.node.to_numpy()
    gain_from_burning = -(move.batteries.stored_value + move.loss_price[:, None]) * ~unreliable[:, None]
    margin = TUNING.burn_margin * np.maximum(problem.typical_price * problem.weight, move.loss_price)
    state = state.against_burning(nodes, gain_from_burning, margin, trial.burning)
    if attempt.start.state.burn_price.any() and trial.burns_for_a_limit.any():
        gain = np.where(trial.burns_for_a_limit, gain_from_burning.clip(0) + margin[:, None], 0).max(axis=1)
        state = state.against_burning_throughout(problem.period_index, gain)
    state = replace(state, power_value=move.values.real * ~unreliable[:, None])

    if move.admm.grids:
        known = [*nodes, *nodes_of(problem.network, move.admm.grids)]
        core_grows = not iterate.next_sites.table.node.isin(known).all()
        figures = progress.gain, progress.predicted_decrease, progress.cost_eur
        state = replace(state, admm=move.admm.after_round(*figures, core_grows, unreliable.any()))
    return replace(state, last_error=np.where(new_sites, np.inf, trial.error), last_violation_mw=trial.violation_mw)
