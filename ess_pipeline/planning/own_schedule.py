"""The day-ahead schedule that the earning days are sized against. It follows the sizes, so the two take turns."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ess_pipeline.model.costs import step_costs
from ess_pipeline.model.operation import Operation, faded
from ess_pipeline.model.problem import Operating, take
from ess_pipeline.model.sizes import Sizing
from ess_pipeline.planning.dispatch import day_ahead
from ess_pipeline.planning.events import Condition
from ess_pipeline.planning.money import price_eur
from ess_pipeline.planning.periods import Periods, Sized
from ess_pipeline.planning.timeline import Timeline
from ess_pipeline.solver.loop import Iterate
from ess_pipeline.solver.sizing import size_roughly

#: The sizes stand once the schedule's change, priced as reserve, is under this share of the storage and reserve costs.
SETTLED = 0.02
#: A larger battery takes more of what is curtailed, and gives it back by the schedule. Against the old schedule that
#: would count as reserve, so this share of what the batteries give in it is free.
LEEWAY = 0.5


def has_own_schedule(periods: Periods) -> bool:
    """In markets it has none, since all but the forecast's error is then traded."""
    case = periods.case
    return (
        bool(len(periods.earning)) and case.pays_reserve and case.study.schedules_storage and not case.study.in_markets
    )


def sized_as_foreseen(periods: list[Periods], sizing: Sizing, threads: int) -> Iterate:
    """About the batteries that would be built if every earning day were foreseen. The first schedule has those."""
    problems, starts = zip(*map(_foreseen, periods), strict=True)
    return size_roughly(list(problems), list(starts), sizing, threads)


def _foreseen(periods: Periods) -> tuple[Operating, Operation]:
    if not has_own_schedule(periods):
        return periods.problem, periods.start
    problem, start = periods.case.pose(periods.earning_days, forecast=True)
    own = take(periods.problem, periods.earning)
    prices = problem.prices.without_reserve()
    return replace(problem, prices=prices, closing_eur=own.closing_eur, moment=own.moment, left=own.left), start


class OwnSchedules:
    def __init__(self, timeline: Timeline) -> None:
        self.timeline = timeline
        self.latest: dict[Condition, Operation] = {}

    def counted_from(self, periods: Periods, sites: pd.DataFrame) -> Periods:
        """With its reserve against the latest schedule, or else against one with those `sites`."""
        problem, steps = periods.problem, periods.earning
        if (ahead := self.latest.get(periods.condition)) is None or len(ahead.state) != len(steps):
            ahead = self._schedule(periods, sites)
        plant_mw, leeway_mw = problem.scheduled.plant_mw.copy(), np.zeros_like(problem.scheduled.plant_mw)
        plant_mw[steps] = ahead.plant_mva.real
        if len(problem.curtailable_nodes):
            leeway_mw[steps] = LEEWAY * ahead.battery_mva.real.clip(0).sum(axis=1, keepdims=True) / plant_mw.shape[1]
        return replace(periods, problem=problem.against(plant_mw, leeway_mw))

    def follow(self, sized: Sized) -> bool:
        """Makes them anew for its sizes. True if they have settled."""
        timeline, moved_eur = self.timeline, 0.0
        scale_eur = sum(
            each.battery_rent * price_eur(timeline.study, sites)
            for each, sites in zip(timeline.stages, sized.sites, strict=True)
        )
        for periods in filter(has_own_schedule, sized.periods):
            problem, operation = take(periods.problem, periods.earning), take(periods.start, periods.earning)
            ahead = self._schedule(periods, faded(sized.sites, problem.left))
            moved_mw = np.abs(ahead.plant_mva.real - problem.scheduled.plant_mw).sum(axis=1)
            moved_eur += problem.typical_price * problem.weight @ moved_mw
            scale_eur += step_costs(problem, operation).reserve_cost_eur.sum()
        return moved_eur <= SETTLED * scale_eur

    def _schedule(self, periods: Periods, sites: pd.DataFrame) -> Operation:
        ahead = day_ahead(periods.case, periods.earning_days, periods.start.with_sites(sites), self.timeline.threads)
        self.latest[periods.condition] = ahead
        return ahead
