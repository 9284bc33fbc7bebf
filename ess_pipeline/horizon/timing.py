"""The search for the projects' years, on each stage's planned days."""

import itertools
import logging
import math
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ess_pipeline.errors import InputError
from ess_pipeline.horizon.paths import Paths, Step, includes
from ess_pipeline.horizon.stage import Stage
from ess_pipeline.horizon.staged import standing
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.project_search import NOISE, Choice, Tried
from ess_pipeline.planning.trying import built, patience, project_search, reinforced, try_choice
from ess_pipeline.processes import in_parallel, quietly
from ess_pipeline.scenarios.weights import Scenarios
from ess_pipeline.solver.cone_solver import SolverFailure

log = logging.getLogger(__name__)

#: What a stage is charged for having no plan, for breaking limits (and again per MW), and for an outage that fails.
NO_PLAN_EUR, BROKEN_EUR, FAILING_OUTAGE_EUR = 1e16, 1e13, 1e10
#: The stages before the last start from the choice of the one after, so their searches need little patience.
EARLIER_PATIENCE = 2


@dataclass
class StageSearch:
    """One stage, with storage or without, on some scenarios."""

    stage: Stage
    #: At the stage's prices.
    case: Case
    scenarios: Scenarios
    #: See `project_search`.
    safe: list[str]
    best: Choice | None = None
    #: With no battery standing.
    tried: dict[Choice, Tried | None] = field(default_factory=dict)
    alone: dict[Choice, Step] = field(default_factory=dict)

    def on(self, scenarios: Scenarios) -> "StageSearch":
        return StageSearch(self.stage, self.case, scenarios, self.safe)

    def search(self, seeds: list[Choice], most_patience: float) -> None:
        """For its own best choice."""
        stage, projects = self.stage, self.stage.priced[1]
        log.info("Searching for the projects that %d would need by itself", stage.years[-1])
        search = project_search(self.case, stage.filed, projects, self.scenarios, stage.threads, self.safe)
        search.patience = int(min(search.patience, most_patience))
        found = search.run(seeds)
        self.best, self.tried = found.choice if found else (0,) * len(projects), search.seen

    def step(self, choice: Choice, before: pd.DataFrame | None, threads: int) -> Step:
        stage, projects, days = self.stage, self.stage.priced[1], self.scenarios.days
        if before is None and choice in self.tried and not stage.sizes_on_all_years(self.case):
            tried = self.tried[choice]
        else:
            try:
                case = stage.posed(self.case, built(projects, choice), before, threads)
            except (InputError, SolverFailure):
                # As in `try_choice`.
                return Step(choice, None, NO_PLAN_EUR, before)
            tried = try_choice(case, stage.filed, projects, self.scenarios, self.safe, threads, choice)
        if tried is None:
            return Step(choice, None, NO_PLAN_EUR, before)
        cost_eur = FAILING_OUTAGE_EUR * tried.failing_outages
        if tried.plan.status != "optimal":
            # Three digits, so that a project which mends nothing is not built for the solver's rounding.
            cost_eur += BROKEN_EUR * (1 + float(f"{np.log1p(tried.violation_mw):.3g}"))
            return Step(choice, tried.plan, cost_eur + sum(each.cost_eur for each in built(projects, choice)), before)
        case = reinforced(self.case, stage.filed, built(projects, choice), list(days.date), threads)
        own_eur = stage.course(case, days, tried.plan.operation, threads=threads).costs["total_cost_eur"]
        cost_eur += own_eur + NOISE * abs(own_eur) * sum(choice)
        return Step(choice, tried.plan, cost_eur, standing(case.study, tried.plan, None))


def cheapest_path(searches: list[StageSearch], seeds: list[Choice]) -> list[Step]:
    """`seeds` are choices that are worth trying in any stage."""
    choices, is_every_one = _choices(searches, seeds)
    threads = searches[0].stage.threads
    # A stage's own search weighs its last year alone, where a project earns most. So those with less are planned too.
    jobs = [
        (search, choice)
        for search in searches
        for choice in choices
        if choice not in search.alone and (is_every_one or includes(search.best or choice, choice))
    ]
    log.info("Planning the stages with %d sets of projects, for the years in which to build them", len(choices))
    found = in_parallel(quietly, [(search.step, choice, None, 1) for search, choice in jobs], threads)
    for (search, choice), step in zip(jobs, found, strict=True):
        search.alone[choice] = step

    def planned(stage: int, choice: Choice, before: pd.DataFrame | None) -> Step:
        log.info("Planning the stage from %d; projects built: %d", searches[stage].stage.years[0], sum(choice))
        return quietly(searches[stage].step, choice, before, threads)

    return Paths(choices, planned, [search.alone for search in searches]).cheapest()


def _choices(searches: list[StageSearch], seeds: list[Choice]) -> tuple[list[Choice], bool]:
    """Those that the paths are made of, and whether they are every combination of the projects that may matter."""
    last = searches[-1]
    repeats = np.array([project.repeats for project in last.stage.catalogue], bool)
    most, few = 1 * ~repeats, max(patience(last.case, last.scenarios), 8)
    if repeats.any() or 2 ** len(most) > few:
        for search in reversed(searches):
            if search.best is None:
                known = [*seeds[-1:], *(each.best for each in searches if each.best)][:2]
                search.search(known, math.inf if search is last else EARLIER_PATIENCE)
        bests = np.array([search.best for search in searches])
        most = np.max([*bests, *seeds], axis=0)
        if np.log2(most + 1).sum() > np.log2(few):
            # What any stage so far has called for, and what all that are to come call for.
            growing = [*np.maximum.accumulate(bests), *np.minimum.accumulate(bests[::-1])]
            return sorted({tuple(map(int, each)) for each in (0 * most, *bests, *growing, *seeds)}), False
    return list(itertools.product(*(range(each + 1) for each in most))), True
