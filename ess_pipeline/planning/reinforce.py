"""Battery or cable: the best mix of projects and storage, beside storage only and wires only."""

import logging
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from ess_pipeline.errors import some
from ess_pipeline.grid.filed import Filed
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.choices import candidate_table
from ess_pipeline.planning.near_misses import near_misses
from ess_pipeline.planning.needed import worst_dates
from ess_pipeline.planning.plan import Plan, make_plan
from ess_pipeline.planning.project_search import Choice, Search, Tried
from ess_pipeline.planning.projects import Catalogue
from ess_pipeline.planning.proven import Proven, proven_plan
from ess_pipeline.planning.security import with_outages
from ess_pipeline.planning.trying import built, project_search, reinforced
from ess_pipeline.planning.year import Checked, without_storage
from ess_pipeline.scenarios.weights import Scenarios

log = logging.getLogger(__name__)

#: A project is whole, so a day that it misses is dear. This many of the year's worst days join those planned on, at
#: first and in each of a few rounds.
WORST_DAYS, MOST_ROUNDS = 4, 4
RUNNERS_UP = 2


@dataclass(frozen=True)
class Reinforced:
    best: Proven
    #: A row each for `storage only` and `wires only`: see `alternative`.
    others: list[dict[str, Any]]
    #: See `near_misses`.
    near_misses: pd.DataFrame
    #: How many choices of projects were planned, and for how many no plan was found.
    tried: int
    unplanned: int
    #: The outages that fail with nothing built.
    unaided_outages: int | None


@dataclass(frozen=True)
class _Found:
    choice: Choice
    proven: Proven
    search: Search | None = None


def reinforce(
    case: Case, filed: Filed, catalogue: Catalogue, scenarios: Scenarios, storage_only: Proven, threads: int = 1
) -> Reinforced:
    """`storage_only` is the study's plan on its network as it is."""
    study, nothing = case.study, (0,) * len(catalogue.projects)
    planner = _Planner(filed, catalogue, storage_only, threads)
    no_storage = case.changed(storage={"candidates": (), "site_limits": (), "fixed": None})
    if catalogue.are_given:
        wires, mix = (planner.proven(each, (1,) * len(nothing), scenarios) for each in (no_storage, case))
        finalists = [mix]
    else:
        scenarios = _with_hard_days(case, scenarios, storage_only)
        log.info("Searching for the best plan without storage")
        mixes = without = planner.searched(no_storage, scenarios, [])
        wires = without[0]
        if study.storage.fixed or len(candidate_table(study, case.network)):
            log.info("Searching for the best mix of storage and projects")
            mixes = planner.searched(case, scenarios, [wires.choice] * (wires.proven.plan.status == "optimal"))
        mix, finalists = mixes[0], [*mixes, _Found(nothing, storage_only), *without * (not study.storage.fixed)]
    # The search knows the planned days alone, so the year has the last word.
    best = min(finalists, key=lambda each: _rank(case, each.proven))
    ranks = sorted(((_rank(case, each.proven), each.choice) for each in finalists), reverse=True)
    extra_eur = {choice: rank[2] - ranks[-1][0][2] for rank, choice in ranks if rank[:2] == ranks[-1][0][:2]}
    seen = [each for search in {mix.search, wires.search} if search for each in search.seen.values()]
    return Reinforced(
        best=_explained(best.proven),
        others=[alternative("storage only", case, storage_only), alternative("wires only", case, wires.proven)],
        near_misses=near_misses(mix.search, best.choice, extra_eur),
        tried=len(seen),
        unplanned=seen.count(None),
        unaided_outages=storage_only.cover.unaided if storage_only.cover else None,
    )


def alternative(name: str, case: Case, proven: Proven) -> dict[str, Any]:
    """A row of `alternatives.csv`. One that cannot keep the limits on the planned days has no costs or sizes."""
    plan, failing = proven.plan, proven.failing_days
    if proven.secured is None and proven.without and case.study.year.check and plan.bus_of_node.empty:
        failing = len(proven.without.failing)
    row = {"name": name, "feasible": plan.status == "optimal" and not failing, "year_failing_days": failing}
    if proven.cover:
        row |= {"feasible": row["feasible"] and not proven.cover.failing, "failing_outages": proven.cover.failing}
        names = some(proven.cover.table.query("not holds").name, 3)
        row["reason"] = f"It fails after the outage of {names}." if names else ""
    if plan.status != "optimal":
        return row | {"reason": plan.reason}
    sizes = dict(zip(("energy_mwh", "converter_mva"), plan.operation.sizes.sum(axis=0), strict=True))
    return row | proven.costs(case) | sizes | {"projects": len(proven.network.projects)}


def _rank(case: Case, proven: Proven) -> tuple[bool, tuple[int, int], float]:
    """Lower is better. Without a plan, the first in line stays."""
    if proven.plan.status != "optimal":
        return True, (0, 0), 0.0
    failing = proven.failing_days or 0, proven.cover.failing if proven.cover else 0
    return False, failing, proven.costs(case)["total_cost_eur"]


def _runners_up(case: Case, found: _Found) -> list[Tried]:
    """Where the year needs more curtailment or storage than the planned days did, those that were dearer by less."""
    proven, best = found.proven, found.search and found.search.seen[found.choice]
    if not (proven.secured and found.search and best) or best.violation_mw:
        return []
    doubt_eur = proven.costs(case)["curtailment_cost_eur"] - best.curtailment_eur + proven.secured.security_cost_eur
    holding = (
        each for each in found.search.tried if not each.violation_mw and each.failing_outages <= best.failing_outages
    )
    near = (each for each in holding if each is not best and each.total_eur < best.total_eur + doubt_eur)
    return sorted(near, key=lambda each: each.total_eur)[:RUNNERS_UP]


def _explained(proven: Proven) -> Proven:
    plan = proven.plan
    if plan.status != "infeasible" or not proven.network.projects:
        return proven
    names = some(dict.fromkeys(each.name for each in proven.network.projects), 3)
    return replace(proven, plan=replace(plan, reason=f"Reinforcement is not enough ({names}). {plan.reason}"))


def _may_add_days(case: Case) -> bool:
    return case.study.year.check and case.study.scenarios.selection == "year"


def _with_hard_days(case: Case, scenarios: Scenarios, storage_only: Proven) -> Scenarios:
    if not (_may_add_days(case) and storage_only.without):
        return scenarios
    days = storage_only.plan.scenarios.days
    scenarios = scenarios.with_days(list(days.date[days.role == "failing"]), "failing")
    worst = [date for date in worst_dates(storage_only.without.violations) if date not in scenarios.left_out]
    return scenarios.with_days(list(dict.fromkeys(worst[:WORST_DAYS] + _outage_dates(storage_only))), "stressed")


def _outage_dates(proven: Proven, failing: bool = False) -> list[str]:
    """The worst days of the most outages that are stressed, or of those that fail."""
    if proven.cover is None:
        return []
    table = proven.cover.table
    return list(table.date[~table.holds if failing else table.stressed_days > 0].value_counts().index[:WORST_DAYS])


@dataclass
class _Planner:
    filed: Filed
    catalogue: Catalogue
    storage_only: Proven
    threads: int
    #: By choice: its case, and its days without storage. The alternatives share those.
    _networks: dict[Choice, tuple[Case, Checked]] = field(default_factory=dict)

    def searched(self, case: Case, scenarios: Scenarios, seeds: list[Choice]) -> list[_Found]:
        """The choices that went through the year, the best first.

        The search is repeated with the days on which it fails, less those that nothing mends.
        """
        found: list[_Found] = []
        hopeless = list(scenarios.left_out)
        for rounds_left in reversed(range(MOST_ROUNDS)):
            search = project_search(case, self.filed, self.catalogue.projects, scenarios, self.threads, self._safe())
            if (best := search.run(seeds)) is None:
                break
            days, broken = scenarios.days, [] if best.plan.violations is None else list(best.plan.violations.date)
            if (
                broken
                and rounds_left
                and _may_add_days(case)
                and not days.date[days.role == "typical"].isin(broken).any()
            ):
                hopeless, scenarios = hopeless + broken, scenarios.without_days(broken)
                continue
            found.append(replace(self.proven(case, best.choice, scenarios, best.plan), search=search))
            secured = found[-1].proven.secured
            failing = worst_dates(secured.year.violations) if secured and _may_add_days(case) else []
            failing += _outage_dates(found[-1].proven, failing=True) * _may_add_days(case)
            if not (joining := [date for date in failing if date not in [*hopeless, *days.date]][:WORST_DAYS]):
                break
            log.info("Searching again, with the days that failed")
            scenarios, seeds = scenarios.with_days(joining, "failing"), [best.choice]
        if not found:
            return [self.proven(case, (0,) * len(self.catalogue.projects), scenarios)]
        for tried in _runners_up(case, found[-1]):
            found.append(
                replace(self.proven(case, tried.choice, tried.plan.scenarios, tried.plan), search=found[-1].search)
            )
        return sorted(found, key=lambda each: _rank(case, each.proven))

    def proven(self, unchanged: Case, choice: Choice, scenarios: Scenarios, plan: Plan | None = None) -> _Found:
        """`plan` is the choice's on the scenarios, if that is at hand."""
        study = unchanged.study
        if not any(choice) and study.storage == self.filed.study.storage:
            return _Found(choice, self.storage_only)
        case, without = self._network(unchanged, choice, scenarios)
        case = replace(case, study=study)
        if study.security.outages:
            filed = self.filed.with_projects(case.network.projects)
            return _Found(choice, with_outages(case, filed, scenarios, without, self.threads))
        plan = plan or make_plan(case, scenarios, threads=self.threads)
        return _Found(choice, proven_plan(case, plan, without, self.threads))

    def _safe(self) -> list[str]:
        found = self.storage_only.cover
        return list(found.table.query("holds and stressed_days == 0").name) if found else []

    def _network(self, unchanged: Case, choice: Choice, scenarios: Scenarios) -> tuple[Case, Checked]:
        if not any(choice) and self.storage_only.without:
            return unchanged, self.storage_only.without
        if choice not in self._networks:
            days = unchanged.every_day() if unchanged.study.year.check else scenarios.days
            case = reinforced(
                unchanged, self.filed, built(self.catalogue.projects, choice), list(days.date), self.threads
            )
            self._networks[choice] = case, without_storage(case, days, self.threads)
        return self._networks[choice]
