"""Choosing the projects and their years. A *path* is a portfolio for each stage that only grows.

Batteries never shrink, so one that a cable strands is still paid for. Sized by itself, a stage costs the least that it
can. The sums of those costs bound each path, and the stages are sized together only along the paths that can still win.
"""

import heapq
import itertools
import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ess_pipeline.errors import some
from ess_pipeline.grid.change import Project
from ess_pipeline.model.operation import has_at_least
from ess_pipeline.model.sizes import SizeBounds
from ess_pipeline.planning.expansion.estimate import Estimate, Portfolio, estimate
from ess_pipeline.planning.expansion.search import Search, with_noise
from ess_pipeline.planning.money import size_prices
from ess_pipeline.planning.timeline import Timeline
from ess_pipeline.planning.verified import Rank
from ess_pipeline.processes import in_parallel, quietly

log = logging.getLogger(__name__)

Path = tuple[Portfolio, ...]

#: A search's patience is this many node-hours of sizing, within those numbers of portfolios.
PATIENT_NODE_HOURS, PATIENCE = 100_000, (6, 32)
#: The stages before the last start from the portfolio of the one after, so their searches need little patience.
EARLIER_PATIENCE = 2
#: An overload is taken to last this long, for the order in which portfolios are tried.
OVERLOAD_HOURS = 2
#: So many paths are sized at most, and so many are handed on.
MOST_PATHS, SHORTLIST = 24, 3
#: A stage has the batteries of the one before if it has this share of each.
HAS_THEM = 0.999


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
    found: list[Candidate] = []
    for bound, path in itertools.islice(_by_bound(alone), MOST_PATHS):
        if len(found) >= SHORTLIST and bound >= found[0].rank:
            break
        own = [stage[each] for stage, each in zip(alone, path, strict=True)]
        candidate = Candidate(path, bound, sum(each.relief_eur for each in own))
        # The runners-up need only their bounds.
        if not ((_only_grow(own) and not sample.fades) or (found and bound >= found[0].rank)):
            if (together := quietly(_estimate, sample, bounds, projects, path)) is None:
                continue
            noise_eur = bound.cost_eur - sum(each.total_eur for each in own)
            candidate = Candidate(
                path, together.rank._replace(cost_eur=together.total_eur + noise_eur), together.relief_eur
            )
        found = sorted([*found, candidate], key=lambda each: each.rank)
    return found[:SHORTLIST], searches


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


def _by_bound(alone: list[dict[Portfolio, Estimate]]) -> Iterator[tuple[Rank, Path]]:
    """Every path, by the sum of its stages' ranks."""

    def added(one: Rank, other: Rank) -> Rank:
        return Rank(*(a + b for a, b in zip(one, other, strict=True)))  # type: ignore[arg-type]

    def after(portfolio: Portfolio, options: dict[Portfolio, Rank]) -> dict[Portfolio, Rank]:
        return {each: rank for each, rank in options.items() if np.greater_equal(each, portfolio).all()}

    # By stage and portfolio: the least that it and all later stages can come to.
    least = [{each: with_noise(own) for each, own in alone[-1].items()}]
    for stage in reversed(alone[:-1]):
        later = {each: after(each, least[0]).values() for each in stage}
        least.insert(0, {each: added(with_noise(own), min(later[each])) for each, own in stage.items() if later[each]})
    nothing = Rank(0, 0, 0, 0, 0, 0.0)
    waiting: list[tuple[Rank, Path, Rank]] = sorted((rank, (each,), nothing) for each, rank in least[0].items())
    while waiting:
        bound, path, before = heapq.heappop(waiting)
        if len(path) == len(alone):
            yield bound, path
            continue
        so_far = added(before, with_noise(alone[len(path) - 1][path[-1]]))
        for each, rank in after(path[-1], least[len(path)]).items():
            heapq.heappush(waiting, (added(so_far, rank), (*path, each), so_far))


def _only_grow(stages: list[Estimate]) -> bool:
    """Whether the batteries that each would choose by itself are a plan."""
    return all(
        has_at_least(later.sites[0], earlier.sites[0], HAS_THEM) for earlier, later in itertools.pairwise(stages)
    )
