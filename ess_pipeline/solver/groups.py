"""The loop of `loop.py` for groups of days on different networks that share the sizes, in one cone program.

Each group keeps its own point, limits and iteration state. They share only the step, the sites and the end.
"""

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
import pandas as pd

from ess_pipeline.model.blocks import whole_network
from ess_pipeline.model.costs import sizes_eur
from ess_pipeline.model.operation import SIZES, Operation, site_table
from ess_pipeline.model.point import point_at
from ess_pipeline.model.problem import Sizing
from ess_pipeline.model.sharing import SharedSizes, site_map
from ess_pipeline.model.surplus import is_unavoidable
from ess_pipeline.solver.admm import Admm
from ess_pipeline.solver.column_generation import NextSites
from ess_pipeline.solver.cone_solver import run_solver
from ess_pipeline.solver.loop import Iterate, Start, advanced, cold_start
from ess_pipeline.solver.reduced_costs import return_bound
from ess_pipeline.solver.state import Method, first_state
from ess_pipeline.solver.step import Step, joined
from ess_pipeline.solver.stopping import is_true
from ess_pipeline.solver.subproblem import Subproblem
from ess_pipeline.solver.trial import Trial, try_out
from ess_pipeline.solver.tuning import TUNING


@dataclass(frozen=True)
class Group:
    #: Its batteries are next to free, so that they are only as large as it needs.
    problem: Sizing
    start: Operation
    #: See `sharing.site_map`.
    node_of: pd.Series


@dataclass(frozen=True)
class Together:
    sites: pd.DataFrame
    #: By group. Its sites have the sizes that it needs.
    operations: list[Operation]
    #: It has converged, and every group keeps its limits.
    holds: bool


def size_together(shared: Sizing, groups: list[Group], sites: pd.DataFrame) -> Together:
    """`shared` has the prices and the candidates, and `sites` are the first to be in play."""
    penalty, starts = first_state(shared, Method.AC).penalty, []
    for group in groups:
        start = cold_start(group.problem, group.start.with_sites(site_map(sites, group.node_of).own))
        starts.append(replace(start, state=replace(start.state, penalty=penalty)))
    have_entered, zero_mva = set(sites.node), TUNING.empty_share * shared.network.parts[0].size_mva
    for _ in range(TUNING.most_solves):
        steps, sites = _shared_step(shared, groups, starts, sites)
        states = [replace(start.state, active=step.active) for start, step in zip(starts, steps, strict=True)]
        each = zip(groups, steps, starts, states, strict=True)
        trials = [try_out(group.problem, step, start.limits, state) for group, step, start, state in each]
        trials = _on_one_scale(trials, sizes_eur(shared.study, sites).sum())
        is_rejected = any(trial.rejected.any() for trial in trials)
        new = [] if is_rejected else _entering(shared, groups, steps, have_entered)
        kept = sites[(sites.converter_mva > zero_mva) | is_rejected]
        is_final = not new and len(kept) == len(sites) and all(trial.is_settled and is_true(trial) for trial in trials)
        if is_final:
            break
        have_entered |= set(new)
        sites = pd.concat([kept, site_table(new)]).sort_values("node", ignore_index=True)
        for at, group in enumerate(groups):
            own = NextSites(_own_sites(sites, group, trials[at].operation), bool(new))
            iterate = Iterate(starts[at].limits, states[at], steps[at], trials[at], own, False, [])
            operation, state = advanced(group.problem, iterate)
            starts[at] = Start(point_at(group.problem.network, operation), state, iterate.limits)
    holds = is_final and not any(trial.is_violated for trial in trials)
    return Together(sites, [trial.operation for trial in trials], holds)


def _shared_step(
    shared: Sizing, groups: list[Group], starts: list[Start], sites: pd.DataFrame
) -> tuple[list[Step], pd.DataFrame]:
    """Each group's step, and the sites with their new sizes."""
    parts = []
    for group, start in zip(groups, starts, strict=True):
        problem, block = group.problem, whole_network(group.problem.network, group.problem.hours)
        surplus = is_unavoidable(problem, start.point.operation)
        parts.append(Subproblem(problem, start.point, start.limits, start.state, surplus, block))
    scale = max(part.scale for part in parts)
    for part in parts:
        part.scale = scale
    objective = sum(part.objective() for part in parts)
    constraints = [constraint for part in parts for constraint in part.program.constraints]
    if len(sites):
        batteries = ((group, part.program.batteries) for group, part in zip(groups, parts, strict=True))
        sizes = SharedSizes(shared, sites.node, [(site_map(sites, g.node_of), own) for g, own in batteries if own])
        objective, constraints = objective + sizes.cost / scale, constraints + sizes.constraints
    run_solver(cp.Problem(cp.Minimize(objective), constraints), sizes_eur(shared.study, sites).sum() / scale)
    if len(sites):
        sites = sites.assign(**dict(zip(SIZES, sizes.sizes.value.clip(0).T, strict=True)))
    return [joined(part.problem, part.start, [part.read()], Admm([])) for part in parts], sites


def _on_one_scale(trials: list[Trial], storage_eur: float) -> list[Trial]:
    """Each with the decrease that all predict, as a share of the whole cost."""
    decrease_eur = sum(trial.predicted_decrease * trial.scale_eur for trial in trials)
    share = decrease_eur / (storage_eur + sum(trial.scale_eur for trial in trials))
    return [replace(trial, predicted_decrease=share) for trial in trials]


def _entering(shared: Sizing, groups: list[Group], steps: list[Step], have_entered: set[int]) -> list[int]:
    """The best few candidates whose earnings in all groups together pay for them. None enters twice."""
    outside = shared.candidates.index.difference(list(have_entered))
    if outside.empty:
        return []
    each = zip(groups, steps, strict=True)
    values = [pd.DataFrame(step.values).reindex(columns=outside.map(g.node_of), fill_value=0) for g, step in each]
    days = np.array([f"{at} {day}" for at, group in enumerate(groups) for day in group.problem.day])
    all_days = replace(shared, day=days, weight=np.concatenate([group.problem.weight for group in groups]))
    loss_price, enough = np.concatenate([step.loss_price for step in steps]), 1 + TUNING.entry_margin
    returns = pd.Series(return_bound(all_days, np.vstack(values).astype(complex), loss_price, enough), outside)
    return list(returns[returns > enough].nlargest(TUNING.entries_in_groups).index)


def _own_sites(shared: pd.DataFrame, group: Group, operation: Operation) -> pd.DataFrame:
    """The group's next sites. Those that it has keep their sizes."""
    nodes = site_map(shared, group.node_of).own.node
    sizes = operation.sites.set_index("node")[SIZES].reindex(nodes, fill_value=0.0)
    return site_table(nodes, *sizes.to_numpy().T)
