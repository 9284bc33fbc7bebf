"""The events that the batteries are sized on: periods around steps that break a limit. They grow by what fails."""

from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from ess_pipeline.planning.earnings import FEW_DAYS, fits
from ess_pipeline.planning.operated import FAULT, LOST_LOAD
from ess_pipeline.planning.operation import Hopeless
from ess_pipeline.planning.timeline import INTACT, Event, Timeline
from ess_pipeline.planning.violations import COLLAPSE, RESERVATION, UNSOLVED, together, worst_dates

MOST_ROUNDS = 24
#: So many days join in a round: of the intact network, of one outage, and in all for a stage.
DAYS_INTACT, DAYS_PER_OUTAGE, DAYS_PER_ROUND = 4, 3, 10
#: So many are tried before the whole timeline is: of the intact network, and of one outage.
SUSPECTS_INTACT, SUSPECTS_PER_OUTAGE = 30, 4
#: An event begins and ends with any stored energy, so it never asks for more than the timeline does. If it fails again,
#: it gets longer. Beyond so many days the need is lasting, and its worst days must close their own cycle.
LONGEST_DAYS, LASTING_DAYS = 15, 3
#: Only these kinds of limit need stored energy, so only they tie a day to the next.
NEED_ENERGY = ("loading", "voltage", "angle", "grid exchange", "plant output", "plant minimum output", COLLAPSE)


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
    #: The intact dates that are sized on for their earnings, and so hold already by themselves.
    planned: dict[Condition, set[str]] = field(default_factory=dict)
    rounds: int = 0
    _stress: dict[Condition, pd.DataFrame] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for stage in range(len(self.timeline.stages)):
            for year in self.timeline.operated_years(stage):
                self._screen(stage, year)

    @property
    def stress(self) -> pd.DataFrame:
        """The violations without storage, with the columns of `Condition`."""
        return together(*(found.assign(**condition._asdict()) for condition, found in self._stress.items()))

    @property
    def no_stress(self) -> pd.DataFrame:
        """An empty table like that."""
        condition, found = next(iter(self._stress.items()))
        return found[:0].assign(**condition._asdict())

    def hopeless_dates(self) -> Hopeless:
        return {(year, outage): tuple(sorted(dates)) for (_, year, outage), dates in self.hopeless.items()}

    def add(self, failures: pd.DataFrame) -> bool:
        """The worst days among them join. `failures` have the columns of `Condition`. False if none can."""
        self.rounds += 1
        joined = [0] * len(self.timeline.stages)
        for condition, date in (
            self._ranked(failures, DAYS_INTACT, DAYS_PER_OUTAGE) if self.rounds <= MOST_ROUNDS else ()
        ):
            if joined[condition.stage] < DAYS_PER_ROUND:
                is_own = (
                    (failures.date == date) & (failures.year == condition.year) & (failures.outage == condition.outage)
                )
                joined[condition.stage] += self._join(condition, date, set(failures.kind[is_own]))
        return any(joined)

    def suspects(self) -> dict[Condition, list[Event]]:
        """The worst days without storage that are not sized on."""
        found: dict[Condition, list[Event]] = {}
        for condition, date in self._ranked(self.stress, SUSPECTS_INTACT, SUSPECTS_PER_OUTAGE):
            known = [*self.events.get(condition, []), *found.get(condition, [])]
            if date not in self.planned.get(condition, ()) and not any(date in each.dates for each in known):
                found.setdefault(condition, []).append(self._around(condition, date))
        return found

    def give_up(self, broken: pd.DataFrame) -> None:
        """Those days break a limit whatever is built. So will all that are worse in every way, and others are tried."""
        self.rounds += 1
        for key, own in broken.groupby(list(Condition._fields)):
            condition = Condition(*map(int, key))
            hopeless = self.hopeless.setdefault(condition, set())
            hopeless |= set(own.date)
            hopeless |= _no_milder(self._stress[condition], own, self.timeline.dates)
            left = [date for date in worst_dates(self._stress[condition]) if date not in hopeless]
            # Where many are hopeless, the first that is not is found by halving.
            tried = sorted({len(left) * third // 3 for third in range(3) if left})
            is_lasting = any(each.closes and hopeless & set(each.dates) for each in self.events.get(condition, []))
            for at in tried if self.rounds <= MOST_ROUNDS else ():
                event = self._around(condition, left[at])
                if self._may_join(condition, left[at]) and not any(
                    left[at] in each.dates for each in self.events.get(condition, [])
                ):
                    self._put(condition, self._lasting(left[at]) if is_lasting and len(left) > LONGEST_DAYS else event)

    def drop(self, stage: int) -> None:
        """Of a stage that has no plan."""
        self._stress = {
            condition: found[:0] if condition.stage == stage else found for condition, found in self._stress.items()
        }
        self.events = {condition: events for condition, events in self.events.items() if condition.stage != stage}

    def _screen(self, stage: int, year: int) -> None:
        screened = self.timeline.year(stage, year)
        for outage in range(INTACT, len(screened.outages)):
            self._stress[Condition(stage, year, outage)] = screened.stress(outage)

    def _may_join(self, condition: Condition, date: str) -> bool:
        """With the days as published, no others do."""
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
            for turn, date in enumerate(worst_dates(own)[: intact if outage == INTACT else per_outage]):
                condition = Condition(int(stage), int(daily_mw[date].idxmax()), int(outage))
                ranked.append((turn, outage != INTACT, -daily_mw[date].max(), condition, date))
        return [(condition, date) for *_, condition, date in sorted(ranked)]

    def _join(self, condition: Condition, date: str, kinds: set[str]) -> bool:
        if condition not in self._stress:
            self._screen(condition.stage, condition.year)
        event = self._around(condition, date)
        known = next((each for each in self.events.get(condition, []) if date in each.dates), None)
        if known is None and date in self.planned.get(condition, ()):
            known = Event((date,), not fits(self.timeline))
        if known and set(event.dates) <= set(known.dates) and RESERVATION not in kinds:
            if known.closes or kinds == {UNSOLVED}:
                return False
            event = self._longer(known, date)
        if RESERVATION in kinds:
            # The outages that ask for it are sized with the intact days, so that each battery has both.
            event = self._longer(known or event, date) if not event.closes else event
            stressed = (
                each
                for each, found in self._stress.items()
                if each[:2] == condition[:2] and each.outage != INTACT and found.date.isin(event.dates).any()
            )
            worst = sorted(stressed, key=lambda each: -self._stress[each].query("date in @event.dates").excess_mw.sum())
            return sum(self._put(each, event) for each in (condition, *worst[:DAYS_INTACT])) > 0
        return self._put(condition, event)

    def _put(self, condition: Condition, event: Event) -> bool:
        """In the place of those that it overlaps, and with their days. False if it is there already."""
        events = self.events.setdefault(condition, [])
        overlapping = [each for each in events if not each.closes and set(each.dates) & set(event.dates)]
        if not event.closes:
            event = self._spanning({*event.dates, *(date for each in overlapping for date in each.dates)})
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
        run = run_of(self._stress[condition], dates, date, self.timeline.case.profiles.step_hours)
        return self._lasting(date) if len(run) > LONGEST_DAYS else self._spanning(set(run))

    def _longer(self, event: Event, date: str) -> Event:
        dates, count = self.timeline.dates, len(event.dates)
        reach = min(max(count // 2, 1), (LONGEST_DAYS - count + 1) // 2)
        if count >= LONGEST_DAYS:
            return self._lasting(date)
        first = dates.index(event.dates[0])
        return self._spanning({dates[at % len(dates)] for at in range(first - reach, first + count + reach)})

    def _lasting(self, date: str) -> Event:
        dates = self.timeline.dates
        at = dates.index(date) - LASTING_DAYS // 2
        return (
            Event(tuple(dates), True)
            if len(dates) <= LONGEST_DAYS
            else Event(tuple(dates[(at + each) % len(dates)] for each in range(LASTING_DAYS)), True)
        )

    def _spanning(self, run: set[str]) -> Event:
        """Of days that follow each other, perhaps round the timeline's end."""
        dates = self.timeline.dates
        if len(run) == len(dates):
            return Event(tuple(dates), True)
        first = next(at for at, date in enumerate(dates) if date in run and dates[at - 1] not in run)
        return Event(tuple(dates[(first + each) % len(dates)] for each in range(len(run))), False)


def run_of(stress: pd.DataFrame, dates: list[str], date: str, step_hours: float) -> list[str]:
    """That date and those that its stress runs into across midnight, up to just over `LONGEST_DAYS`."""
    stress = stress[stress.kind.isin(NEED_ENERGY)]
    begins, ends = set(stress.date[stress.hour == 0]), set(stress.date[stress.hour + step_hours >= 24])
    run, at = [date], dates.index(date)
    while len(run) < min(LONGEST_DAYS + 1, len(dates)) and run[0] in begins and dates[at - len(run)] in ends:
        run.insert(0, dates[at - len(run)])
    at = dates.index(run[0])
    while (
        len(run) < min(LONGEST_DAYS + 1, len(dates))
        and run[-1] in ends
        and dates[(at + len(run)) % len(dates)] in begins
    ):
        run.append(dates[(at + len(run)) % len(dates)])
    return run


def _no_milder(stress: pd.DataFrame, broken: pd.DataFrame, dates: list[str]) -> set[str]:
    """The dates that pass a `broken` limit by no less than its day: at the peak, in all, and in the days around."""
    found: set[str] = set()
    for (kind, label), own in broken.groupby(["kind", "label"]):
        same = stress[(stress.kind == kind) & (stress.label == label) | (stress.kind == COLLAPSE)]
        daily = same.groupby("date").excess_mw.agg(["max", "sum"]).reindex(dates, fill_value=0.0)
        daily["around"] = daily["sum"].rolling(LASTING_DAYS, center=True, min_periods=1).mean()
        for date in set(own.date) & set(same.date):
            found |= set(daily.index[(daily >= daily.loc[date] * (1 - 1e-6)).all(axis=1)])
    return found
