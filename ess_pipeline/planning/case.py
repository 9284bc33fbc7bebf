"""A study with its network, profiles and schedule: all that is needed to pose the problem of any days."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ess_pipeline.errors import InputError
from ess_pipeline.grid.network import Network, overrides
from ess_pipeline.grid.profiles import Profiles
from ess_pipeline.planning.problem import Operation, Problem, Reserve, idle
from ess_pipeline.planning.schedule import Schedule
from ess_pipeline.scenarios.weights import DAYS_PER_YEAR
from ess_pipeline.study import Study


@dataclass(frozen=True)
class Case:
    study: Study
    network: Network
    profiles: Profiles
    schedule: Schedule

    def changed(self, **sections: Any) -> "Case":
        """With other values in the study: `changed(costs={"site_eur": 0})`."""
        return replace(self, study=with_values(self.study, **sections))

    def every_day(self) -> pd.DataFrame:
        dates = self.profiles.dates
        return pd.DataFrame({"date": dates, "days_per_year": DAYS_PER_YEAR / len(dates)})

    def hours(self, days: pd.DataFrame) -> pd.DataFrame:
        return self.profiles.on(list(days.date)).hours

    def pose(self, days: pd.DataFrame, forecast: bool = False) -> tuple[Problem, Operation]:
        """The problem of `days` (`date`, `days_per_year`) with sizes fixed, and the schedule as a start."""
        profiles, schedule = self.profiles.on(list(days.date)), self.schedule.on(list(days.date))
        weight = profiles.hours.date.map(days.set_index("date").days_per_year).to_numpy(float)
        up, down, losses = prices(self.study, self.network, profiles.hours)
        problem = Problem(
            network=self.network,
            study=self.study,
            day=profiles.hours.date.to_numpy(),
            weight=weight * self.study.costs.annuity,
            injection_mva=profiles.nodal_mva(self.network, forecast),
            curtailable_mw=profiles.nodal_mva(self.network, forecast, "pv").real.clip(0),
            reserve=Reserve(schedule.plant_mva.real, up, down, schedule.hours.losses_mw.to_numpy(), losses),
        )
        return problem, idle(problem, schedule.state, schedule.plant_mva)


def with_values(study: Study, **sections: Any) -> Study:
    changed = {
        name: getattr(study, name).model_copy(update=value) if isinstance(value, dict) else value
        for name, value in sections.items()
    }
    return study.model_copy(update=changed)


def common_price(study: Study, hours: pd.DataFrame, way: str) -> np.ndarray:
    """[hour]: the price of reserve `up` or `down`, for plants without one of their own."""
    own = getattr(study.costs, f"reserve_{way}_eur_per_mwh")
    return (
        hours[way].to_numpy()
        if way in hours
        else np.full(len(hours), study.costs.reserve_eur_per_mwh if own is None else own)
    )


def plant_price(study: Study, network: Network, way: str) -> pd.Series:
    """[plant]: its own price, from the study or else the network, or NaN."""
    field = f"reserve_{way}_eur_per_mwh"
    return overrides(network.plants, study.plants, field).fillna(network.plants[field])


def prices(study: Study, network: Network, hours: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Of upward and downward reserve [hour, plant], and of losses [hour], in EUR/MWh."""
    own = {way: plant_price(study, network, way).to_numpy() for way in ("up", "down")}
    up, down = (np.where(np.isnan(own[way]), common_price(study, hours, way)[:, None], own[way]) for way in own)
    if (negative := (np.minimum(up, down) < 0).any(axis=1)).any():
        raise InputError(
            f"data.reserve_prices: a price is negative on {hours.date[negative].iloc[0]}; reserve is a cost"
        )
    losses = study.costs.losses_eur_per_mwh
    if losses is None:
        return up, down, down.max(axis=1) * (study.method == "ac")
    if study.method == "ac" and losses < down.max() and np.ptp([up, down]) > 0:
        raise InputError(
            f"costs.losses_eur_per_mwh is {losses:g}, under the downward reserve price of up to {down.max():g}, so "
            "wasting energy would pay. Raise it, or leave it null"
        )
    return up, down, np.full(len(hours), losses)
