"""The day-ahead schedule: an AC optimal power flow on the forecasts, with no storage."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ess_pipeline.grid.network import Network
from ess_pipeline.grid.profiles import Profiles, rows_of
from ess_pipeline.grid.uncontrolled import uncontrolled_state
from ess_pipeline.model.operation import Operation, idle
from ess_pipeline.model.prices import pays_reserve
from ess_pipeline.model.problem import CLOSED, Scheduling
from ess_pipeline.planning.corrective import with_tap_changers
from ess_pipeline.planning.violations import broken_limits, dated
from ess_pipeline.solver.warm_start import operate_by_example
from ess_pipeline.study import Study

#: Losses and rounding move plants out of their merit order by less than this share of the network's size.
FORCED_SHARE = 0.005


@dataclass(frozen=True)
class Schedule:
    #: By step: `date`, `losses_mw`, `converged`.
    steps: pd.DataFrame
    #: [step, state] and [step, plant]
    state: np.ndarray
    plant_mva: np.ndarray
    #: The limits that it breaks, as `violations.dated` gives them.
    violations: pd.DataFrame
    #: [step, plant]: see `MeritOrder`. All False where no plant mostly is so, and none is forced.
    is_out_of_merit: np.ndarray

    def on(self, dates: list[str]) -> "Schedule":
        """Those days, in that order."""
        return self.at(rows_of(self.steps, dates))

    def at(self, rows: np.ndarray) -> "Schedule":
        steps = self.steps.iloc[rows].reset_index(drop=True)
        violations = self.violations[self.violations.date.isin(steps.date)]
        return Schedule(steps, self.state[rows], self.plant_mva[rows], violations, self.is_out_of_merit[rows])


def make_schedule(
    study: Study, network: Network, profiles: Profiles, threads: int = 1, start: Schedule | None = None
) -> Schedule:
    """Depends on the study's `limits`, and on whether reserve has a price. The power-factor limit is left to the
    batteries. `start` is a schedule of the same steps, on a network that is laid out alike."""
    network = profiles.fitted(network)
    injection, day = profiles.nodal_mva(network, forecast=True), pd.factorize(profiles.steps.date)[0]
    problem = Scheduling(
        network=network,
        study=study,
        step_hours=profiles.step_hours,
        day=day,
        period=day,
        closing_eur=np.full(len(day), CLOSED),
        weight=np.full(len(day), profiles.step_hours),
        injection_mva=injection,
        curtailable_mw=injection.real[:, :0],
        pv_mw=injection.real[:, :0],
    )
    first = idle(
        problem, *((start.state, start.plant_mva) if start else uncontrolled_state(network, profiles, forecast=True))
    )
    if network.plants.stiff.all() and not (pays_reserve(study, network) and network.tap_changers.free):
        # No plant has a choice, and no reserve is paid on what the taps do to the losses.
        flows = with_tap_changers(problem, first)
        operation, converged = flows.operation, flows.flowed
    else:
        operation, converged, *_ = operate_by_example(problem, first, threads, "Day-ahead schedule")
    steps = profiles.steps[["date"]].assign(losses_mw=operation.grid_losses_mw(problem), converged=converged)
    violations = dated(broken_limits(problem, operation), profiles.steps)
    return Schedule(steps, operation.state, operation.plant_mva, violations, _out_of_merit(problem, operation))


def _out_of_merit(problem: Scheduling, operation: Operation) -> np.ndarray:
    network, output_mw = problem.network, operation.plant_mva.real
    loss_share = operation.grid_losses_mw(problem) / (np.abs(problem.injection_mva.real).sum(axis=1) + 1e-9)
    found = network.merit_order.is_out_of_merit(output_mw, loss_share)
    forced_mw = network.merit_order.redispatch(output_mw)[0] * found
    return found & ((found.mean(axis=0) > 0.5).any() or forced_mw.max() > FORCED_SHARE * network.parts[0].size_mva)
