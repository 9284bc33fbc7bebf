"""The events that the batteries are sized on: periods around steps that break a limit. They grow by what fails."""

import math
from copy import deepcopy
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from ess_pipeline.planning.earnings import FEW_DAYS, fits
from ess_pipeline.planning.operated import FAULT, LOST_LOAD
from ess_pipeline.planning.operation import Hopeless
from ess_pipeline.planning.spans import (
    LONGEST_DAYS,
    Event,
    beside,
    first_event,
    lasting,
    longer,
    no_milder,
    spanning,
)
from ess_pipeline.planning.timeline import INTACT, Timeline
from ess_pipeline.planning.violations import RESERVATION, UNSOLVED, together, worst_dates

MOST_ROUNDS = 24
#: So many days join in a round: of the intact network, of one outage, and in all for a stage.
DAYS_INTACT, DAYS_PER_OUTAGE, DAYS_PER_ROUND = 4, 3, 10
#: So many are tried before the whole timeline is: of the intact network, and of one outage.
SUSPECTS_INTACT, SUSPECTS_PER_OUTAGE = 30, 4


class Condition(NamedTuple):
    stage: int
    year: int
    outage: int


@dataclass
class Events:
    timeline: Timeline
    events: dict[Condition, list[Event]] = field(default_factory=dict)
    #: The dates that no storage makes hold.
    hopeless: dict[Condition, set[str]] = field(default_factory=dict)
    #: What was left broken on those of them that were sized on.
    unmended: list[pd.DataFrame] = field(default_factory=list)
    #: The intact dates that are sized on for their earnings, and so hold already by themselves.
    planned: dict[Condition, set[str]] = field(default_factory=dict)
    #: Of an outage, by date: the days over which it runs the batteries down. They join together.
    spells: dict[Condition, dict[str, list[str]]] = field(default_factory=dict)
    rounds: int = 0
    _stress: dict[Condition, pd.DataFrame] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for stage in range(len(self.timeline.stages)):
            for year in self.timeline.operated_years(stage):
                self._screen(stage, year)

    @property
    def stress(self) -> pd.DataFrame:
        """The violations without storage, with the columns of `Condition`."""
        return together(*(self.stress_of(condition) for condition in self._stress))

    @property
    def no_stress(self) -> pd.DataFrame:
        """An empty table like that."""
        condition, found = next(iter(self._stress.items()))
        return found[:0].assign(**condition._asdict())

    def stress_of(self, condition: Condition) -> pd.DataFrame:
        return self._stress[condition].assign(**condition._asdict())

    def hopeless_dates(self) -> Hopeless:
        return {(year, outage): tuple(sorted(dates)) for (_, year, outage), dates in self.hopeless.items()}

    def add(self, failures: pd.DataFrame) -> bool:
        """The worst days among them join. `failures` have the columns of `Condition`. False if none can."""
        self.rounds += 1
        if self.rounds > MOST_ROUNDS:
            return False
        joined, sized_on = [0] * len(self.timeline.stages), deepcopy(self.events)
        for condition, date in self._ranked(failures, DAYS_INTACT, DAYS_PER_OUTAGE):
            known = self._having(condition, date)
            has_just_joined = known is not None and known not in sized_on.get(condition, [])
            own = failures[(failures.year == condition.year) & (failures.outage == condition.outage)]
            kinds = set(own.kind[own.date == date])
            if joined[condition.stage] < DAYS_PER_ROUND and (RESERVATION in kinds or not has_just_joined):
                joined[condition.stage] += self._join(condition, date, kinds, sized_on.get(condition, []))
        return any(joined)

    def suspects(self) -> dict[Condition, list[Event]]:
        """The worst days without storage that are not sized on."""
        found: dict[Condition, list[Event]] = {}
        for condition, date in self._ranked(self.stress, SUSPECTS_INTACT, SUSPECTS_PER_OUTAGE):
            is_known = date in self.planned.get(condition, ()) or self._having(condition, date)
            if not (is_known or any(date in each.dates for each in found.get(condition, []))):
                found.setdefault(condition, []).append(self._around(condition, date))
        return found

    def give_up(self, broken: pd.DataFrame) -> None:
        """Those days break a limit whatever is built. So will all that are worse in every way, and others are tried."""
        self.rounds += 1
        self.unmended.append(broken)
        for key, own in broken.groupby(list(Condition._fields)):
            condition = Condition(*map(int, key))
            hopeless = self.hopeless.setdefault(condition, set())
            hopeless |= set(own.date) | self._no_milder(condition, own)
            if self.rounds <= MOST_ROUNDS:
                self._try_milder(condition, hopeless)

    def drop(self, stage: int) -> None:
        """Of a stage that has no plan."""
        self._stress = {
            condition: found[:0] if condition.stage == stage else found for condition, found in self._stress.items()
        }
        self.events = {condition: events for condition, events in self.events.items() if condition.stage != stage}
        self.hopeless = {condition: dates for condition, dates in self.hopeless.items() if condition.stage != stage}

    def _screen(self, stage: int, year: int) -> None:
        screened = self.timeline.year(stage, year)
        for outage in range(INTACT, len(screened.outages)):
            self._stress[Condition(stage, year, outage)] = screened.stress(outage)
            if outage != INTACT and (dates := screened.outages[outage].hopeless):
                self.hopeless.setdefault(Condition(stage, year, outage), set()).update(dates)

    def _may_join(self, condition: Condition, date: str) -> bool:
        """With the days as published, no others do."""
        if not self.timeline.stages[condition.stage].may_build:
            return False
        is_open = self.timeline.study.scenarios.selection == "year" or date in set(self.timeline.scenarios.days.date)
        return is_open and date not in self.hopeless.get(condition, ())

    def _ranked(self, failures: pd.DataFrame, intact: int, per_outage: int) -> list[tuple[Condition, str]]:
        """So many days of each stage's network, each in the year in which it is worst. The networks take turns."""
        failures, ranked = failures[~failures.kind.isin([LOST_LOAD, FAULT])], []
        for (stage, outage), own in failures.groupby(["stage", "outage"]):
            pairs = own[["year", "date"]].drop_duplicates().itertuples(index=False)
            allowed = [(year, date) for year, date in pairs if self._may_join(Condition(stage, year, outage), date)]
            own = own[pd.MultiIndex.from_frame(own[["year", "date"]]).isin(allowed)] if allowed else own[:0]
            daily_mw = own.groupby(["date", "year"]).excess_mw.sum()
            daily_mw /= [self.timeline.mean_left(int(stage), year) for _, year in daily_mw.index]
            for turn, date in enumerate(worst_dates(own)[: intact if outage == INTACT else per_outage]):
                condition = Condition(int(stage), int(daily_mw[date].idxmax()), int(outage))
                ranked.append((turn, outage != INTACT, -daily_mw[date].max(), condition, date))
        return [(condition, date) for *_, condition, date in sorted(ranked)]

    def _no_milder(self, condition: Condition, broken: pd.DataFrame) -> set[str]:
        """A day that fails only after others says nothing of the days that are like it, nor of those others."""
        found: set[str] = set()
        for date, others in no_milder(self._stress[condition], broken, self.timeline.dates):
            event = self._having(condition, date) or Event((date,), False)
            if event.closes or len(event.dates) <= len(self._around(condition, date).dates):
                found |= others - set(event.dates)
        return found

    def _try_milder(self, condition: Condition, hopeless: set[str]) -> None:
        """Three of the days that are left, from the worst on, so that the first that can hold is soon found."""
        left = [date for date in worst_dates(self._stress[condition]) if date not in hopeless]
        was_lasting = any(each.closes and hopeless & set(each.dates) for each in self.events.get(condition, []))
        is_lasting = was_lasting and len(left) > LONGEST_DAYS
        for date in left[:: max(math.ceil(len(left) / 3), 1)]:
            if self._may_join(condition, date) and not self._having(condition, date):
                event = lasting(self.timeline.dates, date) if is_lasting else self._around(condition, date)
                self._put(condition, event)

    def _having(self, condition: Condition, date: str) -> Event | None:
        """Of several, the one that asks for most."""
        found = [each for each in self.events.get(condition, []) if date in each.dates]
        return max(found, key=lambda each: each.closes, default=None)

    def _join(self, condition: Condition, date: str, kinds: set[str], sized_on: list[Event]) -> bool:
        """`kinds` are those of the limits that break on it. False if that adds nothing."""
        if condition not in self._stress:
            self._screen(condition.stage, condition.year)
        dates, stress = self.timeline.dates, self._stress[condition]
        event, known = self._around(condition, date), self._having(condition, date)
        if not event.closes:
            event = spanning(dates, {*event.dates, *self.spells.get(condition, {}).get(date, ())})
        if known is None and date in self.planned.get(condition, ()):
            known = Event((date,), not fits(self.timeline))
        if RESERVATION in kinds:
            event = event if event.closes else longer(dates, known or event, date, stress)
            # The outages that ask for it are sized with the intact days, so that each battery has both.
            return sum(self._put(each, event) for each in (condition, *self._worst_outages(condition, event))) > 0
        if known is None and not event.closes:
            # It may have failed for what a neighbour leaves it, or needs from it.
            edges = {edge: beside(dates, edge, sized_on) for edge in (event.dates[0], event.dates[-1])}
            grown = [longer(dates, near, edge, stress) for edge, near in edges.items() if near]
            return sum(self._put(condition, each) for each in (event, *grown)) > 0
        if known is None or not set(event.dates) <= set(known.dates):
            return self._put(condition, event)
        if known.closes or kinds == {UNSOLVED}:
            return False
        return self._put(condition, longer(dates, known, date, stress))

    def _worst_outages(self, intact: Condition, event: Event) -> list[Condition]:
        """Of the same year, on the event's days."""
        excess_mw = {
            each: found.excess_mw[found.date.isin(event.dates)].sum()
            for each, found in self._stress.items()
            if each.year == intact.year and each.outage != INTACT
        }
        return [each for each in sorted(excess_mw, key=lambda each: -excess_mw[each]) if excess_mw[each]][:DAYS_INTACT]

    def _put(self, condition: Condition, event: Event) -> bool:
        """In the place of those that it overlaps, and with their days. False if it is there already."""
        events = self.events.setdefault(condition, [])
        overlapping = [each for each in events if not each.closes and set(each.dates) & set(event.dates)]
        if event.closes:
            # What a longer one asks for stays true.
            overlapping = [each for each in overlapping if set(each.dates) <= set(event.dates)]
        else:
            event = spanning(self.timeline.dates, {date for each in (event, *overlapping) for date in each.dates})
        is_new = event not in events
        events[:] = [*(each for each in events if each not in overlapping and each != event), event]
        return is_new

    def _around(self, condition: Condition, date: str) -> Event:
        """That day, and those that its stress runs into across midnight."""
        dates = self.timeline.dates
        if not fits(self.timeline):
            return Event((date,), True)
        if len(dates) <= FEW_DAYS:
            return Event(tuple(dates), True)
        if known := [each for each in self.timeline.events if date in each.dates]:
            return max(known, key=lambda each: (each.closes, len(each.dates)))
        return first_event(self._stress[condition], dates, date, self.timeline.case.profiles)
