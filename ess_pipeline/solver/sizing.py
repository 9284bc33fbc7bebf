"""From a problem with candidates to the sites and their sizes."""

import logging
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ess_pipeline.grid.linearisation import Linearisation
from ess_pipeline.model.ac import in_ac
from ess_pipeline.model.operation import Operation, site_table
from ess_pipeline.model.problem import Operating, Sizing, take
from ess_pipeline.solver.admm import Admm, outer_grids
from ess_pipeline.solver.days import operate
from ess_pipeline.solver.loop import Iterate, Start, advanced, cold_start, iterates, solve
from ess_pipeline.solver.mending import mended
from ess_pipeline.solver.sample import sample_hours
from ess_pipeline.solver.site_search import Sample, best_sites, limits_sites, lower_bound_eur
from ess_pipeline.solver.state import Method, first_state
from ess_pipeline.solver.stopping import Goal, blocks_agree, is_good_start, only_truth_is_left
from ess_pipeline.solver.tuning import TUNING

log = logging.getLogger(__name__)

PROGRESS = (
    "Solve %(solve)d on %(days)d days: %(million).3f M EUR, %(energy_mwh).2f MWh and %(converter_mva).2f MVA; "
    "limits passed by %(voltage_violation_pu).1e pu and %(overload_percent).2f %% loading%(apart)s"
)


@dataclass(frozen=True)
class Sized:
    solution: Iterate
    #: Every solve on the way, the sample's first.
    history: list[dict[str, float]]
    #: Where the sites were searched: no choice of sites costs less in the final convex model.
    lower_bound_eur: float | None = None

    def then(self, solution: Iterate) -> "Sized":
        return replace(self, solution=solution, history=self.history + solution.history)


def size(problem: Sizing, start: Operation, grids: list[Linearisation] | None = None, threads: int = 1) -> Sized:
    """`start` is the schedule, or an earlier plan's operation with its sites. `grids` is its linearisation."""
    network, method = problem.network, Method(problem.study.method)
    log.info(
        "Sizing on %d days (%d hours), %d buses in %d grids, %d candidates",
        *(problem.days, problem.hours, len(network.buses), len(network.parts), len(problem.candidates)),
    )
    many_days = problem.days > TUNING.few_days
    sample = None
    if many_days and len(problem.candidates) and (start.sites.empty or limits_sites(problem)):
        sample = _sized_sample(problem, start, grids, threads)
    if sample and start.sites.empty:
        first = _from_sample(problem, start, grids, sample.solution.operation.sites, threads)
    else:
        first = cold_start(problem, start, method, grids)

    solution = _solved(problem, _in_blocks(problem, first), threads, may_mend=many_days and method is Method.AC)
    sized = Sized(solution, (sample.solution.history if sample else []) + solution.history)
    if len(solution.violations) and len(problem.candidates):
        log.info("Limits still give way; solving again with their price raised")
        sized = sized.then(_solved(problem, solution.warm_start(problem, penalty_factor=TUNING.escalation), threads))
    relaxed = sized.solution
    if limits_sites(problem) and relaxed.converged and relaxed.violations.empty:
        sized = replace(sized, lower_bound_eur=lower_bound_eur(problem, relaxed, threads))
        if (best := best_sites(problem, relaxed, sample, threads)) is not relaxed:
            sized = sized.then(best)
    return sized


def rough_sites(problem: Sizing, start: Operation, threads: int = 1) -> pd.DataFrame:
    """About those of `size`, from a sample of the days."""
    if problem.days > TUNING.few_days:
        problem, hours = sample_hours(problem, in_ac(problem, start)[0])
        start = take(start, hours)
    if limits_sites(problem):
        return size(problem, start, None, threads).solution.operation.sites
    sites = solve(problem, _in_blocks(problem, cold_start(problem, start)), Goal.ROUGH, threads).operation.sites
    return sites[sites.converter_mva > TUNING.empty_share * problem.network.parts[0].size_mva]


def roughly_resized(problem: Operating, start: Operation, candidates: pd.DataFrame) -> tuple[Operation, np.ndarray]:
    """About the best sizes for the start's sites; and by hour, whether its day can keep the limits with them."""
    sizing = problem.sizing(candidates).among(start.sites.node)
    # With the sizes given a step takes under half the time, so the first, long one is taken that way.
    given = problem.with_given_sizes()
    first = solve(given, cold_start(given, in_ac(given, start)[0]), Goal.STEP)
    operation, state = advanced(given, first)
    state = replace(state.resumed(), penalty=first_state(sizing, Method.AC).penalty)
    going_on = _in_blocks(sizing, replace(cold_start(sizing, operation), state=state, limits=first.limits))
    for iterate in iterates(sizing, going_on, Goal.ROUGH, 1):
        trial = iterate.trial
        if is_good_start(trial) and blocks_agree(trial, iterate.step.admm, iterate.state.last_violation_mw):
            return iterate.operation, ~problem.whole_days(trial.violation_mw > 0)
    return iterate.operation, np.zeros(problem.hours, bool)


def settled_sizes(problem: Sizing, start: Operation, threads: int = 1) -> Iterate | None:
    """For running costs next to nothing, with which the operation wanders long after the sizes stand."""
    before_eur = np.inf
    for iterate in iterates(problem, _in_blocks(problem, cold_start(problem, start)), Goal.EXACT, threads):
        _say(iterate)
        trial = iterate.trial
        stands = trial.is_settled and abs(trial.merit_eur - before_eur) <= TUNING.settled * trial.merit_eur
        # While grids are solved apart, the sizes may stand only because a price has yet to rise.
        may_move = trial.rejected.any() or iterate.next_sites.need_a_solve or iterate.step.admm.grids
        if iterate.converged or (stands and not may_move):
            return iterate
        before_eur = trial.merit_eur
    return None


def least_violating(problem: Sizing, solution: Iterate) -> pd.DataFrame:
    """The violations when each day's worst is least, which batteries and ramps can make less than each hour's."""
    if solution.operation.sites.empty and problem.network.plants.ramp_mw_per_hour.isna().all():
        return solution.violations
    start = solution.warm_start(problem, penalty_factor=5)
    levelled = solve(replace(problem.among(start.point.operation.sites.node), least_widening=True), start)
    return levelled.violations if levelled.converged and len(levelled.violations) else solution.violations


def _sized_sample(problem: Sizing, start: Operation, grids: list[Linearisation] | None, threads: int) -> Sample:
    small, hours = sample_hours(problem, in_ac(problem, start.with_sites(site_table()))[0])
    own_grids = grids and [take(grid, hours) for grid in grids]
    first = cold_start(small, take(start, hours), Method(problem.study.method), own_grids)
    goal = Goal.EXACT if problem.hours >= TUNING.exact_sample_from * small.hours else Goal.ROUGH
    return Sample(small, _solved(small, _in_blocks(small, first), threads, goal))


def _from_sample(
    problem: Sizing, schedule: Operation, grids: list[Linearisation] | None, sites: pd.DataFrame, threads: int
) -> Start:
    """The start on all days, with the sample's `sites`."""
    built = sites[sites.converter_mva > problem.study.storage.min_converter_mva]
    start = schedule.with_sites(built.assign(least_mva=0.0))
    if problem.study.method == Method.LINEAR:
        return cold_start(problem, start, Method.LINEAR, grids)
    # Days solved apart cost a fraction of days solved together, so they take the first, long step.
    return cold_start(problem, operate(problem.with_given_sizes(), start, threads, "Warm start", Goal.STEP)[0])


def _in_blocks(problem: Sizing, start: Start) -> Start:
    """With many distribution grids solved apart. They agree only over a loop that linearises again.

    That pays where all days share the sizes. With given sizes, a batch of days is as quick in one program, and exact.
    """
    nodes = problem.candidates.index.to_numpy()
    outer = outer_grids(problem.network, nodes) if len(nodes) and start.state.method is Method.AC else []
    return replace(start, state=replace(start.state, admm=Admm(outer)))


def _solved(problem: Sizing, start: Start, threads: int, goal: Goal = Goal.EXACT, may_mend: bool = False) -> Iterate:
    """Like `loop.solve`, with a line of progress for each solve."""
    for iterate in iterates(problem, start, goal, threads):
        _say(iterate)
        settled = only_truth_is_left(iterate.trial, iterate.step.admm) and not iterate.next_sites.need_a_solve
        if may_mend and settled and not iterate.converged and (true := mended(problem, iterate, threads)):
            return true
    return iterate


def _say(iterate: Iterate) -> None:
    record, outer = iterate.trial.record, len(iterate.step.admm.grids)
    apart = f"; grids solved apart: {outer}" if outer else ""
    log.info(
        PROGRESS, {**record, "solve": len(iterate.history), "million": record["total_cost_eur"] / 1e6, "apart": apart}
    )
