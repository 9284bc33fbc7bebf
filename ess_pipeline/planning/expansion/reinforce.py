"""Battery or cable: the best mix of projects and storage, beside storage only and wires only."""

import logging
from dataclasses import dataclass, replace

import pandas as pd

from ess_pipeline.errors import InputError, some
from ess_pipeline.grid.change import Project
from ess_pipeline.model.sizes import SizeBounds
from ess_pipeline.planning.expansion.estimate import failing_dates, relief_eur, sample_of
from ess_pipeline.planning.expansion.near_misses import near_misses
from ess_pipeline.planning.expansion.paths import Path, built, shortlist
from ess_pipeline.planning.expansion.projects import Catalogue
from ess_pipeline.planning.expansion.search import NOISE, Search
from ess_pipeline.planning.money import stages_of
from ess_pipeline.planning.plan import plan_timeline
from ess_pipeline.planning.timeline import Timeline
from ess_pipeline.planning.verified import INFEASIBLE, OPTIMAL, Plan, Rank

log = logging.getLogger(__name__)

#: Where the best plan fails on days that the search did not see, it runs again with them, up to so many times in all.
MOST_SEARCHES = 3


@dataclass(frozen=True)
class Reinforced:
    best: Plan
    wires_only: Plan
    #: See `near_misses`. None with a horizon.
    near_misses: pd.DataFrame | None
    #: How many portfolios were sized for a stage, and for how many no plan was found.
    tried: int
    unplanned: int


def reinforce(
    timeline: Timeline, bounds: SizeBounds, catalogue: Catalogue, storage_only: Plan, nothing: Plan
) -> Reinforced:
    """`storage_only` and `nothing` are the plans without projects."""
    projects, stages, no_storage = catalogue.projects, len(timeline.stages), bounds.without_storage()
    if catalogue.are_given:
        given = timeline.with_projects([projects] * stages)
        return Reinforced(
            plan_timeline(given, bounds), plan_timeline(given, no_storage), near_misses(None, (), {}, {}), 0, 0
        )
    none: Path = ((0,) * len(projects),) * stages
    wires, mixes = {none: nothing}, {none: storage_only}
    log.info("Searching for the best plan without storage")
    searches = of_mixes = _search(timeline, no_storage, projects, wires, [storage_only], [])
    if len(bounds.candidates) or bounds.given is not None:
        log.info("Searching for the best mix of storage and projects")
        path, plan = _best(wires)
        of_mixes = _search(timeline, bounds, projects, mixes, [], list(dict.fromkeys(path)) * (plan.status == OPTIMAL))
        searches = searches + of_mixes
    with_storage = list(mixes)
    # Given batteries are in every plan. Otherwise each search may have found a better plan for the other.
    for path, plan in wires.items() if bounds.given is None else ():
        mixes[path] = min(mixes.get(path, plan), plan, key=lambda each: each.rank)
    wires |= {
        path: plan
        for path, plan in mixes.items()
        if plan.status == OPTIMAL and plan.last.sites.empty and path not in wires
    }
    path, best = _best(mixes)
    extra_eur, wires_extra_eur = (
        {
            own[0]: plan.rank.cost_eur - best.rank.cost_eur
            for own, plan in plans.items()
            if plan.rank[:-1] == best.rank[:-1]
        }
        for plans in ({own: mixes[own] for own in with_storage}, mixes)
    )
    misses = None if timeline.study.stages else near_misses(of_mixes[-1], path[0], extra_eur, wires_extra_eur)
    seen = [each for search in searches for each in search.seen.values()]
    wires_only = _at_their_own_years(timeline, no_storage, projects, *_best(wires))
    return Reinforced(_explained(best), wires_only, misses, len(seen), seen.count(None))


def _at_their_own_years(
    timeline: Timeline, bounds: SizeBounds, projects: list[Project], path: Path, plan: Plan
) -> Plan:
    """Wires that had to come in a build year, years before they are needed, would flatter a battery."""
    fails_in_the_end = plan.last.status != OPTIMAL or plan.last.failing_dates
    if fails_in_the_end or not (timeline.study.horizon.build_years and plan.last.projects):
        return plan
    yearly = timeline.in_stages(stages_of(timeline.study.building_in_any_year()))
    if [each.years for each in yearly.stages] == [each.years for each in timeline.stages]:
        return plan
    log.info("Searching for the best years for wires alone")
    plans: dict[Path, Plan] = {}
    _search(yearly, bounds, projects, plans, [plan], list(dict.fromkeys(path)))
    timed = _best(plans)[1] if plans else plan
    return timed if (not timed.rank.holds, timed.rank.cost_eur) < (not plan.rank.holds, plan.rank.cost_eur) else plan


def _search(
    timeline: Timeline,
    bounds: SizeBounds,
    projects: list[Project],
    plans: dict[Path, Plan],
    others: list[Plan],
    seeds: list[tuple[int, ...]],
) -> list[Search]:
    """Adds the shortlist's `plans`. The search knows only a sample, so the whole timeline has the last word."""
    for _ in range(MOST_SEARCHES):
        sample = sample_of(timeline, [*others, *plans.values()])
        candidates, searches = shortlist(sample, bounds, projects, seeds)
        # What the sample misses of every plan's cost, as far as that is known.
        missed_eur = None
        for each in candidates:
            if (
                missed_eur is not None
                and each.rank._replace(cost_eur=each.rank.cost_eur + missed_eur) >= _best(plans)[1].rank
            ):
                break
            try:
                plans[each.path] = plan = plans.get(each.path) or plan_timeline(
                    timeline.with_projects([built(projects, own) for own in each.path]), bounds
                )
            except InputError:
                continue
            if missed_eur is None and plan.status == OPTIMAL:
                costs = plan.costs
                own_eur = max(relief_eur(costs) - each.relief_eur, 0)
                missed_eur = costs["total_cost_eur"] - each.rank.cost_eur - own_eur
        if not (candidates and plans):
            break
        if set(failing_dates(plans.get(candidates[0].path) or _best(plans)[1])) <= set(sample.days.date):
            break
        log.info("Searching again, with the days that failed")
        seeds = list(dict.fromkeys([*seeds, *candidates[0].path]))
    return searches


def _best(plans: dict[Path, Plan]) -> tuple[Path, Plan]:
    def rank(item: tuple[Path, Plan]) -> Rank:
        own, count = item[1].rank, sum(map(sum, item[0])) / len(item[0])
        return own._replace(cost_eur=own.cost_eur + NOISE * abs(own.cost_eur) * count if count else own.cost_eur)

    return min(plans.items(), key=rank)


def _explained(plan: Plan) -> Plan:
    stages = []
    for stage in plan.stages:
        names = some(dict.fromkeys(each.name for each in stage.projects), 3)
        is_in_vain = stage.status == INFEASIBLE and stage.projects
        stages.append(
            replace(stage, reason=f"Reinforcement is not enough ({names}). {stage.reason}") if is_in_vain else stage
        )
    return replace(plan, stages=stages)
