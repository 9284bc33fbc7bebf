"""Choosing among sites that cost money or are limited in number, by a local search over continuous solves.

The relaxed plan is the one that pays no heed to either.
"""

import logging
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ess_pipeline.model.costs import lifetime_costs, sizes_eur, unit_prices
from ess_pipeline.model.operation import site_table
from ess_pipeline.model.problem import Sizing
from ess_pipeline.solver.loop import Iterate, solve
from ess_pipeline.solver.reduced_costs import return_bound
from ess_pipeline.solver.stopping import Goal
from ess_pipeline.solver.tuning import TUNING

log = logging.getLogger(__name__)

Sites = frozenset[int]


class Sample(NamedTuple):
    """A few of the days, and their relaxed plan."""

    problem: Sizing
    solution: Iterate


def limits_sites(problem: Sizing) -> bool:
    study = problem.study
    return len(problem.candidates) > 0 and (study.costs.site_eur > 0 or study.storage.max_sites is not None)


def best_sites(problem: Sizing, relaxed: Iterate, sample: Sample | None, threads: int) -> Iterate:
    """Search on the sample, if there is one, and solve the best few sets on all days."""
    everywhere = frozenset(relaxed.operation.sites.node.tolist())
    if problem.study.costs.site_eur == 0 and len(everywhere) <= _most_sites(problem):
        return relaxed
    if sample:
        search = _Search(sample.problem, _moved_to(*sample, everywhere, threads, Goal.ROUGH), threads)
    else:
        search = _Search(problem, relaxed, threads)
    search.thin_out()
    search.improve()
    solved = [_moved_to(problem, relaxed, sites, threads) for sites in search.finalists()]
    return min(solved, key=lambda each: (not each.converged, len(each.violations) > 0, each.merit_eur))


def lower_bound_eur(problem: Sizing, relaxed: Iterate, threads: int) -> float:
    """Any number of sites for the price of one, less what column generation may have left out; or no storage."""
    costs, per_site = lifetime_costs(problem, relaxed.operation), unit_prices(problem.study)[2]
    fixed_eur = per_site * len(relaxed.operation.sites)
    step, sites = relaxed.step, relaxed.operation.sites
    left_out = problem.candidates.index.difference(sites.node[sites.cells])
    margin = TUNING.entry_margin
    if len(left_out):
        margin = max(return_bound(problem, step.values[:, left_out], step.loss_price, 1 + margin).max() - 1, margin)
    bound_eur = costs["total_cost_eur"] - fixed_eur - margin * (costs["storage_cost_eur"] - fixed_eur)
    if not per_site:
        return bound_eur
    none = _moved_to(problem, relaxed, frozenset(), threads)
    return bound_eur + per_site if len(none.violations) else min(bound_eur + per_site, none.merit_eur)


class _Search:
    def __init__(self, problem: Sizing, relaxed: Iterate, threads: int) -> None:
        self.problem, self.relaxed, self.threads, self.most = problem, relaxed, threads, _most_sites(problem)
        self.trials = {_nodes(relaxed): relaxed}
        #: Built in an earlier stage, or needed by an outage. Every set has them.
        self.standing: Sites = frozenset(problem.held.sites.node.tolist() if problem.held else ())

    def thin_out(self) -> None:
        """Drop the smallest fifth of the sites that may go, while they are too many or that gains."""
        current = self.relaxed
        while order := [node for node in self._by_investment(current) if node not in self.standing]:
            thinner = self._tried(self.standing | frozenset(order[: len(order) * 4 // 5]), current)
            if len(_nodes(current)) <= self.most and thinner.merit_eur > current.merit_eur:
                return
            current = thinner

    def improve(self) -> None:
        """Take the first swap, drop or addition that gains, until none does."""
        current = None
        while (best := self._ranked()[0]) is not current:
            current = best
            for nodes in self._moves(_nodes(best)):
                allowed = len(nodes) <= self.most and len(self.trials) <= TUNING.most_trials
                if allowed and self._tried(nodes, best).merit_eur < best.merit_eur:
                    break

    def finalists(self) -> list[Sites]:
        return list(dict.fromkeys(map(_nodes, self._ranked())))[: TUNING.finalists]

    def _tried(self, nodes: Sites, start: Iterate) -> Iterate:
        if nodes not in self.trials:
            self.trials[nodes] = _moved_to(self.problem, start, nodes, self.threads, Goal.ROUGH)
            number, million = len(self.trials) - 1, self.trials[nodes].merit_eur / 1e6
            log.info("Site search, trial %d: %.3f M EUR, with a penalty for any broken limit", number, million)
        return self.trials[nodes]

    def _ranked(self) -> list[Iterate]:
        allowed = (each for each in self.trials.values() if len(_nodes(each)) <= self.most)
        return sorted(allowed, key=lambda each: each.merit_eur)

    def _by_investment(self, solution: Iterate) -> list[int]:
        sites = solution.operation.sites[solution.operation.sites.node.isin(_nodes(solution))]
        return sites.node.iloc[np.argsort(-sizes_eur(self.problem.study, sites))].tolist()

    def _moves(self, nodes: Sites) -> Iterator[Sites]:
        candidates, (one, other) = set(self.problem.candidates.index.tolist()), self.problem.network.circuit.ends
        if len(candidates) <= TUNING.few_candidates:
            outside = sorted(candidates - nodes)
        else:
            outside = [node for node in self._by_investment(self.relaxed) if node not in nodes][:2]
        for node in sorted(nodes - self.standing):
            neighbours = {*other[one == node].tolist(), *one[other == node].tolist()} & candidates - nodes
            yield from (nodes - {node} | {new} for new in sorted(neighbours | set(outside)))
        yield from (nodes - {node} for node in sorted(nodes - self.standing))
        yield from (nodes | {new} for new in outside)


def _moved_to(problem: Sizing, solution: Iterate, nodes: Sites, threads: int, goal: Goal = Goal.EXACT) -> Iterate:
    """The solution with batteries at `nodes` alone."""
    sites = solution.operation.sites
    table = pd.concat([sites[sites.node.isin(nodes)], site_table(sorted(nodes - set(sites.node)))]).sort_values("node")
    return solve(problem.among(nodes), solution.warm_start(problem, table.assign(least_mva=0.0)), goal, threads)


def _most_sites(problem: Sizing) -> float:
    return np.inf if problem.study.storage.max_sites is None else problem.study.storage.max_sites


def _nodes(solution: Iterate) -> Sites:
    sites = solution.operation.sites
    return frozenset(sites.node[sites.converter_mva > 1e-4].tolist())
