"""Whole modules at each site, by branch and bound over continuous solves.

A branch is a `ModuleCounts`. It settles each stage's total first, since that is what the cost hangs on, and then the
sites. What sites cost, and how many there may be, is branched on too: a site has at least one module, or none.
"""

import heapq
import logging
import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ess_pipeline.model.sizes import NO_MVA, TOTAL, ModuleCounts, Sizing
from ess_pipeline.solver.loop import Iterate, solve
from ess_pipeline.solver.stopping import Goal
from ess_pipeline.solver.tuning import TUNING

log = logging.getLogger(__name__)


class Bound(NamedTuple):
    """No plan in a branch is better."""

    is_violated: bool
    cost_eur: float


@dataclass(frozen=True, order=True)
class Branch:
    bound: Bound
    counts: ModuleCounts = field(compare=False)
    #: Of the branch that it was split from.
    start: Iterate = field(compare=False)


def whole_modules(sizing: Sizing, relaxed: Iterate, goal: Goal, threads: int) -> tuple[Iterate, float]:
    """The best, and the least that any branch may cost.

    Each dive rounds up until all is whole. The next begins at the branch that may cost least.
    """
    node_steps = sum(each.start.problem.injection_mva.size for each in relaxed.attempts)
    most_trials = np.clip(TUNING.module_node_steps // node_steps, *TUNING.module_trials)
    waiting, found, trials = [Branch(Bound(False, -np.inf), sizing.any_counts(), relaxed)], list[Iterate](), 0
    if _halves(sizing, sizing.any_counts(), relaxed) and (counts := _rounded_up(sizing, relaxed)):
        # With the same taps that keeps the limits, so no dive need go beyond what it costs.
        found.append(_within(sizing, counts, relaxed, goal, threads, TUNING.escalation, keeps_taps=True))

    def may_win(bound: Bound) -> bool:
        gains_eur = (TUNING.module_gap * each.sites.cost_eur.sum() for each in found)
        return all(bound < (each.is_violated, each.merit_eur - eur) for each, eur in zip(found, gains_eur, strict=True))

    given_up: list[Bound] = []
    while waiting and may_win(waiting[0].bound) and not (found and trials >= most_trials):
        branch = heapq.heappop(waiting)
        counts, solved = branch.counts, branch.start
        while True:
            if not counts.allow(_modules(sizing, solved), _tolerance(sizing)):
                # A limit must not be cheaper to break than one more module is to buy.
                factor = TUNING.escalation if solved is relaxed else 1
                solved, trials = _within(sizing, counts, solved, goal, threads, factor), trials + 1
            if not may_win(bound := Bound(solved.is_violated, _bound_eur(sizing, counts, solved))):
                given_up.append(bound)
                break
            if not (halves := _halves(sizing, counts, solved)):
                found.append(solved)
                log.info("Whole modules, trial %d: %.3f M EUR", trials, solved.merit_eur / 1e6)
                break
            counts, *others = halves
            for other in others:
                heapq.heappush(waiting, Branch(bound, other, solved))
    best = min(found, key=lambda each: (not each.converged, each.is_violated, each.merit_eur))
    return best, min([Bound(False, best.merit_eur), *given_up, *(each.bound for each in waiting)]).cost_eur


def least_part(sizing: Sizing, whole: Iterate, threads: int) -> Iterate:
    """With no more than those modules, in any fractions. Whole ones leave room, so their duals name no limit."""
    counts, modules = sizing.any_counts(), _modules(sizing, whole).round()
    highest = modules.reindex(counts.highest.index, fill_value=0.0)
    return _within(sizing, replace(counts, highest=highest), whole, Goal.ROUGH, threads)


def _tolerance(sizing: Sizing) -> float:
    """In modules."""
    return min(TUNING.whole_mw / sizing.module.max(), 0.01)


def _modules(sizing: Sizing, solved: Iterate) -> pd.DataFrame:
    """As a `ModuleCounts` has its bounds."""
    table = pd.DataFrame(solved.sizes[..., 1].T / sizing.module[1], solved.sites.bus.to_numpy())
    table = table.mask(table < _tolerance(sizing), 0.0)
    table.loc[TOTAL] = table.sum()
    return table


def _rounded_up(sizing: Sizing, solved: Iterate) -> ModuleCounts | None:
    """At every site. None if those are too many."""
    modules = np.ceil(_modules(sizing, solved) - _tolerance(sizing)).abs().drop(TOTAL)
    modules = modules.reindex(sizing.any_counts().lowest.index, fill_value=0.0)
    sites, modules.loc[TOTAL] = (modules.iloc[:, -1] > 0).sum(), modules.sum()
    return ModuleCounts(modules, modules) if sites <= sizing.bounds.most_sites else None


def _bound_eur(sizing: Sizing, counts: ModuleCounts, solved: Iterate) -> float:
    """Only the sites that the branch must have are paid for."""
    used = (solved.sizes[..., 1] > NO_MVA).sum(axis=1)
    needed = np.maximum((counts.lowest.drop(TOTAL) > 0).sum(), counts.lowest.loc[TOTAL] > 0)
    return float(solved.merit_eur - sizing.prices.per_site @ (used - needed))


def _halves(sizing: Sizing, counts: ModuleCounts, solved: Iterate) -> list[ModuleCounts]:
    """The one to dive into first. None if the solution is a plan, and the best of its branch."""
    modules = _modules(sizing, solved).stack()
    is_total = modules.index.get_level_values(0) == TOTAL
    fraction = (modules % 1)[(modules - modules.round()).abs() > _tolerance(sizing)]
    is_open = (modules > 0) & (counts.lowest.stack()[modules.index] == 0) & ~is_total
    sites = modules[(modules > 0) & ~is_total].index.get_level_values(0).nunique()
    if TOTAL in fraction.index.get_level_values(0):
        count = math.ceil(modules[place := (TOTAL, fraction[TOTAL].index.max())])
    elif is_open.any() and (sizing.prices.per_site.any() or sites > sizing.bounds.most_sites):
        place, count = modules[is_open].idxmax(), 1
    elif len(fraction):
        count = math.ceil(modules[place := fraction.idxmax()])
    else:
        return []
    halves = (counts.at_least(*place, count), counts.at_most(*place, count - 1))
    return [each.closed(sizing.bounds.most_sites) for each in halves if each.is_possible]


def _within(
    sizing: Sizing,
    counts: ModuleCounts,
    start: Iterate,
    goal: Goal,
    threads: int,
    penalty_factor: float = 1,
    keeps_taps: bool = False,
) -> Iterate:
    lowest, highest = (each.iloc[:, -1].drop(TOTAL) for each in (counts.lowest, counts.highest))
    sizing, sites = replace(sizing.among(highest.index[highest > 0]), counts=counts), start.sites
    missing = sizing.new_sites(sizing.network.buses.node[lowest.index[lowest > 0].difference(sites.bus)])
    sites = pd.concat([sites[sites.bus.isin(sizing.candidates.bus)], missing]).sort_values("node")
    sites = sites.assign(least_mva=sites.bus.map(lowest) * sizing.module[1])
    return solve(start.warm_start(sizing, sites, penalty_factor, keeps_taps), goal, threads)
