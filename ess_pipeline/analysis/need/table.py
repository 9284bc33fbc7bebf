"""The need in some steps of one year and one network: a row for each element and direction."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ess_pipeline.analysis.need.relief import best_bus, mending_power, relief, with_one_side_broken
from ess_pipeline.model.limit import Limit, own_quantities
from ess_pipeline.model.limits import all_limits
from ess_pipeline.model.operation import Operation
from ess_pipeline.model.problem import Operating, take
from ess_pipeline.planning.corrective import NODE_STEPS_AT_ONCE
from ess_pipeline.planning.operated import LOST_LOAD
from ess_pipeline.planning.violations import COLLAPSE

COLUMNS = [
    "year", "element", "outage", "limit", "direction", "bus", "bus_name", "peak_mw", "peak_mvar", "event_mwh",
    "events_per_year", "hours_per_year", "mwh_per_year", "months", "from_time", "to_time", "worst_time", "worst_value",
]  # fmt: skip
#: More generation or less demand; and the reverse. With the last two, only reactive power is of use.
UP, DOWN, GIVE_MVAR, TAKE_MVAR = "up", "down", "give Mvar", "take Mvar"
REACTIVE_KINDS = ("power factor", "plant reactive power")
MINUTES_PER_DAY = 24 * 60


@dataclass(frozen=True)
class Need:
    #: By the names of `COLUMNS`.
    row: dict[str, Any]
    #: By the local time of each step that has it: its `power_mw`, and the `hours` a year that it stands for.
    steps: pd.DataFrame | None = None
    #: By bus: the MW at its own bus that a MW there stands for.
    shares: pd.Series | None = None


def lost_load(power_mw: float) -> Need:
    return Need({"element": "the supply", "limit": LOST_LOAD, "peak_mw": power_mw})


def needs_in(problem: Operating, operation: Operation, flowed: np.ndarray, steps: pd.DataFrame) -> Iterator[Need]:
    """`steps` has the problem's steps, by their place on the timeline; and `flowed` those with a power flow."""
    if not flowed.all():
        collapsed = pd.Series(np.nan, np.flatnonzero(~flowed))
        yield _need({"element": "the voltage", "limit": COLLAPSE}, problem, steps, collapsed, None)
    limits, operation = all_limits(problem), with_one_side_broken(problem, operation)
    for at, found in _excesses(problem, operation, limits, flowed).groupby("limit"):
        yield from _of_a_limit(problem, operation, limits[at], found, steps)


def _excesses(problem: Operating, operation: Operation, limits: list[Limit], flowed: np.ndarray) -> pd.DataFrame:
    """A row for each step and item beyond its limit. A `case` is an item with its power flowing one way."""
    tables = [np.zeros((0, 6))]
    for rows in problem.batches(NODE_STEPS_AT_ONCE):
        values = own_quantities(take(problem, rows), take(operation, rows))
        for at, limit in enumerate(limits):
            excess = limit.excess(own := values[limit.source]) * flowed[rows, None]
            if len((found := np.nonzero(excess > limit.tolerance))[0]):
                is_forward = (own @ limit.norm.T).real[found] > 0 if limit.norm is not None else 0
                reading = (limit.reading(own) if limit.reading else np.nan * excess)[found]
                columns = at + 0 * found[0], rows[found[0]], found[1], 2 * found[1] + is_forward, excess[found], reading
                tables.append(np.column_stack(columns))
    table = pd.DataFrame(np.vstack(tables), columns=["limit", "step", "item", "case", "excess", "reading"])
    return table.astype(dict.fromkeys(table.columns[:4], int))


def _of_a_limit(
    problem: Operating, operation: Operation, limit: Limit, found: pd.DataFrame, steps: pd.DataFrame
) -> Iterator[Need]:
    """The power is that of the worst step in AC. In the others it is taken to go with the excess."""
    worst, buses = found.loc[found.groupby("case").excess.idxmax()], problem.network.buses
    own, start, items = (
        take(problem, worst.step.to_numpy()),
        take(operation, worst.step.to_numpy()),
        worst.item.to_numpy(),
    )
    effects, is_reactive = relief(own, start, limit, items), limit.kind in REACTIVE_KINDS
    useful, rows = effects.imag if is_reactive else effects.real, np.arange(len(worst))
    best = np.array([best_bus(problem, limit, *each) for each in zip(items, useful, strict=True)])
    mw, mvar = np.abs(mending_power(own, start, limit, items, buses.node.to_numpy()[best], effects[rows, best]))
    direction = np.where(useful[rows, best] > 0, *((GIVE_MVAR, TAKE_MVAR) if is_reactive else (UP, DOWN)))
    worst = worst.assign(element=limit.labels[items], direction=direction, at=rows)
    by_case = found.groupby("case").indices
    for (element, way), cases in worst.groupby(["element", "direction"]):
        top = cases.loc[cases.excess.idxmax()]
        at, own_steps = top["at"], found.iloc[np.concatenate([by_case[each] for each in cases.case])]
        row = {"element": element, "limit": limit.kind, "direction": way, "worst_value": top.reading}
        row |= {"bus": buses.index[best[at]], "bus_name": buses.name.iloc[best[at]], "peak_mvar": mvar[at]}
        power_mw = own_steps.groupby("step").excess.max() / top.excess * (np.nan if is_reactive else mw[at])
        shares = pd.Series(useful[at] / useful[at, best[at]], buses.index) if power_mw.notna().all() else None
        yield _need(row | {"worst_time": _local(problem, steps.time.iloc[top.step])}, problem, steps, power_mw, shares)


def _need(
    row: dict[str, Any], problem: Operating, steps: pd.DataFrame, power_mw: pd.Series, shares: pd.Series | None
) -> Need:
    """`power_mw` is by step."""
    times = pd.DatetimeIndex(steps.time.iloc[power_mw.index]).tz_convert(problem.study.site.timezone)
    hours = problem.weight[power_mw.index] / problem.study.costs.annuity
    own = pd.DataFrame({"power_mw": power_mw.to_numpy(), "hours": hours}, times).sort_index()
    return Need(row | figures(own, problem.step_hours) | window(own.index, problem.step_hours), own, shares)


def figures(steps: pd.DataFrame, step_hours: float) -> dict[str, float]:
    """Of a `Need`'s steps. An event is a run of those."""
    begins = (steps.index.to_series().diff() != pd.Timedelta(hours=step_hours)).to_numpy()
    return {
        "peak_mw": steps.power_mw.max(),
        "event_mwh": step_hours * np.bincount(begins.cumsum(), steps.power_mw).max(),
        "events_per_year": steps.hours[begins].sum() / step_hours,
        "hours_per_year": steps.hours.sum(),
        "mwh_per_year": steps.hours @ steps.power_mw,
    }


def window(times: pd.DatetimeIndex, step_hours: float) -> dict[str, str]:
    """The `months`, and the shortest span of the clock that has all those steps. It may run over midnight."""
    begins, length = np.unique(60 * times.hour + times.minute), round(60 * step_hours)
    gaps = np.diff(begins, prepend=begins[-1] - MINUTES_PER_DAY)
    span = begins[gaps.argmax()], begins[gaps.argmax() - 1] + length
    from_time, to_time = (f"{each // 60:02}:{each % 60:02}" for each in span)
    return {"months": " ".join(map(str, np.unique(times.month))), "from_time": from_time, "to_time": to_time}


def _local(problem: Operating, time: pd.Timestamp) -> str:
    return f"{time.tz_convert(problem.study.site.timezone):%Y-%m-%d %H:%M}"


def need_table(needs: list[Need]) -> pd.DataFrame:
    """`need.csv`: by year, the largest first."""
    table = pd.DataFrame([each.row for each in needs], columns=COLUMNS).astype({"year": "Int64", "bus": "Int64"})
    return table.sort_values(["year", "peak_mw", "peak_mvar"], ascending=[True, False, False], ignore_index=True)
