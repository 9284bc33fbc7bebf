"""Choosing among sites that cost money or are limited in number, by a search over continuous solves."""

import logging
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ess_pipeline.planning.costs import unit_prices
from ess_pipeline.planning.loop import Solution, resumed, solve
from ess_pipeline.planning.problem import Problem, site_table

log = logging.getLogger(__name__)

Sites = frozenset[int]
#: With up to this many candidates every swap is tried; with more, only those to a neighbour or a relaxed site.
FEW_CANDIDATES = 6
MOST_TRIALS = 60
FINALISTS = 3


def moved_to(problem: Problem, solution: Solution, nodes: Sites, threads: int, rough: bool = False) -> Solution:
    """The solution with batteries at `nodes` alone."""
    sites = solution.operation.sites
    table = pd.concat([sites[sites.node.isin(nodes)], site_table(sorted(nodes - set(sites.node)))]).sort_values("node")
    start = solution.restart.with_sites(table.assign(least_mva=0.0))
    return solve(problem, start, guide=resumed(solution), linear=solution.linear, rough=rough, threads=threads)


def promising_sites(problem: Problem, relaxed: Solution, threads: int) -> list[tuple[Sites, Solution]]:
    """The best few sets of sites: thin out the relaxed plan, then drop, add and swap sites while that gains."""
    most = np.inf if problem.study.storage.max_sites is None else problem.study.storage.max_sites
    trials = {_nodes(relaxed): relaxed}

    def tried(nodes: Sites, start: Solution) -> Solution:
        if nodes not in trials:
            trials[nodes] = moved_to(problem, start, nodes, threads, rough=True)
            million = trials[nodes].merit_eur / 1e6
            log.info("Site search, trial %d: %.3f M EUR, with a penalty for any broken limit", len(trials) - 1, million)
        return trials[nodes]

    def ranked() -> list[Solution]:
        return sorted((each for each in trials.values() if len(_nodes(each)) <= most), key=lambda each: each.merit_eur)

    current = relaxed
    while len(order := _by_investment(problem, current)):
        thinner = tried(frozenset(order[: len(order) * 4 // 5]), current)
        if len(order) <= most and thinner.merit_eur > current.merit_eur:
            break
        current = thinner
    while True:
        current = ranked()[0]
        for nodes in _moves(problem, _nodes(current), _by_investment(problem, relaxed)):
            if (
                len(nodes) <= most
                and len(trials) <= MOST_TRIALS
                and tried(nodes, current).merit_eur < current.merit_eur
            ):
                break
        if ranked()[0] is current:
            return list({_nodes(each): each for each in reversed(ranked())}.items())[::-1][:FINALISTS]


def _nodes(solution: Solution) -> Sites:
    sites = solution.operation.sites
    return frozenset(sites.node[sites.converter_mva > 1e-4].tolist())


def _by_investment(problem: Problem, solution: Solution) -> list[int]:
    per_mwh, per_mva, _ = unit_prices(problem.study)
    sites = solution.operation.sites[solution.operation.sites.node.isin(_nodes(solution))]
    return sites.node.iloc[np.argsort(-(per_mwh * sites.energy_mwh + per_mva * sites.converter_mva))].tolist()


def _moves(problem: Problem, nodes: Sites, relaxed: list[int]) -> Iterator[Sites]:
    assert problem.candidates is not None
    candidates, (one, other) = set(problem.candidates.index.tolist()), problem.network.circuit.ends
    outside = (
        sorted(candidates - nodes) if len(candidates) <= FEW_CANDIDATES else [n for n in relaxed if n not in nodes][:2]
    )
    for node in sorted(nodes):
        neighbours = {*other[one == node].tolist(), *one[other == node].tolist()} & candidates - nodes
        yield from (nodes - {node} | {new} for new in sorted(neighbours | set(outside)))
    yield from (nodes - {node} for node in sorted(nodes))
    yield from (nodes | {new} for new in outside)
