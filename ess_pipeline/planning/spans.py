"""Which days make an event. `dates` are the timeline's, and its first day follows its last."""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pandas as pd

from ess_pipeline.planning.violations import COLLAPSE

#: An event begins and ends with any stored energy, so it never asks for more than the timeline does. If it fails again,
#: it gets longer. Beyond so many days the need is lasting, and its worst days must close their own cycle.
LONGEST_DAYS, LASTING_DAYS = 15, 3
#: A drain follows the working days, so it is looked for over whole weeks.
SPELL_DAYS = 21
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


def draining(daily_mwh: np.ndarray, dates: list[str]) -> Iterator[tuple[float, str, list[str]]]:
    """For each date on which the batteries lose energy: how much they do around it, that date, and the days.

    The amount is of up to `LONGEST_DAYS`, since a rough operation overstates it more with each day.
    """
    reach = np.arange(min(SPELL_DAYS, len(dates)))
    days = 1 + np.add.outer(reach, reach)
    for at in np.flatnonzero(daily_mwh > 0):
        before, after = (np.append(0, daily_mwh[(at + way * reach[1:]) % len(dates)].cumsum()) for way in (-1, 1))
        lost_mwh = np.where(days <= len(reach), daily_mwh[at] + np.add.outer(before, after), -np.inf)
        earlier, later = divmod(int(lost_mwh.argmax()), len(reach))
        yield lost_mwh[days <= LONGEST_DAYS].max(), dates[at], _from(dates, at - earlier, earlier + 1 + later)


def spanning(dates: list[str], run: set[str]) -> Event:
    """Of days that follow each other."""
    if len(run) == len(dates):
        return Event(tuple(dates), True)
    first = next(at for at, date in enumerate(dates) if date in run and dates[at - 1] not in run)
    return Event(tuple(_from(dates, first, len(run))), False)


def up_to_the_next(dates: list[str], event: Event, others: list[Event]) -> Event:
    """With the days up to a long one of the `others` that soon follows, which it may have had to leave charged."""
    soon = _from(dates, dates.index(event.dates[-1]) + 1, LASTING_DAYS)
    for each in others:
        if not each.closes and len(each.dates) > LASTING_DAYS and each.dates[0] in soon:
            return spanning(dates, {*event.dates, *soon, *each.dates})
    return event


def longer(dates: list[str], event: Event, worst: str) -> Event:
    """About twice as long. `worst` is the date on which it fails."""
    count = len(event.dates)
    if count >= LONGEST_DAYS:
        return lasting(dates, worst)
    reach = min(max(count // 2, 1), (LONGEST_DAYS - count + 1) // 2)
    return spanning(dates, set(_from(dates, dates.index(event.dates[0]) - reach, count + 2 * reach)))


def lasting(dates: list[str], worst: str) -> Event:
    if len(dates) <= LONGEST_DAYS:
        return Event(tuple(dates), True)
    return Event(tuple(_from(dates, dates.index(worst) - LASTING_DAYS // 2, LASTING_DAYS)), True)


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


def _from(dates: list[str], first: int, count: int) -> list[str]:
    return [dates[(first + each) % len(dates)] for each in range(count)]
