"""From a problem with candidates to the sites and their sizes."""

import logging
from dataclasses import dataclass, replace
from functools import partial

import pandas as pd

from ess_pipeline.grid.linearisation import Linearisation
from ess_pipeline.planning.ac import in_ac
from ess_pipeline.planning.costs import lifetime_costs, unit_prices
from ess_pipeline.planning.days import operate
from ess_pipeline.planning.loop import Solution, resumed, solve
from ess_pipeline.planning.mending import mended
from ess_pipeline.planning.problem import Operation, Problem, site_table, take
from ess_pipeline.planning.sample import sample_hours
from ess_pipeline.planning.site_search import moved_to, promising_sites
from ess_pipeline.planning.siting import MARGIN, OUTER_MARGIN

log = logging.getLogger(__name__)

#: Before a violation is called unavoidable, its price is raised by this factor.
ESCALATION = 20


@dataclass(frozen=True)
class Sized:
    solution: Solution
    #: Every solve on the way, the sample's first.
    history: pd.DataFrame
    #: Where the sites were searched: no choice of sites costs less in the final convex model.
    lower_bound_eur: float | None = None


def size(problem: Problem, start: Operation, points: list[Linearisation] | None = None, threads: int = 1) -> Sized:
    """`start` is the schedule, or an earlier plan's operation with its sites. `points` is its linearisation."""
    assert problem.candidates is not None
    nodes, storage, linear = problem.candidates.index, problem.study.storage, problem.study.method == "linear"
    network = problem.network
    log.info(
        "Sizing on %d days (%d hours), %d buses in %d grids, %d candidates",
        *(problem.day_index.max() + 1, problem.hours, len(network.buses), len(network.parts), len(nodes)),
    )
    small, hours = sample_hours(problem, in_ac(problem, start.with_sites(site_table()))[0])
    searched = len(nodes) and (problem.study.costs.site_eur > 0 or storage.max_sites is not None)
    run, sampled = partial(solve, candidates=nodes, linear=linear, threads=threads), None
    if len(nodes) and small is not problem and (searched or start.sites.empty):
        first = points and [take(point, hours) for point in points]
        # The more days there are beside the sample's, the more it pays to find every site on the sample.
        sampled = run(small, take(start, hours), points=first, rough=problem.hours < 8 * small.hours)
    if sampled and start.sites.empty:
        built = sampled.operation.sites
        start = start.with_sites(built[built.converter_mva > storage.min_converter_mva].assign(least_mva=0.0))
        if not linear:
            # Days solved apart cost a fraction of days solved together, so they take the first, long steps.
            start, _ = operate(replace(problem, candidates=None), start, threads, "Warm start", rough=True)
            points = None

    mend = None if linear or small is problem else partial(mended, problem, threads)
    solution = run(problem, start, points=points, mend=mend)
    histories = [each.history for each in (sampled, solution) if each]
    if len(solution.violations) and len(nodes):
        log.info("Limits still give way; solving again with their price raised")
        solution = run(problem, solution.restart, guide=resumed(solution, ESCALATION))
        histories.append(solution.history)
    bound_eur = None
    if searched and solution.converged and solution.violations.empty:
        relaxed, bound_eur = solution, _lower_bound(problem, solution, threads)
        if problem.study.costs.site_eur > 0 or len(relaxed.operation.sites) > (storage.max_sites or 0):
            everywhere = frozenset(relaxed.operation.sites.node.tolist())
            on_sample = moved_to(small, sampled, everywhere, threads, rough=True) if sampled else relaxed
            finalists = promising_sites(small, on_sample, threads)
            solved = [moved_to(problem, relaxed, sites, threads) for sites, _ in finalists]
            solution = min(solved, key=lambda each: (not each.converged, len(each.violations) > 0, each.merit_eur))
            histories.append(solution.history)
    return Sized(solution, pd.concat(histories, ignore_index=True), bound_eur)


def _lower_bound(problem: Problem, relaxed: Solution, threads: int) -> float:
    """Any number of sites for the price of one, less what pricing may have left out; or no storage at all."""
    costs, per_site = lifetime_costs(problem, relaxed.operation), unit_prices(problem.study)[2]
    fixed_eur = per_site * len(relaxed.operation.sites)
    margin = MARGIN + OUTER_MARGIN * bool(relaxed.step.exchange.grids)
    bound_eur = costs["total_cost_eur"] - fixed_eur - margin * (costs["storage_cost_eur"] - fixed_eur)
    if not per_site:
        return bound_eur
    none = moved_to(problem, relaxed, frozenset(), threads)
    return bound_eur + per_site if len(none.violations) else min(bound_eur + per_site, none.merit_eur)


def least_violating(problem: Problem, solution: Solution) -> pd.DataFrame:
    """The violations when each day's worst is least, which batteries and ramps can make less than each hour's."""
    if solution.operation.sites.empty and problem.network.plants.ramp_mw_per_hour.isna().all():
        return solution.violations
    levelled = solve(
        replace(problem, least_widening=True), solution.restart, guide=resumed(solution, 5), linear=solution.linear
    )
    return levelled.violations if levelled.converged and len(levelled.violations) else solution.violations
