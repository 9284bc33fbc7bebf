"""A study with its network, profiles and schedule: all that is needed to pose the problem of any days."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ess_pipeline.errors import InputError, some
from ess_pipeline.grid.network import Network
from ess_pipeline.grid.profiles import Profiles, rows_of
from ess_pipeline.model.operation import SIZES, Operation, idle, site_table
from ess_pipeline.model.prices import prices
from ess_pipeline.model.problem import Held, Operating, Reserve, take
from ess_pipeline.planning.schedule import Schedule
from ess_pipeline.scenarios.weights import DAYS_PER_YEAR
from ess_pipeline.study import Study


@dataclass(frozen=True)
class Case:
    study: Study
    network: Network
    profiles: Profiles
    schedule: Schedule
    #: What its outages need, in every hour of the profiles.
    held: Held | None = None
    #: The batteries that stand already, by `bus`: `energy_mwh` and `converter_mva`. A plan may only add to them.
    built: pd.DataFrame | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "network", self.profiles.fitted(self.network))

    def changed(self, **sections: Any) -> "Case":
        """With other values in the study: `changed(costs={"site_eur": 0})`."""
        return replace(self, study=with_values(self.study, **sections))

    def in_ac(self) -> "Case":
        """With `method: ac`, and the schedule that its own method implies."""
        return self if self.study.method == "ac" else self.changed(method="ac", schedule="without_storage")

    def every_day(self) -> pd.DataFrame:
        dates = self.profiles.dates
        return pd.DataFrame({"date": dates, "days_per_year": DAYS_PER_YEAR / len(dates)})

    def hours(self, days: pd.DataFrame) -> pd.DataFrame:
        return self.profiles.on(list(days.date)).hours

    def rows(self, days: pd.DataFrame) -> np.ndarray:
        """Their hours among those of every day."""
        return rows_of(self.profiles.hours, list(days.date))

    @cached_property
    def built_sites(self) -> pd.DataFrame:
        """By node, as a `site_table`."""
        if self.built is None:
            return site_table()
        if len(lost := self.built.index.difference(self.network.buses.index)):
            raise InputError(f"it cuts off the battery at bus {some(lost)}")
        sizes = self.built[SIZES].groupby(self.network.buses.node[self.built.index]).sum()
        return site_table(sizes.index, *sizes.to_numpy().T)

    @cached_property
    def _held(self) -> Held | None:
        """With what is built among the floors."""
        if self.built_sites.empty:
            return self.held
        least = [self.built_sites[["node", *SIZES]].assign(power_mw=0.0), *([self.held.sites] if self.held else [])]
        sites = pd.concat(least).groupby("node", as_index=False).max()
        nothing = np.zeros((2, len(self.profiles.hours), len(sites)))
        return Held(sites, *(self.held.at(sites.node) if self.held else nothing))

    def pose(self, days: pd.DataFrame, forecast: bool = False) -> tuple[Operating, Operation]:
        """The problem of `days` (`date`, `days_per_year`) with sizes fixed; and the schedule without storage."""
        profiles, schedule = self.profiles.on(list(days.date)), self.schedule.on(list(days.date))
        weight = profiles.hours.date.map(days.set_index("date").days_per_year).to_numpy(float)
        up, down, losses = prices(self.study, self.network, profiles.hours)
        problem = Operating(
            network=self.network,
            study=self.study,
            day=profiles.hours.date.to_numpy(),
            weight=weight * self.study.costs.annuity,
            injection_mva=profiles.nodal_mva(self.network, forecast),
            curtailable_mw=profiles.curtailable_mw(self.network, forecast),
            pv_mw=profiles.curtailable_mw(self.network, forecast, "pv"),
            reserve=Reserve(schedule.plant_mva.real, up, down, schedule.hours.losses_mw.to_numpy(), losses),
            held=None if forecast or not self._held else take(self._held, self.rows(days)),
        )
        return problem, idle(problem, schedule.state, schedule.plant_mva)


def as_days(dates: list[str]) -> pd.DataFrame:
    """For days that are only to hold, so that their weight does not matter."""
    return pd.DataFrame({"date": dates, "days_per_year": 1.0})


def with_values(study: Study, **sections: Any) -> Study:
    changed = {
        name: getattr(study, name).model_copy(update=value) if isinstance(value, dict) else value
        for name, value in sections.items()
    }
    return study.model_copy(update=changed)
