"""Which hours of an outage may need a battery, from power flows of every hour.

An hour is safe once some action without storage keeps its limits in AC. The cheap ones are tried first: none at all,
cutting all PV, and a step or two of plants and taps.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ess_pipeline.model.ac import in_ac
from ess_pipeline.model.limit import quantities, violations
from ess_pipeline.model.limits import all_limits
from ess_pipeline.model.operation import Operation, with_hours
from ess_pipeline.model.problem import Operating, take
from ess_pipeline.planning.case import with_values
from ess_pipeline.planning.merit import after_a_fault
from ess_pipeline.planning.weakened import Weakened, as_days
from ess_pipeline.solver.days import operate
from ess_pipeline.solver.stopping import Goal

#: The power flows of so many days at a time stay in the processor's cache.
NODE_DAYS_AT_ONCE = 2000
#: A step aims this far inside the limits, in pu and in % of a rating, so that it holds in spite of its linear model.
MARGIN_PU, MARGIN_PERCENT, STEPS = 0.002, 1.0, 2


@dataclass(frozen=True)
class Screened:
    #: A row per hour that is not safe: `date`, `step`, and `excess_mw` over all its limits.
    stressed: pd.DataFrame
    #: The highest loading in the safe hours, as a share of the rating; and the hardest day, safe or not.
    loading: float
    worst_date: str
    #: The elements that are overloaded in some stressed hour.
    overloaded: list[str]

    @property
    def dates(self) -> list[str]:
        """Those with a stressed hour, the worst first: by energy beyond the limits and by power, in turn."""
        daily = self.stressed.groupby("date").excess_mw.agg(["sum", "max"])
        daily["rank"] = daily.rank(ascending=False, method="first").min(axis=1)
        return list(daily.sort_values(["rank", "sum"], ascending=[True, False]).index)


def screen(outage: Weakened) -> Screened:
    case, dates = outage.case, outage.case.profiles.dates
    count = max(NODE_DAYS_AT_ONCE // case.network.circuit.nodes, 1)
    parts = [_screened_hours(outage, dates[first : first + count]) for first in range(0, len(dates), count)]
    hours = pd.concat([table for table, _ in parts], ignore_index=True)
    stressed, allowed = hours.excess_mw > 0, case.study.limits.max_loading_percent / 100
    over = case.network.branches[np.max([peak for _, peak in parts], axis=0) > allowed]
    found = Screened(
        stressed=hours.loc[stressed, ["date", "step", "excess_mw"]],
        loading=float(hours.loading[~stressed].max()),
        worst_date=hours.sort_values(["unaided_excess_mw", "loading"]).date.iloc[-1],
        overloaded=list((over.element + " " + over["index"].astype(str)).unique()),
    )
    return replace(found, worst_date=found.dates[0]) if stressed.any() else found


def _screened_hours(outage: Weakened, dates: list[str]) -> tuple[pd.DataFrame, np.ndarray]:
    """A row per hour, and each branch's highest loading."""
    problem, start = outage.case.pose(as_days(dates))
    problem = after_a_fault(problem)
    operation, flowed = in_ac(problem, start)
    unaided_mw = excess_mw = _excess_mw(problem, operation, flowed)
    for act in (_with_pv_cut, *[_with_plants_and_taps] * STEPS):
        hours = np.flatnonzero((excess_mw > 0) & (flowed | (act is _with_pv_cut)))
        if len(hours) and (acted := act(own := take(problem, hours), take(operation, hours))):
            left_mw = _excess_mw(own, *acted)
            better = np.flatnonzero(left_mw < excess_mw[hours] if act is _with_plants_and_taps else left_mw == 0)
            operation, excess_mw = with_hours(operation, hours[better], take(acted[0], better)), excess_mw.copy()
            excess_mw[hours[better]] = left_mw[better]
    loading = problem.network.loading(operation.state)
    figures = {"excess_mw": excess_mw, "unaided_excess_mw": unaided_mw, "loading": loading.max(axis=1, initial=0)}
    return outage.case.hours(as_days(dates))[["date", "step"]].assign(**figures), loading.max(axis=0)


def _excess_mw(problem: Operating, operation: Operation, flowed: np.ndarray) -> np.ndarray:
    """[hour]. One without a power flow counts with all its demand."""
    found = violations(all_limits(problem), quantities(problem, operation))
    return np.where(
        flowed, np.bincount(found.hour, found.excess_mw, problem.hours), np.abs(problem.injection_mva).sum(1)
    )


def _with_pv_cut(problem: Operating, start: Operation) -> tuple[Operation, np.ndarray] | None:
    available_mw = problem.curtailable_mw[:, problem.pv_nodes]
    return in_ac(problem, replace(start, curtailed_mw=available_mw)) if available_mw.any() else None


def _with_plants_and_taps(problem: Operating, start: Operation) -> tuple[Operation, np.ndarray] | None:
    network, limits = problem.network, problem.study.limits
    if network.plants.stiff.all() and network.taps.empty and not len(problem.inverter_nodes):
        return None
    narrower = {
        "voltage_min_pu": limits.voltage_min_pu + MARGIN_PU,
        "voltage_max_pu": limits.voltage_max_pu - MARGIN_PU,
        "max_loading_percent": limits.max_loading_percent - MARGIN_PERCENT,
    }
    buses = network.buses.assign(
        min_vm_pu=network.buses.min_vm_pu + MARGIN_PU, max_vm_pu=network.buses.max_vm_pu - MARGIN_PU
    )
    # Without a control at every PV plant, the program is many times smaller.
    study = with_values(problem.study, limits=narrower, costs={"curtailment_eur_per_mwh": None})
    cautious = replace(problem, study=study, network=replace(network, buses=buses))
    acted = operate(cautious, replace(start, curtailed_mw=start.curtailed_mw[:, :0]), goal=Goal.STEP)[0]
    return in_ac(problem, replace(acted, curtailed_mw=start.curtailed_mw))
