"""Which hours of an outage may need a battery: those that no first aid makes safe."""

from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from ess_pipeline.model.in_force import allowed_loading
from ess_pipeline.planning.case import as_days
from ess_pipeline.planning.first_aid import STEPS, first_aid
from ess_pipeline.planning.merit import after_a_fault
from ess_pipeline.planning.weakened import Weakened


@dataclass(frozen=True)
class Screened:
    #: A row per hour that is not safe: `date`, `step`, `excess_mw` over all its limits, and whether it `collapses`.
    stressed: pd.DataFrame
    #: The highest loading in the safe hours, as a share of the rating; and the day of most stress, or else loading.
    loading: float
    worst_date: str
    #: The elements that are overloaded in some stressed hour.
    overloaded: list[str]

    @cached_property
    def dates(self) -> list[str]:
        """Those with a stressed hour, the worst first: by energy beyond the limits and by power, in turn."""
        daily = self.stressed.groupby("date").excess_mw.agg(["sum", "max"])
        daily["rank"] = daily.rank(ascending=False, method="first").min(axis=1)
        return list(daily.sort_values(["rank", "sum"], ascending=[True, False]).index)


def screen(outage: Weakened) -> tuple[Screened, Weakened | None]:
    """Also the outage on its stressed days alone, if it has any, starting from the best action that was found."""
    case, network = outage.case, outage.case.network
    problem, start = case.pose(as_days(case.profiles.dates))
    best = first_aid(after_a_fault(problem), start, STEPS)
    stressed, table = best.excess_mw > 0, case.profiles.hours[["date", "step"]]
    over = network.branches[best.loading.max(axis=0) > allowed_loading(network.branches, case.study.limits)]
    found = Screened(
        stressed=table.assign(excess_mw=best.excess_mw, collapses=~best.flowed)[stressed],
        loading=float(best.loading[~stressed].max(initial=0)),
        worst_date=table.date.iloc[best.loading.max(axis=1, initial=0).argmax()],
        overloaded=list((over.element + " " + over["index"].astype(str)).unique()),
    )
    if not stressed.any():
        return found, None
    schedule = replace(case.schedule, state=best.operation.state, plant_mva=best.operation.plant_mva)
    fewer = replace(case, profiles=case.profiles.on(found.dates), schedule=schedule.on(found.dates))
    return replace(found, worst_date=found.dates[0]), replace(outage, case=fewer)
