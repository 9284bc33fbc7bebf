"""Choosing the projects and their years. A *path* is a portfolio for each stage that only grows.

Sized by itself, a stage costs the least that it can. Batteries never shrink, so one that a cable strands still costs
its rent, unless it earns that. The sums of those costs bound each path. The stages are sized together only along the
paths that can still win, and whose stages do not agree on the batteries.
"""

import heapq
import itertools
import logging
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from operator import ge

import numpy as np
import pandas as pd

from ess_pipeline.errors import some
from ess_pipeline.grid.change import Project
from ess_pipeline.model.sizes import SizeBounds
from ess_pipeline.planning.expansion.estimate import Estimate, Portfolio, estimate
from ess_pipeline.planning.expansion.search import Search, with_noise
from ess_pipeline.planning.money import price_eur, size_prices
from ess_pipeline.planning.timeline import Timeline
from ess_pipeline.planning.verified import Rank
from ess_pipeline.processes import in_parallel, quietly
from ess_pipeline.study import Study

log = logging.getLogger(__name__)

Path = tuple[Portfolio, ...]

#: A search's patience is this many node-hours of sizing, within those numbers of portfolios.
PATIENT_NODE_HOURS, PATIENCE = 100_000, (6, 32)
#: The stages before the last start from the portfolio of the one after, so their searches need little patience.
EARLIER_PATIENCE = 2
#: An overload is taken to last this long, for the order in which portfolios are tried.
OVERLOAD_HOURS = 2
#: Paths are sized until they have had so many stages in all, and so many are handed on.
MOST_STAGES, SHORTLIST = 120, 3
#: Stages agree on the batteries if having those of all costs no more than this share extra.
AGREE = 0.005
NOTHING = Rank(0, 0, 0, 0, 0, 0.0)


@dataclass(frozen=True)
class Candidate:
    path: Path
    rank: Rank
    #: See `Estimate`.
    relief_eur: float


def built(projects: list[Project], portfolio: Portfolio) -> list[Project]:
    return [project for project, count in zip(projects, portfolio, strict=True) for _ in range(count)]


def shortlist(
    sample: Timeline, bounds: SizeBounds, projects: list[Project], seeds: list[Portfolio]
) -> tuple[list[Candidate], list[Search]]:
    """The best paths, the best first; and each stage's search. `seeds` are worth trying in any stage."""
    searches = [_search(sample.of_stage(stage), bounds, projects) for stage in range(len(sample.stages))]
    if len(searches) == 1:
        best = searches[0].run(seeds)
        tried = sorted(searches[0].tried, key=lambda each: (each is not best, with_noise(each)))
        return [Candidate((each.portfolio,), each.rank, each.relief_eur) for each in tried[:SHORTLIST]], searches
    portfolios = _portfolios(searches, seeds)
    log.info("Sizing the stages with %d sets of projects, for the years in which to build them", len(portfolios))
    waiting = [(stage, each) for stage, search in enumerate(searches) for each in portfolios if each not in search.seen]
    jobs = [
        (_estimate, replace(sample.of_stage(stage), threads=1), bounds, projects, (each,)) for stage, each in waiting
    ]
    for (stage, each), result in zip(waiting, in_parallel(quietly, jobs, sample.threads), strict=True):
        searches[stage].seen[each] = result
    alone = [
        {each: seen for each in portfolios if (seen := search.seen[each]) and (stage.may_build or not any(each))}
        for stage, search in zip(sample.stages, searches, strict=True)
    ]
    rents = [each.battery_rent for each in sample.stages]
    paths = _by_bound(alone, sample.study, rents)
    if sample.has_earnings:
        # The first is the best if stranded batteries earn nothing. Its bound is the next one's.
        lower = list(itertools.islice(_by_bound(alone, sample.study, [0 * each for each in rents]), MOST_STAGES))
        paths = iter([*((lower[0][0], path) for _, path in itertools.islice(paths, 1)), *lower])
    found: dict[Path, Candidate] = {}
    for bound, path in itertools.islice(paths, max(MOST_STAGES // len(alone), SHORTLIST)):
        lowest = min((each.rank for each in found.values()), default=None)
        is_late = lowest is not None and bound >= lowest
        if is_late and len(found) >= SHORTLIST:
            break
        own = [stage[each] for stage, each in zip(alone, path, strict=True)]
        # The runners-up need only their bounds.
        if path not in found and (candidate := _candidate(sample, bounds, projects, own, bound, is_late)):
            found[path] = candidate
    return sorted(found.values(), key=lambda each: each.rank)[:SHORTLIST], searches


def _candidate(
    sample: Timeline, bounds: SizeBounds, projects: list[Project], stages: list[Estimate], bound: Rank, is_late: bool
) -> Candidate | None:
    """The path of those stages, each of which was sized by itself."""
    path, alone_eur = tuple(each.portfolio for each in stages), sum(with_noise(each).cost_eur for each in stages)
    kept = (pd.concat([each.sites[0] for each in stages[: at + 1]]).groupby("bus").max() for at in range(len(stages)))
    more_eur = [
        price_eur(sample.study, sites) - price_eur(sample.study, own.sites[0])
        for sites, own in zip(kept, stages, strict=True)
    ]
    # With each stage keeping all that those before it have, the path is a plan.
    at_most_eur = alone_eur + np.dot([each.battery_rent for each in sample.stages], more_eur)
    relief_eur = sum(each.relief_eur for each in stages) + at_most_eur - alone_eur
    if is_late:
        return Candidate(path, bound, relief_eur)
    least_eur = alone_eur if sample.has_earnings else bound.cost_eur
    if at_most_eur - least_eur <= AGREE * abs(relief_eur) and not sample.fades:
        return Candidate(path, _sum(map(with_noise, stages))._replace(cost_eur=at_most_eur), relief_eur)
    if (together := quietly(_estimate, sample, bounds, projects, path)) is None:
        return None
    noise_eur = alone_eur - sum(each.total_eur for each in stages)
    return Candidate(path, together.rank._replace(cost_eur=together.total_eur + noise_eur), together.relief_eur)


def _estimate(sample: Timeline, bounds: SizeBounds, projects: list[Project], path: Path) -> Estimate | None:
    return estimate(sample.with_projects([built(projects, each) for each in path]), bounds, path[-1])


def _search(sample: Timeline, bounds: SizeBounds, projects: list[Project]) -> Search:
    """Of one stage, at its rents."""
    (stage,) = sample.stages

    def evaluate(portfolios: list[Portfolio]) -> list[Estimate | None]:
        own = replace(sample, threads=max(sample.threads // max(len(portfolios), 1), 1))
        found = list(
            in_parallel(quietly, [(_estimate, own, bounds, projects, (each,)) for each in portfolios], sample.threads)
        )
        for portfolio, tried in zip(portfolios, found, strict=True):
            outcome = (
                "no plan"
                if tried is None
                else f"{tried.total_eur / 1e6:.3f} M EUR" + ", but it fails" * (not tried.rank.holds)
            )
            log.info(
                "Tried with %s: %s",
                some((each.name for each in built(projects, portfolio)), 2) or "no project",
                outcome,
            )
        return found

    rented = [replace(each, cost_eur=each.investment_eur * stage.rent(each.life_years)) for each in projects]
    node_hours = 24 * len(sample.scenarios.days) * sample.case.network.circuit.nodes
    patience = int(np.clip(PATIENT_NODE_HOURS // node_hours, *PATIENCE))
    is_lumpy = np.isfinite(bounds.most_sites) or sample.study.costs.site_eur or sample.study.storage.module
    limits_sites = bool(len(bounds.candidates) and is_lumpy)
    return Search(
        rented, evaluate, patience, float(size_prices([stage]).per_size[0] @ [OVERLOAD_HOURS, 1]), limits_sites
    )


def _portfolios(searches: list[Search], seeds: list[Portfolio]) -> list[Portfolio]:
    """Those that the paths are made of: every combination of the projects that may matter, if those are few."""
    last = searches[-1]
    most, few = 1 * ~last.repeats, max(last.patience, 8)
    if last.repeats.any() or 2 ** len(most) > few:
        bests: list[Portfolio] = []
        for search in reversed(searches):
            search.patience = search.patience if search is last else EARLIER_PATIENCE
            best = search.run([*seeds[-1:], *bests[:1]])
            bests.insert(0, best.portfolio if best else (0,) * len(most))
        most = np.max([*bests, *seeds], axis=0)
        if np.log2(most + 1).sum() > math.log2(few):
            # What any stage so far has called for, and what all that are to come call for.
            growing = [*np.maximum.accumulate(bests), *np.minimum.accumulate(bests[::-1])]
            return sorted({tuple(map(int, each)) for each in (0 * most, *bests, *growing, *seeds)})
    return list(itertools.product(*(range(each + 1) for each in most)))


def _by_bound(alone: list[dict[Portfolio, Estimate]], study: Study, rents: list[float]) -> Iterator[tuple[Rank, Path]]:
    """Every path, by the sum of its stages' ranks, and of those `rents` on the batteries that it strands."""

    def after(portfolio: Portfolio, options: Iterable[Portfolio]) -> list[Portfolio]:
        return [each for each in options if all(map(ge, each, portfolio))]

    prices = [{each: price_eur(study, own.sites[0]) for each, own in stage.items()} for stage in alone]

    def rank_in(stage: int, portfolio: Portfolio, owned_eur: float) -> Rank:
        own = with_noise(alone[stage][portfolio])
        return own._replace(cost_eur=own.cost_eur + rents[stage] * max(owned_eur - prices[stage][portfolio], 0))

    def steps(stage: int, portfolio: Portfolio, owned_eur: float) -> Iterator[tuple[Rank, Portfolio, float]]:
        """Each way on from there: the least that this stage and all later ones come to, and what it then has."""
        for each in after(portfolio, alone[stage]):
            owned = max(owned_eur, prices[stage][each]) * any(rents)
            if rest := least(stage + 1, each, owned):
                yield _sum([rank_in(stage, each, owned_eur), rest]), each, owned

    @cache
    def least(stage: int, portfolio: Portfolio, owned_eur: float) -> Rank | None:
        return (
            NOTHING
            if stage == len(alone)
            else min((each[0] for each in steps(stage, portfolio, owned_eur)), default=None)
        )

    waiting: list[tuple[Rank, Path, Rank, float]] = [(NOTHING, (), NOTHING, 0.0)]
    while waiting:
        bound, path, so_far, owned_eur = heapq.heappop(waiting)
        if len(path) == len(alone):
            yield bound, path
            continue
        for rest, each, owned in steps(len(path), path[-1] if path else (), owned_eur):
            own = _sum([so_far, rank_in(len(path), each, owned_eur)])
            heapq.heappush(waiting, (_sum([so_far, rest]), (*path, each), own, owned))


def _sum(ranks: Iterable[Rank]) -> Rank:
    return Rank(*map(sum, zip(*ranks, strict=True)))
