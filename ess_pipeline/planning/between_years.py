"""The check of a year between two that were operated: a mix of their set-points, tried in AC.

A mix of two courses of stored energy is such a course, and keeps the same mix of their reservations. The limits are not
all convex, so the spells in which the mix breaks one are solved, between the levels that it has around them.
"""

from dataclasses import astuple, replace
from typing import Any

import numpy as np

from ess_pipeline.model.ac import drawing
from ess_pipeline.model.costs import drawn_mw
from ess_pipeline.model.operation import BY_STEP, Operation, by_bus, placed_on, with_steps
from ess_pipeline.model.problem import Operating, Reservation, take
from ess_pipeline.planning.corrective import MOVES, corrected, flows, with_exact_action
from ess_pipeline.planning.dispatch import has_choice, judge
from ess_pipeline.planning.operated import OperatedYear
from ess_pipeline.planning.timeline import INTACT
from ess_pipeline.solver.batches import between_levels, operate, unpriced
from ess_pipeline.solver.stopping import Goal
from ess_pipeline.study.model import Growth


def holds_between(earlier: OperatedYear, later: OperatedYear, growth: Growth, least_share: float, threads: int) -> bool:
    """On the days that hold in both. With `least_share` of the later one, a mix fits what is left of the batteries."""
    both, case, days = (earlier, later), later.year.case, later.year.days
    case = replace(case, profiles=case.profiles.grown(case.network, growth))
    first, own, last = (each.profiles.scales.peak_mw.to_numpy() for each in (earlier.year.case, case, later.year.case))
    share = float(np.clip((own - first) @ (last - first) / ((last - first) @ (last - first) + 1e-12), least_share, 1))

    def mix(of_earlier: np.ndarray, of_later: np.ndarray) -> np.ndarray:
        return of_earlier + share * (of_later - of_earlier)

    def is_open(outage: int) -> np.ndarray:
        return ~case.profiles.steps.date.isin(
            [*earlier.violations(outage).date, *later.violations(outage).date]
        ).to_numpy()

    problem, (one, other) = case.problem(days), (each.intact.operation for each in both)
    mixed: dict[str, Any] = {name: mix(getattr(one, name), getattr(other, name)) for name in BY_STEP}
    mixed["curtailed_mw"] = np.minimum(mixed["curtailed_mw"], problem.curtailable_mw[:, problem.curtailable_nodes])
    sites = other.sites.assign(energy_mwh=mix(one.sizes, other.sizes)[:, 0])
    drawn_mva = mix(*(drawn_mw(case.study, each) + 1j * each.battery_mva.imag for each in (one, other)))
    wanted = drawing(problem, replace(other, day_ahead=None, sites=sites, **mixed), drawn_mva)
    if earlier.reservation or later.reservation:
        none = np.zeros((2, *drawn_mva.shape))
        kept = (np.array(astuple(each.reservation)) if each.reservation else none for each in both)
        problem = replace(problem, reservation=Reservation(*mix(*kept)))
    if not _holds_intact(problem, wanted, is_open(INTACT), threads):
        return False
    for outage, contingency in enumerate(later.year.contingencies):
        is_near = earlier.year.outages[outage].is_near | later.year.outages[outage].is_near
        by_year = np.zeros((2, *drawn_mva.shape), complex)
        dispatches = [each.outages.get(outage) for each in both]
        for own_mva, dispatch in zip(by_year, dispatches, strict=True):
            if dispatch:
                own_mva[dispatch.steps] = dispatch.drawn_mva
        if (checked := (is_near | by_year.any(axis=(0, 2))) & is_open(outage)).any():
            after = contingency.case(case, later.year.without.operation)
            weakened, scheduled = after.pose(days)
            start = scheduled.with_sites(placed_on(after.network, other.sites))
            for each in filter(None, dispatches):
                start.state[each.steps, 2 * after.network.circuit.nodes :] = each.taps
            if not _holds_after(weakened, start, by_bus(mix(*by_year), other.sites, start.sites), checked):
                return False
    return True


def _holds_after(problem: Operating, wanted: Operation, drawn_mva: np.ndarray, checked: np.ndarray) -> bool:
    if not len(steps := np.flatnonzero(checked)):
        return True
    problem, wanted = take(problem, steps), take(drawing(problem, wanted, drawn_mva), steps)
    broken = np.flatnonzero(flows(problem, wanted).excess_mw > 0)
    if not len(broken):
        return True
    problem = take(problem, broken)
    return not with_exact_action(problem, corrected(problem, take(wanted, broken), MOVES)).excess_mw.any()


def _holds_intact(problem: Operating, wanted: Operation, checked: np.ndarray, threads: int) -> bool:
    """A step by itself can change all but its batteries' active power. Where that is not enough, its day is solved."""
    problem = replace(problem, prices=problem.prices.by_merit())
    operation = corrected(problem, wanted).operation

    def broken_steps() -> np.ndarray:
        steps = np.unique(judge(problem, unpriced(operation, checked)).step).astype(int)
        return steps[checked[steps]]

    for as_days in (False, True):
        if not (len(steps := broken_steps()) and has_choice(problem, operation)):
            return not len(steps)
        steps = np.flatnonzero(problem.whole_days(steps)) if as_days else steps
        own = between_levels(problem, operation, steps)
        solved = operate(own, take(operation, steps), threads, goal=Goal.FEASIBLE)
        operation = with_steps(operation, steps, solved.operation)
    return not len(broken_steps())
