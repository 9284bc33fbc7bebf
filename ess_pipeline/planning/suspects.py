"""The days that are worst without storage are tried first, since a timeline that fails is operated in vain."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ess_pipeline.planning.events import Condition, Events
from ess_pipeline.planning.periods import build_periods
from ess_pipeline.planning.spans import Event
from ess_pipeline.planning.violations import broken_limits, together
from ess_pipeline.processes import in_parallel
from ess_pipeline.solver.batches import operate
from ess_pipeline.solver.stopping import Goal

MOST_SOLVES = 10


class Suspects:
    """One that has held is not tried again."""

    def __init__(self, events: Events) -> None:
        self.events = events
        self._cleared: set[tuple[Condition, Event]] = set()

    def failing(self, sites: list[pd.DataFrame]) -> pd.DataFrame:
        """With those sites by stage. The violations have the columns of `Condition`."""
        threads, listed = self.events.timeline.threads, self.events.suspects().items()
        waiting = {
            key: left for key, own in listed if (left := [each for each in own if (key, each) not in self._cleared])
        }
        jobs = [(key, own, sites, 1 if len(waiting) > 1 else threads) for key, own in waiting.items()]
        found = list(in_parallel(self._violations, jobs, threads))
        for (key, own), broken in zip(waiting.items(), found, strict=True):
            self._cleared |= {(key, each) for each in own if not broken.date.isin(each.dates).any()}
        return together(self.events.no_stress, *found)

    def _violations(
        self, condition: Condition, own: list[Event], sites: list[pd.DataFrame], threads: int
    ) -> pd.DataFrame:
        timeline, hopeless = self.events.timeline, self.events.hopeless.get(condition, set())
        if (periods := build_periods(timeline, condition, timeline.days[:0], own, hopeless)) is None:
            return self.events.no_stress
        problem = replace(periods.problem, weight=np.full(periods.problem.steps, periods.problem.step_hours))
        solved = operate(
            problem, periods.resuming(None, sites).start, threads, goal=Goal.FEASIBLE, most_solves=MOST_SOLVES
        )
        return periods.dated(broken_limits(problem, solved.operation))
