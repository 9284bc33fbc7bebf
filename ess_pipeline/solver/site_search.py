"""Choosing among sites that cost money or are limited in number, by a local search over continuous solves.

The relaxed plan is the one that pays no heed to either.
"""

import logging
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ess_pipeline.model.sizes import NO_MVA, Sizing
from ess_pipeline.solver.loop import Iterate, solve
from ess_pipeline.solver.stopping import Goal
from ess_pipeline.solver.tuning import TUNING

log = logging.getLogger(__name__)

#: By node.
Sites = frozenset[int]


def limits_sites(sizing: Sizing) -> bool:
    return len(sizing.candidates) > 0 and bool(sizing.prices.per_site.any() or np.isfinite(sizing.bounds.most_sites))


def best_sites(sizing: Sizing, relaxed: Iterate, sample: Iterate | None, threads: int) -> Iterate:
    """Search on the `sample` of the days, if there is one, and solve the best few sets on all."""
    everywhere = _nodes(relaxed)
    if not sizing.prices.per_site.any() and len(everywhere) <= sizing.bounds.most_sites:
        return relaxed
    search = _Search(sizing, _moved_to(sizing, sample, everywhere, threads, Goal.ROUGH) if sample else relaxed, threads)
    search.thin_out()
    search.improve()
    solved = [_opened_late(_moved_to(sizing, relaxed, sites, threads), threads) for sites in search.shortlist()]
    return min(solved, key=_rank)


def _rank(solution: Iterate) -> tuple[bool, bool, float]:
    return not solution.converged, solution.is_violated, solution.merit_eur


def _opened_late(best: Iterate, threads: int) -> Iterate:
    """Each site, from the smallest on, comes a stage later while that gains. The cone program knows no site's cost."""
    for node in reversed(_by_investment(best)):
        while node in _nodes(best) and (sizing := best.outset.sizing) and sizing.prices.per_site.any():
            at = list(best.sites.node).index(node)
            later = int((best.sizes[:, at, 1] <= NO_MVA).sum()) + 1
            if later == sizing.stages or later <= sizing.opening.get(bus := int(best.sites.bus.iloc[at]), 0):
                break
            tried = _moved_to(replace(sizing, opening=sizing.opening | {bus: later}), best, _nodes(best), threads)
            if _rank(tried) >= _rank(best):
                break
            best = tried
    return best


def lower_bound_eur(sizing: Sizing, relaxed: Iterate, threads: int) -> float:
    """Any number of sites for the price of one, less what column generation may have left out; or no storage."""
    assert relaxed.duals
    sites, margin, per_site = relaxed.sites, sizing.entry_margin, sizing.prices.per_site
    if len(left_out := sizing.candidates.index.difference(sites.node[sites.cells]).to_numpy()):
        margin = max(relaxed.duals.return_bound(left_out, 1 + margin).max() - 1, margin)
    bound_eur = relaxed.merit_eur - relaxed.progress.assets_eur + (1 - margin) * sites.cost_eur.sum()
    if not per_site.any():
        return float(bound_eur)
    # The one site may come only in the last stage.
    return float(min(bound_eur + per_site[-1], _moved_to(sizing, relaxed, frozenset(), threads).merit_eur))


class _Search:
    def __init__(self, sizing: Sizing, relaxed: Iterate, threads: int) -> None:
        self.sizing, self.relaxed, self.threads, self.most = sizing, relaxed, threads, sizing.bounds.most_sites
        self.trials = {_nodes(relaxed): relaxed}

    def thin_out(self) -> None:
        """Drop the smallest fifth of the sites, while they are too many or that gains."""
        current = self.relaxed
        while order := _by_investment(current):
            thinner = self._tried(frozenset(order[: len(order) * 4 // 5]), current)
            if len(order) <= self.most and thinner.merit_eur > current.merit_eur:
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

    def shortlist(self) -> list[Sites]:
        return list(dict.fromkeys(map(_nodes, self._ranked())))[: TUNING.shortlist]

    def _tried(self, nodes: Sites, start: Iterate) -> Iterate:
        if nodes not in self.trials:
            self.trials[nodes] = _moved_to(self.sizing, start, nodes, self.threads, Goal.ROUGH)
            number, million = len(self.trials) - 1, self.trials[nodes].merit_eur / 1e6
            log.info("Site search, trial %d: %.3f M EUR, with a penalty for any broken limit", number, million)
        return self.trials[nodes]

    def _ranked(self) -> list[Iterate]:
        allowed = (each for each in self.trials.values() if len(_nodes(each)) <= self.most)
        return sorted(allowed, key=lambda each: each.merit_eur)

    def _moves(self, nodes: Sites) -> Iterator[Sites]:
        candidates, (one, other) = set(self.sizing.candidates.index.tolist()), self.sizing.network.circuit.ends
        if len(candidates) <= TUNING.few_candidates:
            outside = sorted(candidates - nodes)
        else:
            outside = [node for node in _by_investment(self.relaxed) if node not in nodes][:2]
        for node in sorted(nodes):
            neighbours = {*other[one == node].tolist(), *one[other == node].tolist()} & candidates - nodes
            yield from (nodes - {node} | {new} for new in sorted(neighbours | set(outside)))
        yield from (nodes - {node} for node in sorted(nodes))
        yield from (nodes | {new} for new in outside)


def _moved_to(sizing: Sizing, solution: Iterate, nodes: Sites, threads: int, goal: Goal = Goal.EXACT) -> Iterate:
    """The solution with batteries at `nodes` alone."""
    sites = solution.sites
    table = pd.concat([sites[sites.node.isin(nodes)], sizing.new_sites(sorted(nodes - set(sites.node)))])
    return solve(
        solution.warm_start(sizing.among(table.bus), table.sort_values("node").assign(least_mva=0.0)), goal, threads
    )


def _by_investment(solution: Iterate) -> list[int]:
    sites = solution.sites[solution.sites.node.isin(_nodes(solution))]
    return sites.sort_values("cost_eur", ascending=False).node.tolist()


def _nodes(solution: Iterate) -> Sites:
    return frozenset(solution.sites.node[solution.sites.converter_mva > NO_MVA].tolist())
