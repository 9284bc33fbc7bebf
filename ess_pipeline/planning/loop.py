"""Solve, run the AC power flow, linearise there, and repeat until the plan is true."""

import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ess_pipeline.grid.linearisation import Linearisation, linearise
from ess_pipeline.planning.backtracking import backtracked
from ess_pipeline.planning.blocks import nodes_of
from ess_pipeline.planning.guide import Guide, first_guide
from ess_pipeline.planning.limits import all_limits, violations
from ess_pipeline.planning.problem import Operation, Problem
from ess_pipeline.planning.siting import Siting
from ess_pipeline.planning.step import Step, take_step
from ess_pipeline.planning.trial import Trial, try_out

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
    "limits passed by %(voltage_violation_pu).1e pu and %(overload_percent).2f %% loading%(apart)s"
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

    @property
    def linear(self) -> bool:
        return self.guide.damping is None

    @property
    def restart(self) -> Operation:
        """Where a changed problem starts from. A model that stays linear keeps its first point."""
        return self.step.start if self.linear else self.operation


def solve(
    problem: Problem,
    operation: Operation,
    candidates: Iterable[int] = (),
    points: list[Linearisation] | None = None,
    guide: Guide | None = None,
    linear: bool = False,
    rough: bool = False,
    threads: int = 1,
    mend: Callable[[Trial], Trial | None] | None = None,
) -> Solution:
    """The least-cost operation, from a start whose state is the power flow of some injections.

    Where the problem has candidates, the sites are sized, and the nodes `candidates` may join them. `points` is the
    start's linearisation, if it is at hand. With `linear`, that first model is kept, and its prediction is returned.
    `mend` is a quicker way than more steps to make a settled plan true, and may fail.
    """
    limits, offered = all_limits(problem), np.fromiter(candidates, int)
    nodes = np.union1d(operation.sites.node, offered)
    guide = guide or first_guide(problem, limits, linear, nodes)
    siting = None if problem.candidates is None else Siting(problem, nodes, rough)
    points = points or linearise(problem.network, operation.state)
    history: list[dict[str, float]] = []
    last_error, last_violation_mw = np.full(problem.hours, np.inf), np.zeros(problem.hours)
    while True:
        step = take_step(problem, operation, points, limits, guide, threads)
        guide = replace(guide, watched=step.watched)
        trial = try_out(problem, step, limits, guide)
        history.append(trial.record)
        if siting and (len(offered) or not rough):
            _say(len(history), trial, step)

        sites, moved, violated = trial.operation.sites, False, trial.violation_mw > 0
        if siting and (not trial.wild.any() or (violated.any() and sites.empty)):
            sites, moved = siting.next_sites(step, trial, trial.unrest <= NEARLY_SETTLED)
        done = trial.unrest <= SETTLED and trial.error.max() <= 1 and _agreed(step, trial, last_violation_mw)
        done |= rough and not linear and trial.unrest <= NEARLY_SETTLED and not trial.wild.any()
        sized = trial.unrest <= SETTLED and not (moved or violated.any() or trial.wild.any() or step.exchange.grids)
        if mend and sized and not done and (true := mend(trial)):
            trial, done = true, True
            history.append(trial.record)
        if (converged := done and not moved) or len(history) == MOST_SOLVES:
            found = violations(limits, trial.quantities)
            found = found[(violated | (trial.error > 1))[found.hour]]
            return Solution(trial.operation, converged, found, trial.merit_eur, pd.DataFrame(history), guide, step)

        if linear:
            guide, operation = guide.watching(limits, step.quantities, step.at_start), operation.with_sites(sites)
        elif trial.wild.any():
            guide = guide.watching(limits, step.quantities, step.at_start)
            guide = guide.held_back(step.weights, trial.wild, bool(violated.any()))
            operation = backtracked(problem, step, trial, limits).with_sites(sites)
            points = linearise(problem.network, operation.state)
        else:
            guide = _steered(problem, guide.watching(limits, trial.quantities), step, trial, sites, moved, last_error)
            operation, last_error = trial.operation.with_sites(sites), np.where(moved, np.inf, trial.error)
            points, last_violation_mw = linearise(problem.network, operation.state), trial.violation_mw


def _say(number: int, trial: Trial, step: Step) -> None:
    apart = f"; grids solved apart: {len(step.exchange.grids)}" if step.exchange.grids else ""
    log.info(
        PROGRESS, {**trial.record, "solve": number, "million": trial.record["total_cost_eur"] / 1e6, "apart": apart}
    )


def _agreed(step: Step, trial: Trial, last_violation_mw: np.ndarray) -> bool:
    """With outer grids, a violation is unavoidable only once the other side has seen its price and not helped."""
    steady = np.abs(trial.violation_mw - last_violation_mw) <= 0.02 * trial.violation_mw
    doubtful = step.exchange.need_voltage or step.exchange.went_astray(trial.cost_eur)
    return not step.exchange.grids or (not doubtful and (steady | (trial.violation_mw == 0)).all())


def _steered(
    problem: Problem, guide: Guide, step: Step, trial: Trial, sites: pd.DataFrame, moved: bool, last_error: np.ndarray
) -> Guide:
    """The guide for the step from `trial`, with `sites`."""
    # Once the cost has settled, all that is left is to make the plan true, which short steps do.
    stuck = (trial.error > 1) & (trial.error >= last_error / 2) | (trial.unrest <= SETTLED and not moved)
    blind = (
        pd.Series((trial.violation_mw > 0) & (moved and not guide.wary))
        .groupby(problem.day_index)
        .transform("any")
        .to_numpy()
    )
    gain = -(step.batteries.stored_value + step.loss_price[:, None]) * ~blind[:, None]
    margin, before = BURN_MARGIN * problem.typical_price * problem.weight, step.operation.sites.node.to_numpy()
    guide = guide.damped(step.weights, stuck, blind).against_burning(before, gain, margin, trial.burning)
    if not step.exchange.grids:
        return guide
    core_entries = np.setdiff1d(sites.node, [*before, *nodes_of(problem.network, step.exchange.grids)])
    exchange = step.exchange.after_round(trial.gain, trial.unrest, trial.cost_eur, len(core_entries) > 0, blind.any())
    return replace(guide, exchange=exchange)


def resumed(solution: Solution, penalty_factor: float = 1) -> Guide:
    """The guide for solving a changed problem from `solution`, with room to move again."""
    guide = solution.guide
    damping = None if guide.damping is None else np.minimum(guide.damping, 1.0)
    return replace(guide, damping=damping, penalty=guide.penalty * penalty_factor, exchange=guide.exchange.reopened())
