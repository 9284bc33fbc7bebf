"""The timeline: what a plan must survive. It is the measured steps in their order, in each year of growth, intact and
after each outage. Without the year check it is the planned days, each of which closes its own cycle."""

from __future__ import annotations

import logging
import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ess_pipeline.grid.change import Project, together
from ess_pipeline.grid.network import Network
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.checkpoints import Checkpoints
from ess_pipeline.planning.contingency.case import Contingency, contingencies
from ess_pipeline.planning.contingency.screening import Screened, screen
from ess_pipeline.planning.dispatch import Dispatch, without_storage
from ess_pipeline.planning.money import Stage, stages_of
from ess_pipeline.planning.schedule import make_schedule
from ess_pipeline.planning.spans import Event
from ess_pipeline.processes import in_parallel, quietly, with_progress
from ess_pipeline.scenarios.weights import DAYS_PER_YEAR, Scenarios
from ess_pipeline.study import Study
from ess_pipeline.study.markets import Market
from ess_pipeline.study.security import Security

if TYPE_CHECKING:
    from ess_pipeline.grid.filed import Filed

log = logging.getLogger(__name__)

#: In the place of an outage's number.
INTACT = -1
#: A stage is operated in years that are at most so far apart; the second number is for where batteries always earn.
MOST_YEARS_APART = (3, 5)
#: Curtailment and redispatch start suddenly, so with them a stage is operated in at least so many years.
YEARS_WITH_RELIEF = 5


@dataclass(frozen=True)
class Year:
    """One year on one network, screened: with no storage."""

    case: Case
    days: pd.DataFrame
    without: Dispatch
    contingencies: list[Contingency]
    outages: list[Screened]

    def stress(self, outage: int) -> pd.DataFrame:
        """The violations that only storage can mend."""
        return self.without.violations if outage == INTACT else self.outages[outage].violations

    def after(self, outage: int, dates: list[str] | None = None) -> Case:
        return self.contingencies[outage].case(self.case, self.without.operation, dates)


@dataclass(frozen=True)
class Timeline:
    study: Study
    #: On the network as it is, in AC, with the steps of the `days`.
    case: Case
    scenarios: Scenarios
    days: pd.DataFrame
    #: By stage: all that has been built by then.
    projects: list[list[Project]]
    stages: list[Stage]
    filed: Filed | None
    checkpoints: Checkpoints
    threads: int
    #: The dates of the whole, in their order.
    dates: list[str]
    #: A sample may have fewer `days`, and is sized but not operated. It knows the `events` that the whole has shown.
    is_sample: bool = False
    events: tuple[Event, ...] = ()

    @property
    def is_chain(self) -> bool:
        """Whether each day follows the one before, and the first the last."""
        return self.study.year.check

    @property
    def grows(self) -> bool:
        return self.study.horizon.has_growth

    def grows_in(self, stage: int) -> bool:
        """Whether its years differ in more than their batteries' age."""
        first, *later = map(self.study.growth_in, self.stages[stage].years)
        return any(each != first for each in later)

    @property
    def fades(self) -> bool:
        return bool(self.study.storage.fade_per_year)

    @property
    def has_earnings(self) -> bool:
        return self.case.always_earns or self.case.pays_relief

    def with_projects(self, by_stage: list[list[Project]]) -> Timeline:
        """Each is dated to the first stage that has it."""
        built: list[list[Project]] = []
        for stage, projects, before in zip(self.stages, by_stage, [[], *by_stage], strict=False):
            new = list(projects)
            for each in before:
                new.remove(each)
            built.append([*(built[-1] if built else []), *map(stage.building, new)])
        return replace(self, projects=built)

    def without_outages(self) -> Timeline:
        return replace(self, study=self.study.model_copy(update={"security": Security()}))

    def taking_part(self, *markets: Market) -> Timeline:
        """In those markets alone."""
        study = self.study.taking_part(*markets)
        case = replace(self.case, study=self.case.study.taking_part(*markets))
        return replace(self, study=study, case=case, stages=[replace(each, study=study) for each in self.stages])

    def in_stages(self, stages: list[Stage]) -> Timeline:
        """With nothing built."""
        return replace(self, stages=stages, projects=[[] for _ in stages])

    def of_stage(self, stage: int) -> Timeline:
        return replace(self, stages=[self.stages[stage]], projects=[self.projects[stage]])

    def sample(self, days: pd.DataFrame, events: tuple[Event, ...] = ()) -> Timeline:
        if len(days) == len(self.dates):
            return replace(self, is_sample=True, events=events)
        days = days[["date", "days_per_year"]].sort_values("date", ignore_index=True)
        return replace(self, case=self.case.on(list(days.date)), days=days, is_sample=True, events=events)

    def left(self, stage: int, year: int) -> tuple[float, ...]:
        """In that year of it: see `Operating`."""
        return tuple(self.study.storage.left_in(year - each.years[0]) for each in self.stages[: stage + 1])

    def mean_left(self, stage: int, year: int) -> float:
        return float(np.mean(self.left(stage, year)))

    def operated_years(self, stage: int) -> list[int]:
        """Those of its years that are operated and costed in full. The others are checked from these."""
        years = self.stages[stage].years
        if not (self.grows_in(stage) or self.fades):
            return [years[-1]]
        renewals = [year for year in years[1:] if np.greater(self.left(stage, year), self.left(stage, year - 1)).any()]
        spans = [range(*each) for each in pairwise([years[0], *renewals, years.stop])]
        if self.study.method == "linear":
            return [spans[0][-1]]
        spread = (np.linspace(span[-1], span[0], self._count(span, self.grows_in(stage))) for span in spans)
        return sorted({*map(round, np.concatenate(list(spread))), *self.study.horizon.corners.intersection(years)})

    def _count(self, span: range, grows: bool) -> int:
        """Of those years that are operated. No battery is renewed in them, so without growth the last is the worst."""
        count = 3 if self.has_earnings else 1 + grows
        if self.is_sample or not grows:
            return count
        least = YEARS_WITH_RELIEF if self.case.pays_relief else count
        return max(least, 1 + math.ceil((len(span) - 1) / MOST_YEARS_APART[self.case.always_earns]))

    def network(self, stage: int) -> Network:
        """Raises an InputError if its projects cut off load together."""
        if not (self.projects[stage] and (filed := self.filed)):
            return self.case.network
        change = together(each.change for each in self.projects[stage])
        return self.checkpoints.get(("network", self.built(stage)), lambda: filed.changed(change)[1])

    def built(self, stage: int) -> list[str]:
        """What tells its network from others."""
        return sorted(repr(each.change) for each in self.projects[stage])

    def year(self, stage: int, year: int) -> Year:
        case, without = self.checkpoints.get(self._key("intact", stage, year), lambda: self._intact(stage, year))
        if case.study != self.case.study:
            # Studies that differ only in their storage or their markets share their screening.
            case = replace(case, study=self.case.study)
        if not (listed := self._contingencies(stage)):
            return Year(case, self.days, without, [], [])

        def screened() -> list[Screened]:
            results = in_parallel(screen, [(each, case, without.operation) for each in listed], self.threads)
            return with_progress(results, len(listed), f"Screening {len(listed)} outages")

        return Year(case, self.days, without, listed, self.checkpoints.get(self._key("outages", stage, year), screened))

    def screen_years(self) -> None:
        """Side by side, where there are several."""
        wanted = [(stage, year) for stage in range(len(self.stages)) for year in self.operated_years(stage)]
        if self.grows and self.checkpoints.folders and self.threads > 1:
            wanted = [each for each in wanted if not self.checkpoints.has(self._key("intact", *each))]
            for stage in {stage for stage, _ in wanted}:
                self._contingencies(stage)
            list(in_parallel(quietly, [(replace(self, threads=1)._screen, *each) for each in wanted], self.threads))

    def _key(self, what: str, stage: int, year: int) -> object:
        days = list(self.days.date), list(self.days.days_per_year), self.case.profiles.step_hours
        return what, self.built(stage), self.study.growth_in(year), days

    def _contingencies(self, stage: int) -> list[Contingency]:
        if not (self.study.security.outages and (filed := self.filed)):
            return []
        key = "contingencies", self.built(stage)
        return self.checkpoints.get(key, lambda: contingencies(filed.with_projects(self.projects[stage]), self.threads))

    def _screen(self, stage: int, year: int) -> None:
        self.year(stage, year)

    def _intact(self, stage: int, year: int) -> tuple[Case, Dispatch]:
        base, network = self.case, self.network(stage)
        profiles = base.profiles.grown(base.network, self.study.growth_in(year))
        is_same_year = np.allclose(profiles.scales.growth, base.profiles.scales.growth, atol=0)
        if self.projects[stage] or not is_same_year:
            start = (
                base.schedule if is_same_year and network.is_laid_out_like(base.network) and base.pays_reserve else None
            )
            schedule = make_schedule(base.study, network, profiles, self.threads, start)
            base = replace(base, network=network, profiles=profiles, schedule=schedule)
        return base, without_storage(base, self.days, self.threads)


def timeline_of(case: Case, scenarios: Scenarios, threads: int = 1, checkpoints: Checkpoints | None = None) -> Timeline:
    """Of the case's study, with nothing built."""
    study, filed, dates = case.study, None, case.profiles.dates
    if study.year.check:
        days = pd.DataFrame({"date": dates, "days_per_year": DAYS_PER_YEAR / len(dates), "period": 0})
    else:
        days = scenarios.days[["date", "days_per_year"]].assign(period=range(len(scenarios.days)))
        case, dates = case.on(list(days.date)), list(days.date)
    if study.reinforces or study.security.outages:
        from ess_pipeline.grid.filed import read_filed

        filed = read_filed(study.at_its_end)
    stages = stages_of(study)
    return Timeline(
        study,
        case.in_ac(),
        scenarios,
        days,
        [[] for _ in stages],
        stages,
        filed,
        checkpoints or Checkpoints(),
        threads,
        dates,
    )
