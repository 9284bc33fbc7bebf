"""An operation with the problem that it answers, and the figures that follow from the two."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ess_pipeline.grid.change import Project
from ess_pipeline.grid.profiles import Profiles
from ess_pipeline.model.ac import in_ac
from ess_pipeline.model.costs import losses_mw
from ess_pipeline.model.limit import own_quantities
from ess_pipeline.model.limits import all_limits
from ess_pipeline.model.operation import Operation, when_new
from ess_pipeline.model.problem import Operating, Reservation, take
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.corrective import NODE_STEPS_AT_ONCE
from ess_pipeline.planning.money import as_one_stage
from ess_pipeline.planning.operation import running_eur


@dataclass(frozen=True)
class Operated:
    #: `date`, `days_per_year`, and what else `scenarios.csv` is to have.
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
        """[step]: up and down together."""
        return np.abs(self.operation.plant_mva.real - self.operation.scheduled_mw(self.problem)).sum(axis=1)

    @property
    def losses_mw(self) -> np.ndarray:
        return losses_mw(self.problem, self.operation)

    def totals(self, projects: list[Project] | None = None) -> dict[str, Any]:
        """Costs, sizes and energies by the summary's names, if these days stood for every year; with all the losses."""
        sites, stage = when_new(self.operation.sites), as_one_stage(self.problem.study)
        yearly = running_eur(self.problem, self.operation) / self.problem.study.costs.annuity
        return stage.costs(sites, projects or [], pd.DataFrame([yearly] * len(stage.years), stage.years)) | {
            "energy_mwh": sites.energy_mwh.sum(),
            "converter_mva": sites.converter_mva.sum(),
            "sites": len(sites),
            "projects": len(projects or []),
            "reserve_mwh_per_year": self.hours_per_year @ self.reserve_mw,
            "curtailed_mwh_per_year": self.hours_per_year @ self.operation.curtailed_mw.sum(axis=1),
        }

    def extremes(self) -> pd.DataFrame:
        """By step: `min_voltage_pu`, `max_voltage_pu`, `max_loading_percent`."""
        limits, tables = all_limits(self.problem), []
        for steps in self.problem.batches(NODE_STEPS_AT_ONCE):
            values = own_quantities(take(self.problem, steps), take(self.operation, steps))
            readings = {kind: [np.full((len(steps), 1), np.nan)] for kind in ("voltage", "loading")}
            for limit in limits:
                if limit.kind in readings and limit.reading and limit.source == limit.part:
                    readings[limit.kind].append(limit.reading(values[limit.source]))
            voltage, loading = (pd.DataFrame(np.hstack(each)) for each in readings.values())
            extremes = {"min_voltage_pu": voltage.min(axis=1), "max_voltage_pu": voltage.max(axis=1)}
            tables.append(pd.DataFrame(extremes | {"max_loading_percent": loading.max(axis=1)}))
        return pd.concat(tables, ignore_index=True)


def operated(case: Case, days: pd.DataFrame, operation: Operation, reservation: Reservation | None = None) -> Operated:
    """`reservation` is by the case's own steps."""
    problem = case.problem(days)
    problem = replace(problem, reservation=reservation and take(reservation, problem.moment))
    return Operated(
        days.drop(columns=["period", "closing_eur"], errors="ignore"),
        case.profiles.at(problem.moment),
        problem,
        operation,
    )


def scheduled(case: Case, planned: Operated) -> Operated:
    """Its day-ahead schedule, on the forecasts."""
    problem = case.problem(planned.days, forecast=True)
    own = planned.operation
    if own.day_ahead or not problem.prices.markets:
        return replace(planned, problem=problem, operation=own.day_ahead or case.as_scheduled(problem))
    traded = replace(
        own,
        plant_mva=own.scheduled_mw(planned.problem) + 0j,
        battery_mva=own.battery_mva - own.balancing_mw,
        curtailed_mw=np.minimum(own.curtailed_mw, problem.curtailable_mw[:, problem.curtailable_nodes]),
    )
    return replace(planned, problem=problem, operation=in_ac(problem, traded)[0])


def less_losses(costs: dict[str, Any], losses_eur: float) -> dict[str, Any]:
    """With its losses counted against those."""
    return costs | {name: costs[name] - losses_eur for name in ("loss_cost_eur", "total_cost_eur")}
