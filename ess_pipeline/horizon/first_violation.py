"""The first year in which a limit breaks: with nothing built, or with the given plan alone."""

import logging
import re
from dataclasses import dataclass

import pandas as pd

from ess_pipeline.horizon.stage import Stage
from ess_pipeline.horizon.staged import Course, FirstViolation
from ess_pipeline.planning.case import as_days
from ess_pipeline.planning.choices import fixed_sites
from ess_pipeline.planning.diagnosis import reasons
from ess_pipeline.planning.needed import TRIED_DAYS, worst_dates
from ess_pipeline.planning.proven import Proven
from ess_pipeline.planning.security import cover
from ess_pipeline.planning.year import check_days, without_storage
from ess_pipeline.processes import quietly

log = logging.getLogger(__name__)

#: So many of the outages' worst days are tried.
OUTAGE_DAYS = 8
COUNTED = r" on \d+ days? \[| in \d+ hours, "


@dataclass(frozen=True)
class Suspect:
    """A stage, with the plan of storage alone or the given one, and its course with nothing more built."""

    stage: Stage
    proven: Proven
    course: Course | None

    @property
    def is_given(self) -> bool:
        return self.stage.case.study.storage.fixed is not None

    @property
    def violations(self) -> dict[int, pd.DataFrame]:
        """By year, for those that are known to break a limit in ordinary operation."""
        proven, last = self.proven, self.stage.without.violations
        if self.is_given:
            last = proven.secured.year.violations if proven.secured else proven.plan.violations
        known = {**(self.course.violations if self.course else {}), str(self.stage.years[-1]): last}
        return {int(year): found for year, found in known.items() if found is not None and len(found)}

    @property
    def outages(self) -> pd.DataFrame:
        """The rows of those that may fail in its last year."""
        found = self.proven.cover
        if found is None or not (found.failing if self.is_given else found.unaided):
            return pd.DataFrame({"name": [], "date": []})
        return found.table[~found.table.holds | (found.table.stressed_days > 0) & (not self.is_given)]

    def breaks(self, year: int, dates: list[str]) -> str:
        """The limit that breaks on those days of that year, in words; "" if none does."""
        stage, projects, days = self.stage, self.proven.network.projects, as_days(dates)
        case = stage.growing.case_in(year, dates, projects, stage.threads)
        start = case.pose(days)[1].with_sites(fixed_sites(case.study, case.network)[0])
        checked = check_days(case, days, start, stage.threads, "")
        if len(found := checked.violations):
            return f"{reasons(found)[worst := worst_dates(found)[0]]} of {worst}"
        if self.outages.empty or self.proven.cover is None:
            return ""
        safe = set(self.proven.cover.table.name) - set(self.outages.name)
        ordinary = without_storage(case, days, stage.threads) if self.is_given else checked
        unaided = case.changed(storage={"candidates": (), "site_limits": ()})
        table = cover(
            unaided, stage.growing.filed_in(year).with_projects(projects), ordinary, stage.threads, safe
        ).table
        if (failing := table[~table.holds]).empty:
            return ""
        # Its reason goes on to count days, but only some were tried.
        name, reason, date = failing.iloc[0][["name", "reason", "date"]]
        return f"after the outage of {name}, {re.split(COUNTED, reason)[0]}" + f" on {date}" * bool(date)


def first_violation(suspects: list[Suspect]) -> FirstViolation | None:
    """The first stage that breaks a limit is halved, on the days that are worst in the first year known to do so."""
    for suspect in suspects:
        years, known = suspect.stage.years, suspect.violations
        first = min(known, default=years[-1])
        worst = [worst_dates(known[year])[:TRIED_DAYS] for year in {first, years[-1]} & known.keys()]
        worst.append(list(suspect.outages.date.value_counts().index[:OUTAGE_DAYS]))
        if not (dates := sorted({date for each in worst for date in each})):
            continue
        log.info("Finding the first year in which a limit breaks")
        holding, failing, reason = years[0] - 1, first + 1, ""
        # Many a grid breaks a limit from the start.
        year = years[0] if suspect is suspects[0] else (holding + failing) // 2
        while failing - holding > 1:
            if found := quietly(suspect.breaks, year, dates):
                failing, reason = year, found
            else:
                holding = year
            year = (holding + failing) // 2
        if reason:
            return FirstViolation(failing, reason)
    return None
