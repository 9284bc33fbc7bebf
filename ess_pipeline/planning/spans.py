"""Which days make an event. `dates` are the timeline's, and its first day follows its last."""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pandas as pd

from ess_pipeline.grid.profiles import Profiles
from ess_pipeline.planning.violations import COLLAPSE

#: An event begins and ends with any stored energy, so it never asks for more than the timeline does. If it fails again,
#: it gets longer. Beyond so many days the need is lasting, and its worst days must close their own cycle.
LONGEST_DAYS, LASTING_DAYS = 35, 3
#: An event begins with at most so many days, and doubles by no more.
MOST_GROWTH_DAYS = 10
#: A drain follows the working days, so it is looked for over whole weeks. Its amount is of the second number of days
#: at most, since a rough operation overstates it more with each.
SPELL_DAYS, COUNTED_DAYS = 21, 15
#: Only these kinds of limit need stored energy, so only they tie a day to the next.
NEED_ENERGY = ("loading", "voltage", "angle", "grid exchange", "plant output", "plant minimum output", COLLAPSE)


class Event(NamedTuple):
    """Days that follow each other, around steps that break a limit."""

    dates: tuple[str, ...]
    #: It must end with the stored energy that it began with.
    closes: bool


def stressed_run(stress: pd.DataFrame, dates: list[str], date: str, step_hours: float) -> list[str]:
    """That date and those that its stress runs into across midnight, up to just over `LONGEST_DAYS`."""
    stress, most = stress[stress.kind.isin(NEED_ENERGY)], min(LONGEST_DAYS + 1, len(dates))
    begins, ends = set(stress.date[stress.hour == 0]), set(stress.date[stress.hour + step_hours >= 24])

    def runs_on(day: int) -> bool:
        return dates[day % len(dates)] in ends and dates[(day + 1) % len(dates)] in begins

    first, count = dates.index(date), 1
    while count < most and runs_on(first - 1):
        first, count = first - 1, count + 1
    while count < most and runs_on(first + count - 1):
        count += 1
    return _from(dates, first, count)


def first_event(stress: pd.DataFrame, dates: list[str], date: str, profiles: Profiles) -> Event:
    """The `stressed_run`, or a few days of a long one. The need is lasting if that leaves no step to recharge in."""
    run = stressed_run(stress, dates, date, profiles.step_hours)
    if len(run) <= MOST_GROWTH_DAYS:
        return spanning(dates, set(run))
    stressed = stress.step[stress.kind.isin(NEED_ENERGY) & stress.date.isin(run)]
    if len(run) > LONGEST_DAYS and stressed.nunique() == profiles.steps.date.isin(run).sum():
        return lasting(dates, date)
    return spanning(dates, set(_few_around(dates, date)))


def draining(daily_mwh: np.ndarray, dates: list[str]) -> Iterator[tuple[float, str, list[str]]]:
    """For each date on which the batteries lose energy: how much they do around it, that date, and the days."""
    reach = np.arange(min(SPELL_DAYS, len(dates)))
    days = 1 + np.add.outer(reach, reach)
    for at in np.flatnonzero(daily_mwh > 0):
        before, after = (np.append(0, daily_mwh[(at + way * reach[1:]) % len(dates)].cumsum()) for way in (-1, 1))
        lost_mwh = np.where(days <= len(reach), daily_mwh[at] + np.add.outer(before, after), -np.inf)
        earlier, later = divmod(int(lost_mwh.argmax()), len(reach))
        yield lost_mwh[days <= COUNTED_DAYS].max(), dates[at], _from(dates, at - earlier, earlier + 1 + later)


def spanning(dates: list[str], run: set[str]) -> Event:
    """Of days that follow each other."""
    if len(run) == len(dates):
        return Event(tuple(dates), True)
    first = next(at for at, date in enumerate(dates) if date in run and dates[at - 1] not in run)
    return Event(tuple(_from(dates, first, len(run))), False)


def beside(dates: list[str], date: str, events: list[Event]) -> Event | None:
    """The longest open one that is a few days from that date at most, and no further than it is long."""

    def is_near(event: Event) -> bool:
        reach = min(len(event.dates), LASTING_DAYS)
        return not event.closes and date in _from(
            dates, dates.index(event.dates[0]) - reach, len(event.dates) + 2 * reach
        )

    return max(
        (each for each in events if date not in each.dates and is_near(each)),
        key=lambda each: len(each.dates),
        default=None,
    )


def longer(dates: list[str], event: Event, failing: str, stress: pd.DataFrame) -> Event:
    """In the place of one that leaves that date `failing`, in it or `beside` it.

    It grows on both sides, and most on the one that has more `stress`.
    """
    first, count = dates.index(event.dates[0]), len(event.dates)
    if count >= LONGEST_DAYS:
        return lasting(dates, failing)
    more, daily_mw = min(count + 1, MOST_GROWTH_DAYS), stress.groupby("date").excess_mw.sum()
    evenest_first = sorted(range(1, more), key=lambda before: abs(2 * before - more))
    runs = [run for before in evenest_first if failing in (run := _from(dates, first - before, count + more))]
    return spanning(dates, set(max(runs, key=lambda run: daily_mw[daily_mw.index.isin(run)].sum())))


def lasting(dates: list[str], worst: str) -> Event:
    if len(dates) <= LONGEST_DAYS:
        return Event(tuple(dates), True)
    return Event(tuple(_few_around(dates, worst)), True)


def without_days(events: list[Event], left_out: set[str]) -> Iterator[Event]:
    """Nothing is carried over a day that is given up, so an open event falls apart there."""
    for event in events:
        runs = [event.dates] if event.closes else (run for _, run in groupby(event.dates, left_out.__contains__))
        yield from (Event(kept, event.closes) for run in runs if (kept := tuple(d for d in run if d not in left_out)))


def no_milder(stress: pd.DataFrame, broken: pd.DataFrame, dates: list[str]) -> Iterator[tuple[str, set[str]]]:
    """For each `broken` limit and date, the dates that pass it by no less: at the peak, in a spell, a day and three."""
    for (kind, label), own in broken.groupby(["kind", "label"]):
        same = stress[(stress.kind == kind) & (stress.label == label) | (stress.kind == COLLAPSE)]
        same = same.sort_values("step")
        spell_mw = same.groupby(["date", (same.step.diff() > 1).cumsum()]).excess_mw.transform("sum")
        daily = same.groupby("date").excess_mw.agg(["max", "sum"]).assign(spell=spell_mw.groupby(same.date).max())
        daily = daily.reindex(dates, fill_value=0.0)
        daily["around"] = daily["sum"].rolling(LASTING_DAYS, center=True, min_periods=1).mean()
        for date in set(own.date) & set(same.date):
            yield date, set(daily.index[(daily >= daily.loc[date] * (1 - 1e-6)).all(axis=1)])


def _few_around(dates: list[str], date: str) -> list[str]:
    return _from(dates, dates.index(date) - LASTING_DAYS // 2, LASTING_DAYS)


def _from(dates: list[str], first: int, count: int) -> list[str]:
    return [dates[(first + each) % len(dates)] for each in range(count)]
