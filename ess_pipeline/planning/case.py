"""A study with its network, profiles and schedule: all that is needed to build the problem of any days."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from ess_pipeline.grid.network import Network
from ess_pipeline.grid.profiles import Profiles, rows_of
from ess_pipeline.model.operation import Operation, idle
from ess_pipeline.model.prices import Prices, pays_reserve, study_prices
from ess_pipeline.model.problem import CLOSED, Operating, Scheduled
from ess_pipeline.planning.schedule import Schedule
from ess_pipeline.study import Study


@dataclass(frozen=True)
class Case:
    """One network in one year. It keeps the days that have a schedule.

    A table of *days* has each one's `date` and `days_per_year`. It may number each one's `period`, and give that a
    `closing_eur`; else each day closes its own cycle.
    """

    study: Study
    network: Network
    profiles: Profiles
    schedule: Schedule

    def __post_init__(self) -> None:
        if not self.schedule.steps.date.equals(self.profiles.steps.date):
            object.__setattr__(self, "profiles", self.profiles.on(list(self.schedule.steps.date.unique())))
        object.__setattr__(self, "network", self.profiles.fitted(self.network))

    @property
    def pays_reserve(self) -> bool:
        return pays_reserve(self.study, self.network)

    @property
    def always_earns(self) -> bool:
        """If not, a step that keeps its limits at no cost with the batteries idle has nothing to decide."""
        return self.pays_reserve or self.study.in_markets

    @property
    def pays_relief(self) -> bool:
        """Whether keeping the limits may cost curtailment or redispatch."""
        may_redispatch = self.study.method == "ac" and self.schedule.is_out_of_merit.any()
        return bool(self.study.costs.curtailment_eur_per_mwh or may_redispatch)

    def without_markets(self) -> Self:
        return replace(self, study=self.study.taking_part()) if self.study.in_markets else self

    def on(self, dates: list[str]) -> Self:
        return replace(self, profiles=self.profiles.on(dates), schedule=self.schedule.on(dates))

    def hourly(self) -> Self:
        """One step of each hour stands for that hour. That is as good for costs, but misses short peaks."""
        steps, per_hour = self.profiles.steps, round(1 / self.profiles.step_hours)
        rows = np.flatnonzero(steps.step % per_hour == per_hour // 2)
        profiles = self.profiles.at(rows)
        profiles = replace(profiles, step_hours=1.0, steps=profiles.steps.assign(step=profiles.steps.step // per_hour))
        return replace(self, profiles=profiles, schedule=self.schedule.at(rows))

    def in_ac(self) -> Self:
        """With `method: ac`, and the schedule that its own method implies."""
        in_ac = self.study.model_copy(update={"method": "ac", "schedule": "without_storage"})
        return self if self.study.method == "ac" else replace(self, study=in_ac)

    def rows(self, days: pd.DataFrame) -> np.ndarray:
        """Their steps among its own."""
        return rows_of(self.profiles.steps, list(days.date))

    def steps(self, days: pd.DataFrame) -> pd.DataFrame:
        return self.profiles.steps.iloc[self.rows(days)].reset_index(drop=True)

    def prices(self, steps: pd.DataFrame) -> Prices:
        return study_prices(self.study, self.network, steps)

    def problem(self, days: pd.DataFrame, forecast: bool = False) -> Operating:
        """At its real prices, over the whole study."""
        profiles = self.profiles.at(rows := self.rows(days))
        day = np.cumsum(profiles.steps.step.to_numpy() == 0) - 1
        days = days.assign(period=days.get("period", range(len(days))), closing_eur=days.get("closing_eur", CLOSED))
        plant_mw, losses_mw = self.schedule.plant_mva.real[rows], self.schedule.steps.losses_mw.to_numpy()[rows]
        injection_mva = profiles.nodal_mva(self.network, forecast)
        foreseen_mva = profiles.nodal_mva(self.network, forecast=True) if self.study.in_markets else injection_mva
        error_mw = (foreseen_mva - injection_mva).real.sum(axis=1)
        return Operating(
            network=self.network,
            study=self.study,
            step_hours=profiles.step_hours,
            day=day,
            period=days.period.to_numpy()[day],
            closing_eur=days.closing_eur.to_numpy(float)[day],
            weight=days.days_per_year.to_numpy(float)[day] * profiles.step_hours * self.study.costs.annuity,
            injection_mva=injection_mva,
            curtailable_mw=profiles.curtailable_mw(self.network, forecast),
            pv_mw=profiles.curtailable_mw(self.network, forecast, "pv"),
            prices=self.prices(profiles.steps),
            scheduled=Scheduled(plant_mw, losses_mw, 0 * plant_mw, self.schedule.is_out_of_merit[rows], error_mw),
            moment=rows,
        )

    def pose(self, days: pd.DataFrame, forecast: bool = False) -> tuple[Operating, Operation]:
        """The problem of those days, and their operation as scheduled."""
        problem = self.problem(days, forecast)
        return problem, self.as_scheduled(problem)

    def as_scheduled(self, problem: Operating) -> Operation:
        """Its steps with the schedule's set-points, and no storage."""
        return idle(problem, self.schedule.state[problem.moment], self.schedule.plant_mva[problem.moment])


def as_days(dates: list[str]) -> pd.DataFrame:
    """For days that are only to hold, so that their weight does not matter."""
    return pd.DataFrame({"date": dates, "days_per_year": 1.0})
