"""The day-ahead schedule: an AC optimal power flow on the forecasts, with no storage."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ess_pipeline.grid.network import Network
from ess_pipeline.grid.profiles import Profiles, rows_of
from ess_pipeline.grid.uncontrolled import uncontrolled_state
from ess_pipeline.model.limit import quantities, violations
from ess_pipeline.model.limits import all_limits
from ess_pipeline.model.operation import Operation, idle
from ess_pipeline.model.problem import Problem, Scheduling
from ess_pipeline.solver.examples import operate_by_example
from ess_pipeline.study import Study


@dataclass(frozen=True)
class Schedule:
    #: By hour: `date`, `step`, `losses_mw`, `converged`.
    hours: pd.DataFrame
    #: [hour, state] and [hour, plant]
    state: np.ndarray
    plant_mva: np.ndarray
    #: Where limits gave way: `date`, `step`, and the columns of `limits.violations`.
    violations: pd.DataFrame

    def on(self, dates: list[str]) -> "Schedule":
        """Those days, in that order."""
        at = rows_of(self.hours, dates)
        broken = self.violations[self.violations.date.isin(dates)]
        return Schedule(self.hours.iloc[at].reset_index(drop=True), self.state[at], self.plant_mva[at], broken)


def dated(problem: Problem, operation: Operation, hours: pd.DataFrame) -> pd.DataFrame:
    """The operation's violations, by the `date` and `step` of `hours`."""
    return with_dates(violations(all_limits(problem), quantities(problem, operation)), hours)


def with_dates(found: pd.DataFrame, hours: pd.DataFrame) -> pd.DataFrame:
    return found.join(hours[["date", "step"]], on="hour").drop(columns="hour")


def make_schedule(study: Study, network: Network, profiles: Profiles, threads: int = 1) -> Schedule:
    """Depends on the study's `limits` alone. The power-factor limit is left to the batteries."""
    network = profiles.fitted(network)
    return schedule_from(study, network, profiles, uncontrolled_state(network, profiles, forecast=True), threads)


def schedule_from(
    study: Study, network: Network, profiles: Profiles, start: tuple[np.ndarray, np.ndarray], threads: int
) -> Schedule:
    """`start` is a state and the plants' output, by hour. The network is fitted to the profiles."""
    injection = profiles.nodal_mva(network, forecast=True)
    day, weight = profiles.hours.date.to_numpy(), np.ones(len(injection))
    problem = Scheduling(
        network=network,
        study=study,
        day=day,
        weight=weight,
        injection_mva=injection,
        curtailable_mw=injection.real[:, :0],
        pv_mw=injection.real[:, :0],
    )
    operation, converged = operate_by_example(problem, idle(problem, *start), threads, "Day-ahead schedule")
    hours = profiles.hours[["date", "step"]].assign(losses_mw=operation.grid_losses_mw(problem), converged=converged)
    return Schedule(hours, operation.state, operation.plant_mva, dated(problem, operation, hours))
