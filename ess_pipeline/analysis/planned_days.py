"""A plan's operation as it is exported: on the timeline, and on the planned days."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from ess_pipeline.model.operation import Operation, with_steps
from ess_pipeline.model.problem import take
from ess_pipeline.planning.dispatch import Dispatch, day_ahead, dispatch
from ess_pipeline.planning.operated import OperatedYear


def with_day_ahead(operated: OperatedYear, threads: int) -> OperatedYear:
    """Where reserve has no price, no cost depends on the plan's own schedule, so it is made only for the export."""
    year, operation = operated.year, operated.intact.operation
    if operation.day_ahead or not year.case.study.schedules_storage or year.case.study.in_markets:
        return operated
    operation = replace(operation, day_ahead=day_ahead(year.case, year.days, operation, threads))
    return replace(operated, intact=replace(operated.intact, operation=operation))


def planned_days(
    operated: OperatedYear,
    days: pd.DataFrame,
    threads: int,
    as_cycles: Callable[[pd.DataFrame], Dispatch] | None = None,
) -> tuple[pd.DataFrame, Operation]:
    """A typical day closes its own cycle, if it can. The others are as on the timeline, and are `followed_by` no day.

    `as_cycles` operates some days, if that is not done as for any plan.
    """
    year, whole = operated.year, operated.intact.operation
    rows, closes = year.case.rows(days), np.full(len(days), year.days.period.is_unique or not whole.sizes[:, 0].any())
    operation = take(whole, rows)
    if not closes.all():
        typical = days.loc[days.role == "typical", ["date", "days_per_year"]]
        own = year.case.rows(typical)
        start = take(year.without.operation, own).with_sites(whole.sites)
        kept = operated.reservation and take(operated.reservation, own)
        cycles = as_cycles(typical) if as_cycles else dispatch(year.case, typical, start, threads, kept)
        closes = (days.date.isin(typical.date) & ~days.date.isin(cycles.violations.date)).to_numpy()
        ahead = cycles.operation.day_ahead or (whole.day_ahead and take(whole.day_ahead, own))
        holding = np.flatnonzero(np.isin(own, year.case.rows(days[closes]))) if closes.any() else own[:0]
        at = pd.Index(rows).get_indexer(own[holding])
        operation = with_steps(operation, at, take(replace(cycles.operation, day_ahead=ahead), holding))
    role = days.role.mask((days.role == "typical") & ~closes, "stressed")
    return days.assign(
        role=role, followed_by=pd.Series(range(len(days)), days.index).where(closes).astype("Int64")
    ), operation
