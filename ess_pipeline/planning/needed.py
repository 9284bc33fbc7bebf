"""The part of a plan that the grid's limits need. The rest only earns reserve, or saves losses or curtailment."""

import logging
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ess_pipeline.model.operation import SIZES, site_table
from ess_pipeline.planning.case import Case, as_days, with_values
from ess_pipeline.planning.dispatch import broken_hours
from ess_pipeline.planning.merit import for_least_storage, for_the_schedule
from ess_pipeline.planning.plan import Plan
from ess_pipeline.planning.why import what_sets_sizes
from ess_pipeline.solver.days import operate
from ess_pipeline.solver.sizing import settled_sizes
from ess_pipeline.solver.stopping import Goal

log = logging.getLogger(__name__)

#: So many of the worst days are sized for at first, and so many are then tried. Those that fail join, in a few rounds.
SIZED_DAYS, TRIED_DAYS, MOST_ROUNDS = 8, 30, 4
#: A plan may just keep a limit. With exactly its sizes as caps, the cone solver would have no room to work in.
HEADROOM = 1.001


@dataclass(frozen=True)
class Needed:
    #: By node, for each site of the plan: `energy_mwh`, `converter_mva`, and the `limit` and `date` that set them.
    sites: pd.DataFrame
    #: The days that it was sized for.
    dates: list[str]

    @property
    def sizes(self) -> np.ndarray:
        return self.sites[SIZES].to_numpy()


def needed_part(case: Case, plan: Plan, broken: pd.DataFrame, threads: int = 1) -> Needed:
    """The cheapest sizes, none above the plan's, that keep the limits on the worst days and on those that once failed.

    `broken` are the violations without storage, as `schedule.dated` gives them.
    """
    sites, days = plan.operation.sites, plan.scenarios.days
    if sites.empty or broken.empty:
        held = case.held.sites.set_index("node")[SIZES] if case.held and len(sites) else _nothing(sites)[SIZES]
        return Needed(_nothing(sites).assign(**held.reindex(sites.node, fill_value=0.0)), [])
    log.info("Finding the part of the plan that the limits need")
    worst = worst_dates(broken)
    dates, waiting = sorted({*worst[:SIZED_DAYS], *days.date[days.role == "failing"]}), worst[:TRIED_DAYS]
    waiting += [date for date in days.date[days.role == "stressed"] if date in worst[TRIED_DAYS:]]
    for _ in range(MOST_ROUNDS):
        needed = _least(case, sites, dates, threads)
        waiting = _failing(case, needed, [date for date in waiting if date not in dates], threads)
        if not waiting:
            break
        dates = sorted([*dates, *waiting[:SIZED_DAYS]])
    within = needed.sites[SIZES].clip(upper=sites.set_index("node")[SIZES])
    return replace(needed, sites=needed.sites.assign(**within))


def worst_dates(broken: pd.DataFrame) -> list[str]:
    """The worst first. Each element whose limit breaks ranks the days by energy beyond it and by power, and the kinds
    of limit take turns."""
    daily = broken.groupby(["kind", "label", "date"]).excess_mw.agg(["sum", "max"]).reset_index()
    daily["rank"] = daily.groupby(["kind", "label"])[["sum", "max"]].rank(ascending=False, method="first").min(axis=1)
    daily = daily.sort_values(["rank", "sum"], ascending=[True, False]).drop_duplicates(["kind", "date"])
    return list(daily.assign(turn=daily.groupby("kind").cumcount()).sort_values("turn", kind="stable").date.unique())


def _nothing(sites: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame({"energy_mwh": 0.0, "converter_mva": 0.0, "limit": "", "date": ""}, sites.node.to_numpy())


def _least(case: Case, sites: pd.DataFrame, dates: list[str], threads: int) -> Needed:
    problem, start = case.in_ac().pose(as_days(dates))
    anywhere = with_values(problem.study, storage={"min_converter_mva": 0.0}, costs={"site_eur": 0.0})
    caps = sites.set_index("node")[SIZES]
    least = for_least_storage(replace(problem, study=anywhere)).sizing(HEADROOM * caps.add_prefix("max_"))
    solution = settled_sizes(least, start.with_sites(sites.assign(least_mva=0.0)), threads)
    if solution is None:
        return Needed(_nothing(sites).assign(**caps), dates)
    found = solution.operation.sites.set_index("node")[SIZES]
    found = found.join(what_sets_sizes(least, solution.step).set_index("node")[["limit", "date"]])
    return Needed(found.reindex(caps.index).fillna(_nothing(sites)), dates)


def _failing(case: Case, needed: Needed, dates: list[str], threads: int) -> list[str]:
    if not dates:
        return []
    problem, start = case.in_ac().pose(as_days(dates))
    built = needed.sites[needed.sites.converter_mva > 0]
    start = start.with_sites(site_table(built.index, *built[SIZES].to_numpy().T))
    operation = operate(for_the_schedule(problem), start, threads, goal=Goal.TRUE)[0]
    failing = set(problem.day[broken_hours(problem, operation)])
    return [date for date in dates if date in failing]
