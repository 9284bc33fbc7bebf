"""From a search on the planned days to choices of projects that are proven on the year."""

import logging
from dataclasses import dataclass, field, replace

from ess_pipeline.grid.filed import Filed
from ess_pipeline.planning.case import Case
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
#: The most choices that go through the year besides the best.
RUNNERS_UP = 2


@dataclass(frozen=True)
class Finalist:
    choice: Choice
    proven: Proven
    search: Search | None = None


@dataclass
class Finalists:
    filed: Filed
    catalogue: Catalogue
    storage_only: Proven
    threads: int
    #: By choice: its case, and its days without storage. The alternatives share those.
    _networks: dict[Choice, tuple[Case, Checked]] = field(default_factory=dict)

    def searched(self, case: Case, scenarios: Scenarios, seeds: list[Choice]) -> list[Finalist]:
        """The choices that went through the year, the best first.

        The search is repeated with the days on which it fails, less those that nothing mends.
        """
        found: list[Finalist] = []
        for rounds_left in reversed(range(MOST_ROUNDS)):
            search = project_search(case, self.filed, self.catalogue.projects, scenarios, self.threads, self.safe)
            if (best := search.run(seeds)) is None:
                break
            if rounds_left and (fewer := without_broken_days(case, scenarios, best.plan)):
                scenarios = fewer
                continue
            found.append(replace(self.proven(case, best.choice, scenarios, best.plan), search=search))
            if not (more := with_failing_days(case, scenarios, found[-1].proven)):
                break
            log.info("Searching again, with the days that failed")
            scenarios, seeds = more, [best.choice]
        if not found:
            return [self.proven(case, (0,) * len(self.catalogue.projects), scenarios)]
        for tried in _runners_up(case, found[-1]):
            found.append(
                replace(self.proven(case, tried.choice, tried.plan.scenarios, tried.plan), search=found[-1].search)
            )
        return sorted(found, key=lambda each: rank_of(case, each.proven))

    def proven(self, unchanged: Case, choice: Choice, scenarios: Scenarios, plan: Plan | None = None) -> Finalist:
        """`plan` is the choice's on the scenarios, if that is at hand."""
        study = unchanged.study
        if not any(choice) and study.storage == self.filed.study.storage:
            return Finalist(choice, self.storage_only)
        case, without = self._network(unchanged, choice, scenarios)
        case = replace(case, study=study, built=unchanged.built)
        return Finalist(choice, planned_and_proven(case, self.filed, scenarios, without, self.threads, plan))

    @property
    def safe(self) -> list[str]:
        """The outages that need nothing on the network as it is."""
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


def planned_and_proven(
    case: Case, filed: Filed, scenarios: Scenarios, without: Checked, threads: int, plan: Plan | None = None
) -> Proven:
    """With the study's outages and its year check. `filed` lacks the case's projects. `plan` is the one on the
    scenarios, without outages, if that is at hand."""
    if case.study.security.outages:
        return with_outages(case, filed.with_projects(case.network.projects), scenarios, without, threads)
    return proven_plan(case, plan or make_plan(case, scenarios, threads=threads), without, threads)


def rank_of(case: Case, proven: Proven) -> tuple[bool, tuple[int, int], float]:
    """Lower is better. Without a plan, the first in line stays."""
    if proven.plan.status != "optimal":
        return True, (0, 0), 0.0
    failing = proven.failing_days or 0, proven.cover.failing if proven.cover else 0
    return False, failing, proven.costs(case)["total_cost_eur"]


def _runners_up(case: Case, found: Finalist) -> list[Tried]:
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


def _may_add_days(case: Case) -> bool:
    return case.study.year.check and case.study.scenarios.selection == "year"


def with_hard_days(case: Case, scenarios: Scenarios, storage_only: Proven) -> Scenarios:
    if not (_may_add_days(case) and storage_only.without):
        return scenarios
    days = storage_only.plan.scenarios.days
    scenarios = scenarios.with_days(list(days.date[days.role == "failing"]), "failing")
    worst = [date for date in worst_dates(storage_only.without.violations) if date not in scenarios.left_out]
    return scenarios.with_days(list(dict.fromkeys(worst[:WORST_DAYS] + _outage_dates(storage_only))), "stressed")


def without_broken_days(case: Case, scenarios: Scenarios, plan: Plan) -> Scenarios | None:
    """Stressed days that nothing mends are left to the year check. None if there are none, or typical days break."""
    days, broken = scenarios.days, [] if plan.violations is None else list(plan.violations.date.unique())
    if not (broken and _may_add_days(case)) or days.date[days.role == "typical"].isin(broken).any():
        return None
    return replace(scenarios.without_days(broken), given_up=scenarios.given_up + broken)


def with_failing_days(case: Case, scenarios: Scenarios, proven: Proven) -> Scenarios | None:
    """With the worst of the days on which it fails. None if none of them can join."""
    known = {*scenarios.left_out, *scenarios.given_up, *scenarios.days.date}
    joining = [date for date in _failing_dates(proven) if date not in known]
    return scenarios.with_days(joining[:WORST_DAYS], "failing") if joining and _may_add_days(case) else None


def _failing_dates(proven: Proven) -> list[str]:
    """The worst first."""
    ordinary = worst_dates(proven.secured.year.violations) if proven.secured else []
    return list(dict.fromkeys(ordinary + _outage_dates(proven, failing=True)))


def _outage_dates(proven: Proven, failing: bool = False) -> list[str]:
    """The worst days of the most outages that are stressed, or of those that fail."""
    if proven.cover is None:
        return []
    table = proven.cover.table
    return list(table.date[~table.holds if failing else table.stressed_days > 0].value_counts().index[:WORST_DAYS])
