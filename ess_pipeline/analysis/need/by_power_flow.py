"""The need's short form, from power flows alone: the taps act, and the plants share the demand as in the file."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
import pandas as pd

from ess_pipeline.analysis.need.table import Need, lost_load, need_table, needs_in
from ess_pipeline.grid.filed import read_filed
from ess_pipeline.grid.network import Network
from ess_pipeline.grid.profiles import Profiles
from ess_pipeline.model.calls import CALLED_KINDS
from ess_pipeline.model.problem import Operating, take
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.contingency.case import Contingency, contingencies
from ess_pipeline.planning.contingency.screening import is_blackout
from ess_pipeline.planning.corrective import Flows, corrected, with_tap_changers
from ess_pipeline.planning.operated import LOST_LOAD
from ess_pipeline.planning.schedule import Schedule
from ess_pipeline.planning.violations import COLLAPSE
from ess_pipeline.scenarios.weights import DAYS_PER_YEAR
from ess_pipeline.study import Study

#: Plants that are not dispatched say nothing about their own limits.
KINDS = (*CALLED_KINDS, "power factor", COLLAPSE, LOST_LOAD)
#: So that it takes seconds: at most so many outages are tried, and on all days only up to so many nodes times steps.
MOST_OUTAGES, MOST_NODE_STEPS = 20, 2_000_000


@dataclass(frozen=True)
class ShortForm:
    #: As `need.csv`: of the first year that has any, and of the year in which it is largest.
    first: pd.DataFrame
    largest: pd.DataFrame
    #: How many outages were tried, and whether that was on every day.
    outages: int
    on_every_day: bool


def short_form(
    study: Study, network: Network, profiles: Profiles, start: tuple[np.ndarray, np.ndarray], planned: list[str]
) -> ShortForm:
    """`start` is the `uncontrolled_state` of the profiles, and `planned` are the dates to try if not all."""
    steps, (state, output_mw) = profiles.steps[["date"]].assign(losses_mw=0.0), start
    schedule = Schedule(steps, state, output_mw + 0j, steps[:0], np.zeros(output_mw.shape, bool))
    case = Case(study.taking_part(), network, profiles, schedule)
    listed = contingencies(read_filed(study.at_its_end), 1, MOST_OUTAGES) if study.security.outages else []
    on_every_day = len(listed) * len(state) * network.circuit.nodes <= MOST_NODE_STEPS
    dates = profiles.dates if on_every_day else planned
    years = [next(alike) for _, alike in groupby(study.years, study.growth_in)] or [0]
    # Between two of these, each element only grows or only shrinks.
    ends = [year for year in years if year in (years[0], years[-1], *study.horizon.corners)]
    found = {year: _of_a_year(case, year, listed, dates) for year in ends}
    if not (needy := [year for year in ends if len(found[year])]):
        return ShortForm(found[ends[0]], found[ends[0]], len(listed), on_every_day)
    holding, failing = years.index(ends[ends.index(needy[0]) - 1]), years.index(needy[0])
    while failing - holding > 1:
        year = years[middle := (holding + failing) // 2]
        found[year] = _of_a_year(case, year, listed, dates)
        holding, failing = (holding, middle) if len(found[year]) else (middle, failing)
    largest = max(needy, key=lambda year: found[year].peak_mw.fillna(found[year].peak_mvar).fillna(np.inf).max())
    return ShortForm(found[years[failing]], found[largest], len(listed), on_every_day)


def _of_a_year(case: Case, year: int, listed: list[Contingency], dates: list[str]) -> pd.DataFrame:
    """`dates` are those on which the outages are tried."""
    case = replace(case, profiles=case.profiles.grown(case.network, case.study.growth_in(year)))
    days = pd.DataFrame({"date": case.profiles.dates, "days_per_year": DAYS_PER_YEAR / len(case.profiles.dates)})
    flows = with_tap_changers(*(posed := case.pose(days)))
    found = {"": _needs(case, posed[0], flows)}
    found |= {each.name: _after(each, case, flows, days[days.date.isin(dates)]) for each in listed}
    rows = (
        each.row | {"year": year if case.study.years else None, "outage": name}
        for name, own in found.items()
        for each in own
    )
    return need_table([Need(row) for row in rows if row["limit"] in KINDS])


def _after(outage: Contingency, case: Case, before: Flows, days: pd.DataFrame) -> Iterator[Need]:
    if is_blackout(case.study, lost_mw := outage.lost_mw(case).max()):
        yield lost_load(lost_mw)
    if outage.network:
        posed = (after := outage.case(case, before.operation, list(days.date))).pose(days)
        yield from _needs(after, posed[0], corrected(*posed))


def _needs(case: Case, problem: Operating, flows: Flows) -> Iterator[Need]:
    if len(steps := np.flatnonzero(flows.excess_mw > 0)):
        own = take(problem, steps), take(flows.operation, steps)
        yield from needs_in(*own, flows.flowed[steps], case.profiles.steps.iloc[steps])
