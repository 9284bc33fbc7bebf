"""The first year in which a limit breaks: with nothing built, or with the given plan alone."""

from dataclasses import dataclass

import pandas as pd

from ess_pipeline.model.operation import faded
from ess_pipeline.planning.case import as_days
from ess_pipeline.planning.diagnosis import reasons
from ess_pipeline.planning.events import SUSPECTS_INTACT
from ess_pipeline.planning.operated import FAULT, LOST_LOAD
from ess_pipeline.planning.operation import operate_year
from ess_pipeline.planning.timeline import INTACT, Timeline
from ess_pipeline.planning.verified import Plan
from ess_pipeline.planning.violations import worst_dates
from ess_pipeline.processes import quietly


@dataclass(frozen=True)
class FirstViolation:
    year: int
    #: The limit, in words.
    reason: str


def first_violation(timeline: Timeline, plan: Plan) -> FirstViolation | None:
    """Of a plan on its own timeline. The years between the last that holds and the first that fails are halved."""
    failures = plan.failures
    if failures.empty:
        return None
    failing, stage = failures.year.min(), failures.stage.min()
    found, own = failures[failures.year == failing], plan.stages[stage]
    assert own.operated
    varies, sites = (
        timeline.grows_in(stage) or (timeline.fades and len(own.sites) > 0),
        [each.sites for each in plan.stages],
    )
    in_full = own.operated.yearly.query("not interpolated").index
    holding = max([own.stage.years[0] - 1, *(year for year in in_full if year < failing and varies)])
    if own.sites.empty and timeline.is_chain:
        # Without storage, no day depends on another.
        timeline = timeline.sample(as_days(worst_dates(found)[:SUSPECTS_INTACT]))
    while varies and failing - holding > 1:
        year = (holding + failing) // 2
        left = faded(sites, timeline.left(stage, year))
        tried = quietly(operate_year, quietly(timeline.year, stage, year), left, {}, timeline.threads).failures
        holding, failing, found = (holding, year, tried) if len(tried) else (year, failing, found)
    names = [each.name for each in own.operated.last.year.contingencies]
    return FirstViolation(int(failing if varies else holding + 1), failure_in_words(found, names))


def failure_in_words(failures: pd.DataFrame, outage_names: list[str]) -> str:
    """The worst of the intact network, or else of the first outage that fails."""
    own = failures[failures.outage == (outage := failures.outage.min())]
    date, first = worst_dates(own.fillna({"excess_mw": 0}))[0], own.sort_values("step").iloc[0]
    if outage == INTACT:
        return f"{reasons(own)[date]} of {date}"
    said = {LOST_LOAD: f"{first.excess_mw:.3g} MW of load is lost", FAULT: first.label}.get(first.kind)
    return f"after the outage of {outage_names[outage]}, {said or f'{reasons(own)[date]} of {date}'}"
