"""One year with given batteries, intact and after each outage."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ess_pipeline.model.problem import Reservation
from ess_pipeline.planning.contingency.dispatch import OutageDispatch
from ess_pipeline.planning.dispatch import Dispatch
from ess_pipeline.planning.timeline import INTACT, Year
from ess_pipeline.planning.violations import together

#: Kinds of failure that no battery mends. The second: the outage leaves a network that cannot be computed.
LOST_LOAD, FAULT = "lost load", "fault"


@dataclass(frozen=True)
class OperatedYear:
    year: Year
    intact: Dispatch
    #: By number, the outages in which batteries were operated; and what those need, by step and site.
    outages: dict[int, OutageDispatch]
    reservation: Reservation | None

    def violations(self, outage: int) -> pd.DataFrame:
        if outage == INTACT:
            return self.intact.violations
        return (self.outages.get(outage) or self.year.outages[outage]).violations

    @cached_property
    def failures(self) -> pd.DataFrame:
        """All violations, with their `outage`; and a row for each day on which one has `LOST_LOAD` or a `FAULT`."""
        tables = [self.intact.violations.assign(outage=INTACT)]
        for at, (contingency, screened) in enumerate(zip(self.year.contingencies, self.year.outages, strict=True)):
            kind, dates = (FAULT, list(self.year.days.date)) if contingency.fault else (LOST_LOAD, screened.blackouts)
            whole_days = pd.DataFrame(
                {"date": dates, "kind": kind, "label": contingency.fault, "step": -1, "hour": 0.0}
            )
            tables += [
                each.assign(outage=at)
                for each in (self.violations(at), whole_days.assign(excess_mw=screened.unsupplied_mw))
            ]
        return together(*tables)

    @property
    def daily_values(self) -> np.ndarray:
        """[day, site, 2]: what a MWh and an MVA more would earn, if this year stood for all."""
        return np.add.reduceat(self.intact.values, np.flatnonzero(self.year.case.profiles.steps.step == 0))

    @property
    def power_mw(self) -> np.ndarray:
        """[site]: the most that it gives or takes, also in a call."""
        own = self.intact.operation
        intact_mw = np.maximum(own.up_mw + own.battery_mva.real, own.down_mw - own.battery_mva.real).max(axis=0)
        return np.max([intact_mw, *(each.power_mw for each in self.outages.values())], axis=0)
