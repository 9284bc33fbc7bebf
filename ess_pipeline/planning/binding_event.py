"""The day on which a limit sets a battery's size, step by step, with the batteries and without."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ess_pipeline.measurements.calendar import clock_minutes
from ess_pipeline.model.limit import own_quantities
from ess_pipeline.model.limits import all_limits
from ess_pipeline.model.problem import take
from ess_pipeline.planning.corrective import with_tap_changers
from ess_pipeline.planning.events import Condition
from ess_pipeline.planning.periods import Periods


@dataclass(frozen=True)
class BindingEvent:
    condition: Condition
    date: str
    kind: str
    element: str
    #: The limit, in the unit of its kind. One without a unit of its own is 0, and its readings are the excess.
    bound: float
    #: By step: the `hour` of the clock; the reading `without` and `with_plan`; and all batteries' `power_mw`,
    #: `reactive_mvar` and `stored_mwh`, which after an outage is what they need.
    steps: pd.DataFrame


def binding_event(periods: Periods, rows: np.ndarray, limit_in_words: str) -> BindingEvent | None:
    """On those steps of the periods, which are one day. None if that is no limit of the network's."""
    problem, operation = take(periods.problem, rows), take(periods.start, rows)
    steps = periods.case.steps(periods.days).iloc[rows]
    idle = replace(operation, battery_mva=0 * operation.battery_mva, curtailed_mw=0 * operation.curtailed_mw)
    before, after = (own_quantities(problem, each) for each in (with_tap_changers(problem, idle).operation, operation))
    for limit in (each for each in all_limits(problem) if each.source < len(after)):
        if len(items := np.flatnonzero(limit.in_words == limit_in_words)):
            item = items[limit.excess(after[limit.source])[:, items].max(axis=0).argmax()]
            read = limit.reading if limit.reading and limit.bounds is not None else limit.excess
            table = {
                "hour": clock_minutes(steps.time, problem.study.site.timezone) / 60,
                "without": read(before[limit.source])[:, item],
                "with_plan": read(after[limit.source])[:, item],
                "power_mw": operation.battery_mva.real.sum(axis=1),
                "reactive_mvar": operation.battery_mva.imag.sum(axis=1),
                "stored_mwh": operation.stored_mwh.sum(axis=1),
            }
            bound = 0.0 if limit.bounds is None else float(limit.bounds[item])
            return BindingEvent(
                periods.condition, steps.date.iloc[0], limit.kind, limit.labels[item], bound, pd.DataFrame(table)
            )
    return None
