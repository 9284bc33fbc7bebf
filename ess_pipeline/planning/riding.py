"""An outage's stressed days with given batteries: which hold, and what the batteries must have ready for them.

The fault can come in any hour. What a battery then needs is the most that it must give, net of what it can charge, from
that hour on. Only the stressed hours force it to act. Likewise for the room that it needs to take energy in.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ess_pipeline.grid.power_flow import power_flow
from ess_pipeline.model.ac import without_burning
from ess_pipeline.model.costs import drawn_mwh
from ess_pipeline.model.limit import Limit, quantities, violations
from ess_pipeline.model.limits import all_limits
from ess_pipeline.model.operation import Operation, with_hours
from ess_pipeline.model.problem import Operating, take
from ess_pipeline.model.sharing import site_map
from ess_pipeline.planning.borrowing import borrowed
from ess_pipeline.planning.case import as_days
from ess_pipeline.planning.first_aid import first_aid, flows
from ess_pipeline.planning.schedule import with_dates
from ess_pipeline.planning.screening import Screened
from ess_pipeline.planning.weakened import Weakened
from ess_pipeline.solver.days import operate
from ess_pipeline.solver.stopping import Goal

#: Less is the cone solver's rounding.
LEAST_MWH = 1e-4
MOST_SOLVES = 10
#: Up to so many nodes, or node-hours, each day gets its own best operation. Beyond both, days borrow from harder ones,
#: of which a few are operated at a time. Once some have failed, a day that fails also stands for the harder ones left.
FEW_NODES, FEW_NODE_HOURS, LENDERS, ENOUGH_FAILING = 50, 20_000, 2, 3


@dataclass(frozen=True)
class Ridden:
    dates: list[str]
    #: As `schedule.dated` gives them; the `date` and `step` of the hours without a power flow; and the dates of
    #: both, the worst first.
    violations: pd.DataFrame
    collapsed: pd.DataFrame
    failing: list[str]
    #: The highest, as a share of the rating.
    loading: float
    #: [hour, site] of those dates, once they are all its stressed ones. Nothing is held back for a day that fails.
    energy_mwh: np.ndarray
    room_mwh: np.ndarray
    #: [site]: the most that it gives or takes in a stressed hour of the other days.
    power_mw: np.ndarray
    #: How many of the failing days were not operated.
    untried: int


def ride(outage: Weakened, screened: Screened, dates: list[str], sites: pd.DataFrame) -> Ridden:
    """`sites` are on the ordinary network."""
    problem, start = outage.pose(dates)
    hours, there = outage.case.hours(as_days(dates))[["date", "step"]], site_map(sites, outage.node_of)
    stressed = hours.merge(screened.stressed, how="left").excess_mw.notna().to_numpy()
    start, has_cells, limits = start.with_sites(there.own), (there.own.energy_mwh > 0).any(), all_limits(problem)
    hopeless = stressed & _is_hopeless(problem, limits, start)
    # Without cells, nothing ties a stressed hour to the others.
    waiting = ~problem.whole_days(hopeless) if has_cells else stressed & ~hopeless
    operation, solved, lent = _operated(problem, limits, start, waiting)

    result = flows(problem, limits, operation, power_flow)
    judged, untried = hopeless | solved | lent, hours.date[waiting & ~solved & ~lent].unique()
    seen = np.flatnonzero(judged & result.flowed)
    found = violations(limits, [each[seen] for each in quantities(problem, operation)])
    found = with_dates(found, hours.iloc[seen].reset_index(drop=True))
    collapsed = hours[judged & ~result.flowed]
    left_mw = found.groupby("date").excess_mw.max().sort_values(ascending=False, kind="stable")
    failing = list(dict.fromkeys([*collapsed.date, *left_mw.index, *untried]))
    held = np.zeros((2, problem.hours, len(sites)))
    forced = stressed & ~hours.date.isin(failing).to_numpy()
    power_mw = there.spread(np.abs(operation.battery_mva.real[forced]).max(axis=0, initial=0), "converter_mva")
    if has_cells and len(dates) == len(screened.dates):
        room_mwh = _room_mwh(problem, operation, forced, _is_little(problem, waiting))
        held = there.spread(np.array([_needed_mwh(problem, operation, forced, 1), room_mwh]), "energy_mwh")
    loading = float(result.loading[seen].max(initial=0))
    return Ridden(dates, found, collapsed, failing, loading, held[0], held[1], power_mw, len(untried))


def _operated(
    problem: Operating, limits: list[Limit], start: Operation, waiting: np.ndarray
) -> tuple[Operation, np.ndarray, np.ndarray]:
    """The hours that are `waiting`, the hardest days first. Also those that were solved for, and those that borrow."""
    operation, (solved, lent), failed = start, np.zeros((2, problem.hours), bool), 0
    has_cells, waiting = (start.sites.energy_mwh > 0).any(), waiting.copy()
    while len(days := np.unique(problem.day_index[left := waiting & ~solved & ~lent])):
        if failed >= ENOUGH_FAILING:
            days = days[[len(days) // 2]]
        elif not _is_little(problem, waiting):
            # The fewer days lending has spared, the more are operated at once.
            days = days[: max(LENDERS, len(np.unique(problem.day_index[solved])) // 2)]
        hours = np.flatnonzero(left & np.isin(problem.day_index, days))
        own = take(problem, hours)
        best = after_the_fault(own, take(start, hours))
        operation, solved[hours] = with_hours(operation, hours, best), True
        fails = own.whole_days(flows(own, limits, best, power_flow).excess_mw > 0)
        if failed >= ENOUGH_FAILING and fails.any():
            waiting &= problem.day_index > days[0]
        failed += len(np.unique(own.day_index[fails]))
        for day in np.unique(own.day_index[~fails])[:LENDERS] if has_cells else ():
            if len(others := np.flatnonzero(waiting & ~solved & ~lent)):
                at = np.flatnonzero(own.day_index == day)
                lender = take(best, at), own.curtailable_mw[at][:, own.curtailable_nodes]
                found, lent[others] = borrowed(take(problem, others), take(start, others), *lender)
                operation = with_hours(operation, others[lent[others]], take(found, np.flatnonzero(lent[others])))
    return operation, solved, lent


def _is_little(problem: Operating, hours: np.ndarray) -> bool:
    nodes = problem.network.circuit.nodes
    return bool(nodes <= FEW_NODES or nodes * hours.sum() <= FEW_NODE_HOURS)


def after_the_fault(problem: Operating, start: Operation) -> Operation:
    """It need only hold. Where it cannot, a day near voltage collapse would take many solves to fail the least."""
    operation, converged = operate(problem, start, goal=Goal.TRUE, most_solves=MOST_SOLVES)
    # A last step that went too far has no power flow.
    lost = np.flatnonzero(~converged & ~(np.abs(operation.state[:, : problem.network.circuit.nodes]) < 1).all(axis=1))
    return with_hours(operation, lost, take(start, lost))


def _is_hopeless(problem: Operating, limits: list[Limit], start: Operation) -> np.ndarray:
    """[hour]: also with all PV cut, and with each battery giving or taking its rating as both P and Q."""
    hopeless, rating_mva = np.ones(problem.hours, bool), start.sites.converter_mva.to_numpy() * (1 + 1j)
    cuts = [start.curtailed_mw, problem.curtailable_mw[:, problem.curtailable_nodes]][
        : 1 + bool(len(problem.curtailable_nodes))
    ]
    for cut_mw, sign in itertools.product(cuts, (0, 1, -1) if len(rating_mva) else (0,)):
        if len(hours := np.flatnonzero(hopeless)):
            tried = replace(start, curtailed_mw=cut_mw, battery_mva=np.tile(sign * rating_mva, (problem.hours, 1)))
            result = flows(take(problem, hours), limits, take(tried, hours), power_flow)
            hopeless[hours] = result.is_hopeless(problem.network)
    return hopeless


def _room_mwh(problem: Operating, emptiest: Operation, stressed: np.ndarray, is_least: bool) -> np.ndarray:
    """Only hours that fail without their charging need room. The least is that of the fullest operation."""
    drawn_mw, must_charge = drawn_mwh(problem.study, emptiest), np.zeros(problem.hours, bool)
    if len(hours := np.flatnonzero(stressed & (drawn_mw < -LEAST_MWH).any(axis=1))):
        own = take(problem, hours)
        full = replace(take(emptiest, hours), battery_mva=(drawn_mw.clip(0) + 1j * emptiest.battery_mva.imag)[hours])
        must_charge[hours] = first_aid(own, without_burning(own, full, 0 * drawn_mw[hours])).excess_mw > 0
    if not (is_least and len(hours := np.flatnonzero(problem.whole_days(must_charge)))):
        return _needed_mwh(problem, emptiest, must_charge, -1)
    fullest = replace(take(problem, hours), holding_price=-problem.holding_price)
    operation = with_hours(emptiest, hours, after_the_fault(fullest, take(emptiest, hours)))
    return _needed_mwh(problem, operation, stressed & problem.whole_days(must_charge), -1)


def _needed_mwh(problem: Operating, operation: Operation, stressed: np.ndarray, sign: int) -> np.ndarray:
    """[hour, site]: the energy at the hour's start, or with a `sign` of -1 the room. The days repeat."""
    used_mwh = sign * drawn_mwh(problem.study, operation)
    used_mwh = np.where(stressed[:, None], used_mwh, used_mwh.clip(max=0))
    following, needed = np.argsort(problem.previous), np.zeros(used_mwh.shape)
    for _ in range(np.bincount(problem.day_index).max()):
        needed = (used_mwh + needed[following]).clip(0)
    return np.where(needed > LEAST_MWH, np.minimum(needed, operation.sites.energy_mwh.to_numpy()), 0)
