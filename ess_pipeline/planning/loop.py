"""Solve, run the AC power flow, linearise there, and repeat until the plan is true."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ess_pipeline.grid.linearisation import Linearisation, linearise
from ess_pipeline.planning.convex import ConvexModel, Step
from ess_pipeline.planning.guide import Guide, first_guide
from ess_pipeline.planning.limits import all_limits, violations
from ess_pipeline.planning.problem import Operation, Problem
from ess_pipeline.planning.siting import Siting
from ess_pipeline.planning.trial import try_out

log = logging.getLogger(__name__)

MOST_SOLVES = 40
#: A step that gains less than this share of the cost is the last. The next would gain a small part of that.
SETTLED = 3e-4
#: A rough solve ends at this share, true or not.
NEARLY_SETTLED = 3e-3
#: In typical prices: by how much burning energy is made a loss, where it happened.
BURN_MARGIN = 0.1
PROGRESS = (
    "Solve %(solve)d on %(days)d days: %(million).3f M EUR, %(energy_mwh).2f MWh and %(converter_mva).2f MVA; "
    "voltages off by %(voltage_violation_pu).1e pu"
)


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
    offered = np.fromiter(candidates, int)
    nodes = np.union1d(operation.sites.node, offered)
    siting = None if problem.candidates is None else Siting(problem, nodes, rough)
    points = points or linearise(problem.network, operation.state)
    history: list[dict[str, float]] = []
    last_error = np.full(problem.hours, np.inf)
    while True:
        model = ConvexModel(problem, operation, points)
        at_start = [source.values for source in model.sources]
        guide = guide.watching(limits, at_start)
        step = model.solve(limits, guide)
        trial = try_out(step, limits, guide)
        history.append(trial.record)
        if siting and (len(offered) or not rough):
            log.info(PROGRESS, trial.record | {"solve": len(history), "million": trial.record["total_cost_eur"] / 1e6})

        sites, moved, violated = trial.operation.sites, False, trial.violation_mw > 0
        if siting and not trial.wild.any():
            sites, moved = siting.next_sites(step, bool(violated.any()), trial.unrest <= NEARLY_SETTLED)
        done = trial.unrest <= SETTLED and trial.error.max() <= 1
        done |= rough and not linear and trial.unrest <= NEARLY_SETTLED and not trial.wild.any()
        if (converged := done and not moved) or len(history) == MOST_SOLVES:
            found = violations(limits, trial.quantities)
            found = found[(violated | (trial.error > 1))[found.hour]]
            return Solution(trial.operation, converged, found, trial.merit_eur, pd.DataFrame(history), guide, step)

        if linear:
            guide, operation = guide.watching(limits, step.quantities, at_start), operation.with_sites(sites)
        elif trial.wild.any():
            guide = guide.watching(limits, step.quantities, at_start).held_back(trial.wild)
        else:
            # Once the cost has settled, all that is left is to make the plan true, which short steps do.
            stuck = (trial.error > 1) & (trial.error >= last_error / 2) | (trial.unrest <= SETTLED and not moved)
            blind = pd.Series(violated & moved).groupby(problem.day_index).transform("any").to_numpy()
            guide = guide.watching(limits, trial.quantities).damped(step.weights, stuck, blind)
            gain = -(step.stored_value + step.loss_price[:, None]) * ~blind[:, None]
            margin = BURN_MARGIN * problem.typical_price * problem.weight
            guide = guide.against_burning(step.operation.sites.node.to_numpy(), gain, margin, trial.burning)
            operation, last_error = trial.operation.with_sites(sites), np.where(moved, np.inf, trial.error)
            points = linearise(problem.network, operation.state)


def resumed(solution: Solution, penalty_factor: float = 1) -> Guide:
    """The guide for solving a changed problem from `solution`, with room to move again."""
    guide = solution.guide
    damping = None if guide.damping is None else np.minimum(guide.damping, 1.0)
    return replace(guide, damping=damping, penalty=guide.penalty * penalty_factor)
