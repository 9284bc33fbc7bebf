"""The need in every year and after every outage: what is left once plants and taps have acted.

Curtailment is one way to meet it, so none is counted, except what is allowed after an outage.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
import pandas as pd

from ess_pipeline.analysis.need.table import Need, lost_load, need_table, needs_in
from ess_pipeline.analysis.need.tender import tender_table
from ess_pipeline.model.operation import with_steps
from ess_pipeline.model.problem import take
from ess_pipeline.planning.corrective import with_tap_changers
from ess_pipeline.planning.dispatch import LEAST_CURTAILED_MW
from ess_pipeline.planning.timeline import Timeline, Year
from ess_pipeline.planning.violations import COLLAPSE
from ess_pipeline.processes import in_parallel, quietly


@dataclass(frozen=True)
class Stated:
    need: pd.DataFrame
    tender: pd.DataFrame


def state_need(timeline: Timeline) -> Stated:
    """Of a timeline with nothing built."""
    study, alone = timeline.study, replace(timeline, threads=1)
    alike = [list(years) for _, years in groupby(study.years or timeline.stages[0].years[-1:], study.growth_in)]
    found = in_parallel(quietly, [(_of_a_year, alone, years[-1]) for years in alike], timeline.threads)
    needs = [
        replace(each, row=each.row | {"year": year if study.years else None})
        for years, own in zip(alike, found, strict=True)
        for year in years
        for each in own
    ]
    return Stated(need_table(needs), tender_table(needs, timeline.case.profiles.step_hours))


def _of_a_year(timeline: Timeline, number: int) -> list[Need]:
    year = timeline.year(0, number)
    found = {"": _intact(year)} | {each.name: _after(year, at) for at, each in enumerate(year.contingencies)}
    return [replace(each, row=each.row | {"outage": name}) for name, own in found.items() for each in own]


def _intact(year: Year) -> Iterator[Need]:
    case, operation, broken = year.case.without_markets(), year.without.operation, year.without.violations
    curtailed = np.flatnonzero(operation.curtailed_mw.sum(axis=1) > LEAST_CURTAILED_MW)
    if not len(steps := np.union1d(broken.step, curtailed).astype(int)):
        return
    problem, operation = take(case.problem(year.days), steps), take(operation, steps)
    flowed = ~np.isin(steps, broken.step[broken.kind == COLLAPSE])
    if len(at := np.flatnonzero(np.isin(steps, curtailed))):
        start = take(replace(operation, curtailed_mw=0 * operation.curtailed_mw), at)
        uncurtailed = with_tap_changers(take(problem, at), start)
        operation, flowed[at] = with_steps(operation, at, uncurtailed.operation), uncurtailed.flowed
    yield from needs_in(problem, operation, flowed, case.profiles.steps.iloc[steps])


def _after(year: Year, outage: int) -> Iterator[Need]:
    screened = year.outages[outage]
    if screened.blackouts:
        yield lost_load(screened.unsupplied_mw)
    if screened.stressed:
        case, broken, steps = year.after(outage), screened.violations, np.flatnonzero(screened.is_stressed)
        flowed = ~np.isin(steps, broken.step[broken.kind == COLLAPSE])
        problem = take(case.problem(year.days), steps)
        yield from needs_in(problem, screened.stressed, flowed, case.profiles.steps.iloc[steps])
