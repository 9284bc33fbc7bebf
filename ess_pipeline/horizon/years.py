"""Any year of a growing grid, and how a stage's running costs follow the growth."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator

from ess_pipeline.forecast.tables import Forecasts
from ess_pipeline.grid.change import Project
from ess_pipeline.grid.filed import Filed
from ess_pipeline.grid.profiles import match_profiles
from ess_pipeline.horizon.money import RUNNING
from ess_pipeline.model.costs import hourly_costs
from ess_pipeline.model.operation import Operation
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.schedule import make_schedule
from ess_pipeline.planning.trying import reinforced
from ess_pipeline.study import Study

#: A stage is operated in years that are at most so far apart. Curtailment starts suddenly, so with it there are
#: at least so many steps between them, or else every year.
MOST_YEARS_APART, STEPS_WITH_CURTAILMENT = 3, 4


@dataclass
class Years:
    #: With its horizon.
    study: Study
    filed: Filed
    forecasts: Forecasts
    _cases: dict[tuple[int, str], Case] = field(default_factory=dict)

    def filed_in(self, year: int) -> Filed:
        return replace(self.filed, study=self.study.in_year(year))

    def case_in(self, year: int, dates: list[str], projects: list[Project], threads: int) -> Case:
        """It has a schedule for those days alone."""
        if (key := (year, repr([dates, [each.change for each in projects]]))) not in self._cases:
            filed = self.filed_in(year)
            if projects:
                self._cases[key] = reinforced(self.case_in(year, dates, [], threads), filed, projects, dates, threads)
            else:
                profiles = match_profiles(network := filed.unchanged[1], self.forecasts)
                schedule = make_schedule(filed.study, network, profiles.on(dates), threads)
                self._cases[key] = Case(filed.study, network, profiles, schedule)
        return self._cases[key]

    def sampled(self, years: range) -> list[int]:
        """Those of a stage's years in which it is operated, besides its last."""
        if not (self.study.horizon.demand_growth or self.study.horizon.pv_growth):
            return []
        steps = math.ceil((len(years) - 1) / MOST_YEARS_APART)
        if self.study.costs.curtailment_eur_per_mwh:
            steps = max(steps, min(len(years) - 1, STEPS_WITH_CURTAILMENT))
        return [round(year) for year in np.linspace(years[0], years[-1], steps, endpoint=False)]


def figures(case: Case, days: pd.DataFrame, operation: Operation) -> dict[str, float]:
    """Of a year that is made of those days: its `RUNNING` costs, and its extremes."""
    hourly = hourly_costs(case.pose(days)[0], operation) / case.study.costs.annuity
    voltage = np.exp(operation.state[:, case.network.buses.node])
    return {
        **hourly[RUNNING].sum(),
        "loss_swing_eur": hourly.loss_cost_eur.abs().sum(),
        "max_loading_percent": 100 * case.network.loading(operation.state).max(initial=0),
        "min_voltage_pu": voltage.min(),
        "max_voltage_pu": voltage.max(),
    }


def in_every_year(sampled: pd.DataFrame, years: range) -> pd.DataFrame:
    """`figures` by year, from those of some years."""
    if len(sampled) == 1:
        return sampled.iloc[[0] * len(years)].set_axis(years)
    return pd.DataFrame(PchipInterpolator(sampled.index, sampled.to_numpy())(years), years, sampled.columns)


def scaled_to(trend: pd.DataFrame, last: dict[str, float]) -> pd.DataFrame:
    """`figures` by year from the planned days, corrected to end at `last`, which are from every day."""
    missed = pd.Series(last) - trend.iloc[-1]
    # What cannot be negative is corrected in proportion. What the planned days lack is taken to be there all along.
    share = (trend / trend.iloc[-1].where(trend.iloc[-1] > 0.1 * pd.Series(last).abs())).fillna(1.0)
    # The hours' changes in losses nearly cancel, so the error of their sum goes with their size, and not with the sum.
    share = share.assign(loss_cost_eur=share.loss_swing_eur, min_voltage_pu=1.0, max_voltage_pu=1.0)
    return (trend + share * missed).drop(columns="loss_swing_eur")
