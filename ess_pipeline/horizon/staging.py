"""A plan by build year, beside the same with storage only and with wires only. Each is proven stage by stage."""

import logging
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ess_pipeline.grid.change import Project
from ess_pipeline.horizon.first_violation import Suspect, first_violation
from ess_pipeline.horizon.stage import Stage
from ess_pipeline.horizon.staged import Staged, StagePlan, standing, summed
from ess_pipeline.horizon.timing import StageSearch, cheapest_path
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.choices import NO_STORAGE, candidate_table
from ess_pipeline.planning.finalists import (
    MOST_ROUNDS,
    Finalists,
    planned_and_proven,
    with_failing_days,
    with_hard_days,
    without_broken_days,
)
from ess_pipeline.planning.project_search import Choice
from ess_pipeline.planning.projects import Catalogue
from ess_pipeline.planning.proven import Proven
from ess_pipeline.planning.reinforce import alternative
from ess_pipeline.scenarios.weights import Scenarios

log = logging.getLogger(__name__)


def plan_stages(stages: list[Stage], catalogue: Catalogue | None) -> Staged:
    study = stages[0].case.study
    log.info("Planning %d stages, %s outages", len(stages), "with" if study.security.outages else "without")
    best = given = storage_only = _storage_only(stages)
    alternatives, wires_only, tried = [], None, []
    if catalogue:
        planner = _Planner(stages, catalogue, storage_only)
        if catalogue.are_given:
            path, days = [(1,) * len(catalogue.projects)] * len(stages), [each.scenarios for each in stages]
            wires, best = (planner.proven(path, days, with_storage) for with_storage in (False, True))
            given = best
        else:
            log.info("Searching for the best years to build without storage")
            wires, path = planner.searched([], with_storage=False)
            finalists = [storage_only, *[wires] * (not study.storage.fixed)]
            if study.storage.fixed or len(candidate_table(study, stages[0].case.network)):
                log.info("Searching for the best years to build with storage")
                finalists.insert(0, planner.searched(path * _holds(wires), with_storage=True)[0])
            best = min(finalists, key=_rank)
            # The search for the mix may find better wires than the search for wires did.
            unaided = (each for each in finalists if all(own.proven.has_wires_alone for own in each))
            wires = min([wires, *unaided], key=_rank)
        paths = {"plan": best, "storage only": storage_only, "wires only": wires}
        alternatives = [_alternative(name, stages, each) for name, each in paths.items()]
        wires_only, tried = wires[-1].proven.network.projects if _holds(wires) else None, planner.tried
    is_given = study.storage.fixed is not None
    suspects = [
        Suspect(stage, own.proven, own.course if is_given else stage.with_nothing)
        for stage, own in zip(stages, given, strict=True)
    ]
    return Staged(
        plan=best,
        with_nothing=[stage.with_nothing for stage in stages],
        days_failing_with_nothing=[len(stage.without.failing) for stage in stages],
        outages_failing_with_nothing=[cover.unaided if (cover := each.proven.cover) else None for each in storage_only],
        first_violation=first_violation(suspects),
        alternatives=alternatives,
        wires_only=wires_only,
        tried=len(tried),
        unplanned=tried.count(False),
    )


def _alternative(name: str, stages: list[Stage], path: list[StagePlan]) -> dict[str, Any]:
    """A row of `alternatives.csv`: the last stage's sizes, all stages' costs, and the worst stage's failures."""
    rows = [alternative(name, stage.case, own.proven) for stage, own in zip(stages, path, strict=True)]
    counts = pd.DataFrame(rows, columns=["year_failing_days", "failing_outages"], dtype=float).max().dropna()
    earlier = [year for own in path if own.course for year in own.course.violations]
    row = {
        "name": name,
        "feasible": all(each["feasible"] for each in rows) and not earlier,
        **counts.astype(int).to_dict(),
    }
    row |= {"reason": f"It breaks a limit in {earlier[0]}."} if earlier else {}
    for stage, each in reversed(list(zip(stages, rows, strict=True))):
        row |= {"reason": f"By {stage.years[-1]}: {each['reason']}"} if each.get("reason") else {}
    if any(own.proven.plan.status != "optimal" for own in path):
        return row
    sizes = {key: rows[-1][key] for key in ("energy_mwh", "converter_mva", "projects")}
    return row | sizes | summed(own.course.costs for own in path if own.course)


def _storage_only(stages: list[Stage]) -> list[StagePlan]:
    path, built = [], None
    for stage in stages:
        log.info("The stage from %d to %d, on the network as it is", stage.years[0], stage.years[-1])
        case, threads = stage.posed(stage.priced[0], [], built, stage.threads), stage.threads
        proven = planned_and_proven(case, stage.filed, stage.scenarios, stage.without, threads)
        path.append(_with_course(stage, proven))
        built = standing(case.study, proven.plan, built)
    return path


def _with_course(stage: Stage, proven: Proven) -> StagePlan:
    plan, year = proven.plan, proven.secured.year if proven.secured else None
    if not plan.is_operable(stage.case.study):
        return StagePlan(proven, None)
    if not (len(plan.operation.sites) or proven.network.projects):
        return StagePlan(proven, stage.with_nothing)
    return StagePlan(proven, stage.course(proven.on(stage.case), plan.scenarios.days, plan.operation, year))


def _rank(path: list[StagePlan]) -> tuple[int, int, int, float]:
    """Lower is better."""
    return (
        sum(own.proven.plan.status != "optimal" for own in path),
        sum(own.proven.failing_days or 0 for own in path),
        sum(own.proven.cover.failing for own in path if own.proven.cover),
        sum(own.course.costs["total_cost_eur"] for own in path if own.course),
    )


def _holds(path: list[StagePlan]) -> bool:
    return not any(_rank(path)[:3])


@dataclass
class _Planner:
    stages: list[Stage]
    catalogue: Catalogue
    storage_only: list[StagePlan]
    #: For each stage with some choice that was tried, whether it got a plan.
    tried: list[bool] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.finalists = [
            Finalists(stage.filed, replace(self.catalogue, projects=stage.priced[1]), own.proven, stage.threads)
            for stage, own in zip(self.stages, self.storage_only, strict=True)
        ]

    def searched(self, seeds: list[Choice], with_storage: bool) -> tuple[list[StagePlan], list[Choice]]:
        """The search is repeated with the days on which a stage fails, less those that nothing mends."""
        searches = []
        for stage, known in zip(self.stages, self.finalists, strict=True):
            case = _case(stage, with_storage)
            searches.append(
                StageSearch(stage, case, with_hard_days(case, stage.scenarios, known.storage_only), known.safe)
            )
        found: list[tuple[list[StagePlan], list[Choice]]] = []
        for rounds_left in reversed(range(MOST_ROUNDS)):
            steps = cheapest_path(searches, seeds)
            each = zip(searches, steps, strict=True)
            others = [
                without_broken_days(own.case, own.scenarios, step.plan) if step.plan else None for own, step in each
            ]
            if not (rounds_left and any(others)):
                path = [step.choice for step in steps]
                found.append((self.proven(path, [own.scenarios for own in searches], with_storage), path))
                plans = zip(searches, found[-1][0], strict=True)
                others = [with_failing_days(own.case, own.scenarios, plan.proven) for own, plan in plans]
            if not any(others):
                break
            log.info("Searching again, on other days")
            searches = [own.on(other) if other else own for own, other in zip(searches, others, strict=True)]
        for own in searches:
            self.tried += map(bool, (own.tried | {choice: step.plan for choice, step in own.alone.items()}).values())
        return min(found, key=lambda each: _rank(each[0]))

    def proven(self, path: list[Choice], days: list[Scenarios], with_storage: bool) -> list[StagePlan]:
        plans, built = [], None
        for at, (stage, choice) in enumerate(zip(self.stages, path, strict=True)):
            log.info("The stage from %d to %d; projects built: %d", stage.years[0], stage.years[-1], sum(choice))
            case, projects = _case(stage, with_storage), self._dated(path[: at + 1])
            if not projects and case.study.storage == stage.case.study.storage:
                plans.append(self.storage_only[at])
            else:
                case = stage.posed(case, projects, built, stage.threads)
                proven = self.finalists[at].proven(case, choice, days[at]).proven
                plans.append(_with_course(stage, replace(proven, network=replace(proven.network, projects=projects))))
            built = standing(case.study, plans[-1].proven.plan, built)
        return plans

    def _dated(self, path: list[Choice]) -> list[Project]:
        """All that it builds, in the order of `trying.built`."""
        added = np.diff(path, axis=0, prepend=0)
        return [
            self.stages[stage].money.dated(project)
            for at, project in enumerate(self.catalogue.projects)
            for stage in np.repeat(range(len(path)), added[:, at])
        ]


def _case(stage: Stage, with_storage: bool) -> Case:
    return stage.priced[0] if with_storage else stage.priced[0].changed(storage=NO_STORAGE)
