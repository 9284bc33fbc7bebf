"""The days that are worst without storage are tried first, since a timeline that fails is operated in vain."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ess_pipeline.model.operation import faded
from ess_pipeline.planning.contingency.dispatch import daily_drain
from ess_pipeline.planning.corrective import after_the_fault
from ess_pipeline.planning.events import Condition, Events
from ess_pipeline.planning.periods import build_periods
from ess_pipeline.planning.spans import Event, draining
from ess_pipeline.planning.timeline import INTACT
from ess_pipeline.planning.violations import broken_limits, together
from ess_pipeline.processes import in_parallel

#: An outage's day that fails joins with the days around it, if they drain this share of what the batteries store,
#: and of what any outage's do. Others seldom set a size, and long events take most of a sizing's time.
SPELL_SHARE = 0.6


class Suspects:
    """One that has held is not tried again."""

    def __init__(self, events: Events) -> None:
        self.events = events
        self._cleared: set[tuple[Condition, Event]] = set()

    def failing(self, sites: list[pd.DataFrame]) -> pd.DataFrame:
        """With those sites by stage. The violations have the columns of `Condition`."""
        if run_down := list(self._run_down(sites)):
            return together(*run_down)
        threads, listed = self.events.timeline.threads, self.events.suspects().items()
        waiting = {
            key: left for key, own in listed if (left := [each for each in own if (key, each) not in self._cleared])
        }
        jobs = [(key, own, sites, 1 if len(waiting) > 1 else threads) for key, own in waiting.items()]
        found = list(in_parallel(self._violations, jobs, threads))
        for (key, own), broken in zip(waiting.items(), found, strict=True):
            self._cleared |= {(key, each) for each in own if not broken.date.isin(each.dates).any()}
        return together(self.events.no_stress, *found)

    def _run_down(self, sites: list[pd.DataFrame]) -> Iterator[pd.DataFrame]:
        """The day amid each outage's longest drain on the batteries, if that takes more than they store.

        It is found once for each outage and year that is sized on, since it hardly changes with the sizes.
        """
        events, timeline = self.events, self.events.timeline
        new = [key for key in events.events if key.outage != INTACT and key not in events.spells]
        new = [key for key in new if timeline.is_chain and sites[key.stage].energy_mwh.any()]
        drains = in_parallel(self._drain, [(key, sites) for key in new], timeline.threads)
        spells = {key: list(draining(each, timeline.dates)) for key, each in zip(new, drains, strict=True)}
        most_mwh = max((lost_mwh for own in spells.values() for lost_mwh, *_ in own), default=0.0)
        for key, own in spells.items():
            stored_mwh, stress = sites[key.stage].energy_mwh.sum(), events.stress_of(key)
            own = [each for each in own if each[0] > SPELL_SHARE * max(stored_mwh, most_mwh)]
            events.spells[key] = {date: run for _, date, run in own}
            if own and (worst := max(own))[0] > stored_mwh:
                yield stress[stress.date == worst[1]]

    def _drain(self, condition: Condition, sites: list[pd.DataFrame]) -> np.ndarray:
        (stage, number, outage), timeline = condition, self.events.timeline
        year, hopeless = timeline.year(stage, number), sorted(self.events.hopeless.get(condition, ()))
        left = faded(sites, timeline.left(stage, number))
        return daily_drain(year.after(outage), year.days, year.outages[outage], left, hopeless)

    def _violations(
        self, condition: Condition, own: list[Event], sites: list[pd.DataFrame], threads: int
    ) -> pd.DataFrame:
        timeline, hopeless = self.events.timeline, self.events.hopeless.get(condition, set())
        if (periods := build_periods(timeline, condition, timeline.days[:0], own, hopeless)) is None:
            return self.events.no_stress
        problem = replace(periods.problem, weight=np.full(periods.problem.steps, periods.problem.step_hours))
        operation = after_the_fault(problem, periods.resuming(None, sites).start, threads)
        return periods.dated(broken_limits(problem, operation))
