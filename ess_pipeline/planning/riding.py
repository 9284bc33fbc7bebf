"""An outage's stressed days with given batteries: which hold, and what the batteries must have ready for them.

The fault can come in any hour. What a battery then needs is the most that it must give, net of what it can charge, from
that hour on. Only the stressed hours force it to act. Likewise for the room that it needs to take energy in.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ess_pipeline.model.costs import drawn_mwh
from ess_pipeline.model.operation import Operation, with_hours
from ess_pipeline.model.problem import Operating, take
from ess_pipeline.model.sharing import site_map
from ess_pipeline.planning.schedule import dated
from ess_pipeline.planning.screening import Screened
from ess_pipeline.planning.weakened import Weakened, as_days
from ess_pipeline.solver.days import operate
from ess_pipeline.solver.stopping import Goal

#: Less is the cone solver's rounding.
LEAST_MWH = 1e-4


@dataclass(frozen=True)
class Ridden:
    dates: list[str]
    #: As `schedule.dated` gives them, and the dates that have any, or did not converge.
    violations: pd.DataFrame
    failing: list[str]
    #: The highest, as a share of the rating.
    loading: float
    #: [hour, site] of those dates. Nothing is held back for a day that fails.
    energy_mwh: np.ndarray
    room_mwh: np.ndarray


def ride(outage: Weakened, screened: Screened, dates: list[str], sites: pd.DataFrame) -> Ridden:
    """`sites` are on the ordinary network."""
    (problem, start), hours = outage.pose(dates), outage.case.hours(as_days(dates))
    there = site_map(sites, outage.node_of)
    stressed = pd.MultiIndex.from_frame(hours[["date", "step"]]).isin(
        screened.stressed.set_index(["date", "step"]).index
    )
    at = np.flatnonzero(stressed | (there.own.energy_mwh > 0).any())
    problem, hours, stressed = take(problem, at), hours.iloc[at].reset_index(drop=True), stressed[at]
    operation, converged = operate(problem, take(start, at).with_sites(there.own), goal=Goal.TRUE)
    found = dated(problem, operation, hours)
    failing = {*found.date, *hours.date[~converged]}
    held = np.zeros((2, len(start.state), len(sites)))
    if (there.own.energy_mwh > 0).any():
        holds = ~hours.date.isin(failing).to_numpy()
        needs = np.array(
            [_needed_mwh(problem, operation, stressed, 1), _room_mwh(problem, operation, stressed & holds)]
        )
        held = there.spread(needs * holds[:, None], "energy_mwh")
    loading = float(problem.network.loading(operation.state).max(initial=0))
    return Ridden(dates, found, [date for date in dates if date in failing], loading, *held)


def _room_mwh(problem: Operating, emptiest: Operation, stressed: np.ndarray) -> np.ndarray:
    """The least room is needed by the fullest operation, which is found only for days that must charge at all."""
    must_charge = stressed & (drawn_mwh(problem.study, emptiest) < -LEAST_MWH).any(axis=1)
    if not len(hours := np.flatnonzero(problem.whole_days(must_charge))):
        return np.zeros(emptiest.battery_mva.shape)
    fullest = replace(take(problem, hours), holding_price=-problem.holding_price)
    operation = with_hours(emptiest, hours, operate(fullest, take(emptiest, hours), goal=Goal.TRUE)[0])
    return _needed_mwh(problem, operation, stressed & problem.whole_days(must_charge), -1)


def _needed_mwh(problem: Operating, operation: Operation, stressed: np.ndarray, sign: int) -> np.ndarray:
    """[hour, site]: the energy at the hour's start, or with a `sign` of -1 the room. The days repeat."""
    used_mwh = sign * drawn_mwh(problem.study, operation)
    used_mwh = np.where(stressed[:, None], used_mwh, used_mwh.clip(max=0))
    following, needed = np.argsort(problem.previous), np.zeros(used_mwh.shape)
    for _ in range(np.bincount(problem.day_index).max()):
        needed = (used_mwh + needed[following]).clip(0)
    return np.where(needed > LEAST_MWH, np.minimum(needed, operation.sites.energy_mwh.to_numpy()), 0)
