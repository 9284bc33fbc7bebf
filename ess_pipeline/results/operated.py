"""An operation with the problem that it answers, and the figures that follow from the two."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ess_pipeline.grid.profiles import Profiles
from ess_pipeline.model.costs import battery_losses_mw, lifetime_costs
from ess_pipeline.model.limit import quantities
from ess_pipeline.model.limits import all_limits
from ess_pipeline.model.operation import Operation
from ess_pipeline.model.problem import Operating
from ess_pipeline.planning.case import Case


@dataclass(frozen=True)
class Operated:
    #: `date`, `days_per_year`
    days: pd.DataFrame
    profiles: Profiles
    problem: Operating
    operation: Operation

    def instead(self, operation: Operation) -> "Operated":
        """Another operation of the same days."""
        return replace(self, operation=operation)

    @property
    def hours_per_year(self) -> np.ndarray:
        return self.problem.weight / self.problem.study.costs.annuity

    @property
    def reserve_mw(self) -> np.ndarray:
        """[hour]: up and down together."""
        return np.abs(self.operation.plant_mva.real - self.operation.scheduled_mw(self.problem)).sum(axis=1)

    @property
    def losses_mw(self) -> np.ndarray:
        """[hour]: of the grid and the batteries."""
        in_batteries = battery_losses_mw(self.problem.study, self.operation).sum(axis=1)
        return self.operation.grid_losses_mw(self.problem) + in_batteries

    def totals(self) -> dict[str, Any]:
        """Costs, sizes and energies, by the summary's names."""
        sites = self.operation.sites
        return lifetime_costs(self.problem, self.operation) | {
            "energy_mwh": sites.energy_mwh.sum(),
            "converter_mva": sites.converter_mva.sum(),
            "sites": len(sites),
            "projects": len(self.problem.network.projects),
            "reserve_mwh_per_year": self.hours_per_year @ self.reserve_mw,
            "curtailed_mwh_per_year": self.hours_per_year @ self.operation.curtailed_mw.sum(axis=1),
        }

    def extremes(self) -> pd.DataFrame:
        """By hour: `min_voltage_pu`, `max_voltage_pu`, `max_loading_percent`."""
        values, limits = quantities(self.problem, self.operation), all_limits(self.problem)

        def readings(kind: str) -> pd.DataFrame:
            own = [limit.reading(values[limit.source]) for limit in limits if limit.kind == kind and limit.reading]
            return pd.DataFrame(np.hstack([np.zeros((self.problem.hours, 0)), *own]))

        voltage, loading = readings("voltage"), readings("loading").max(axis=1)
        return pd.DataFrame(
            {
                "min_voltage_pu": voltage.min(axis=1),
                "max_voltage_pu": voltage.max(axis=1),
                "max_loading_percent": loading,
            }
        )


def operated(case: Case, days: pd.DataFrame, operation: Operation) -> Operated:
    return Operated(days, case.profiles.on(list(days.date)), case.pose(days)[0], operation)


def scheduled(case: Case, planned: Operated) -> Operated:
    """Its day-ahead schedule, on the forecasts."""
    problem, without_storage = case.pose(planned.days, forecast=True)
    return replace(planned, problem=problem, operation=planned.operation.day_ahead or without_storage)
