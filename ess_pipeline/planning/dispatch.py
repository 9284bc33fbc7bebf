"""Operating the intact network with given batteries: first the day-ahead schedule, and then the steps themselves."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ess_pipeline.model.ac import in_ac
from ess_pipeline.model.costs import drawn_mw, redispatch
from ess_pipeline.model.limit import POWER_TOLERANCE_MVA
from ess_pipeline.model.markets import with_reserve_shares
from ess_pipeline.model.operation import SIZES, Operation, site_table, with_steps
from ess_pipeline.model.problem import Operating, Reservation, take
from ess_pipeline.model.sizes import may_store
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.chain import CALM_HOURS, operate_chain
from ess_pipeline.planning.copper_plate import fill_of
from ess_pipeline.planning.corrective import flows, has_controls, with_tap_changers
from ess_pipeline.planning.money import price_eur
from ess_pipeline.planning.price_taker import unhindered
from ess_pipeline.planning.violations import COLLAPSE, RESERVATION, UNSOLVED, broken_limits, dated, in_steps, together
from ess_pipeline.solver.batches import Solved, operate, unpriced
from ess_pipeline.solver.loop import cold_start, solve
from ess_pipeline.solver.stopping import Goal
from ess_pipeline.solver.warm_start import operate_by_example

#: A step that takes more is one that needs the cells.
SOLVES_WITHOUT_CELLS = 3
#: A schedule keeps the limits only as far as it can. Where it cannot, the least violation is not worth more solves.
SOLVES_PER_SCHEDULE = 6
#: Less than half of what validation allows.
ENERGY_TOLERANCE_MWH = 0.002
#: Less is the cone solver's rounding.
LEAST_CURTAILED_MW = POWER_TOLERANCE_MVA / 10
#: In markets, the reserve shares of given batteries are chosen on so many days, spread evenly.
DAYS_FOR_SHARES = 15


@dataclass(frozen=True)
class Dispatch:
    #: At the least cost, or else breaking the limits least.
    operation: Operation
    #: As `violations.dated` gives them.
    violations: pd.DataFrame
    #: See `batches.Solved`.
    values: np.ndarray


def without_storage(case: Case, days: pd.DataFrame, threads: int = 1) -> Dispatch:
    """The screening: where reserve has no price, only the steps that break a limit get more than a power flow."""
    problem, scheduled = (case := case.without_markets()).pose(days)
    start = scheduled if case.pays_reserve else with_tap_changers(problem, scheduled).operation
    return dispatch(case, days, start, threads, task="Operating without storage")


def dispatch(
    case: Case,
    days: pd.DataFrame,
    start: Operation,
    threads: int = 1,
    reservation: Reservation | None = None,
    hopeless: tuple[str, ...] = (),
    task: str = "",
    sized: Operation | None = None,
) -> Dispatch:
    """With the sites of `start`, whose batteries are idle. They stay so on the `hopeless` dates.

    `sized` is a better start where every step is optimised. Any day-ahead schedule in it is for these sites.
    """
    case = case if len(start.sites) else case.without_markets()
    problem = replace(case.problem(days), reservation=reservation, assets_eur=price_eur(case.study, start.sites))
    steps = case.steps(days)
    left_out = steps.date.isin(hopeless).to_numpy()
    if case.study.in_markets:
        problem = problem if case.pays_reserve else replace(problem, prices=problem.prices.without_reserve())
        solved = _in_markets(problem, replace(sized or start, day_ahead=None), left_out, threads, task)
    elif case.pays_reserve:
        start, ahead = sized or start, sized and sized.day_ahead
        if case.study.schedules_storage and not ahead:
            ahead = day_ahead(case, days, start, threads, task)
        problem = problem.against(ahead.plant_mva.real) if ahead else problem
        solved = _earning(problem, replace(start, day_ahead=ahead), left_out, threads, task)
        solved = solved._replace(operation=replace(solved.operation, day_ahead=ahead))
    else:
        solved = keep_limits(replace(problem, prices=problem.prices.without_reserve()), start, left_out, threads, task)
    return Dispatch(solved.operation, dated(judge(problem, solved), steps), solved.values)


def day_ahead(case: Case, days: pd.DataFrame, start: Operation, threads: int = 1, task: str = "") -> Operation:
    """The least change to the schedule without storage that keeps the limits on the forecasts, as far as it can.

    It has the sites of `start`, and depends on no price and on no measurement of the day.
    """
    problem = case.problem(days, forecast=True)
    problem = replace(problem, prices=problem.prices.by_merit(), weight=np.full(problem.steps, problem.step_hours))
    plain = case.as_scheduled(problem).with_sites(start.sites)
    has_converters = bool(len(start.sites) or len(problem.inverter_nodes))
    if case.pays_reserve and not has_converters and not len(problem.curtailable_nodes):
        return plain
    # The losses that converters and inverters save would else count as reserve.
    everywhere = case.pays_reserve and has_converters
    left_out, task = np.zeros(problem.steps, bool), task and f"{task}, the day ahead"
    return keep_limits(problem, plain, left_out, threads, task, Goal.FEASIBLE, everywhere).operation


def keep_limits(
    problem: Operating,
    start: Operation,
    left_out: np.ndarray,
    threads: int,
    task: str,
    goal: Goal = Goal.EXACT,
    everywhere: bool = False,
) -> Solved:
    """Acts only where `start`, a power flow with idle batteries, breaks a limit, curtails or redispatches.

    Steps that no stored energy ties together are several times quicker to solve, so the converters try alone first.
    """
    operation, converged = start, np.ones(problem.steps, bool)
    has_cells, excess_mw = may_store(problem.study.storage, start.sites).any(), _excess_mw(problem, start)
    is_curtailed = (start.curtailed_mw.sum(axis=1) > LEAST_CURTAILED_MW) & bool(len(start.sites))
    is_redispatched = redispatch(problem, start)[0] > 0
    waiting = ((excess_mw > 0) | (is_curtailed & ~has_cells) | is_redispatched | everywhere) & ~left_out
    if problem.network.plants.ramp_mw_per_hour.notna().any():
        waiting = problem.whole_days(waiting)
    if waiting.any() and has_choice(problem, start) and not (has_cells and problem.study.storage.min_duration_hours):
        steps = np.flatnonzero(waiting)
        own = replace(take(problem, steps), period=problem.day_index[steps], reservation=None)
        converters = take(start, steps).with_sites(start.sites.assign(energy_mwh=0.0))
        how = operate_by_example if everywhere else operate
        solved, converged[steps], *_ = how(
            own, converters, threads, task, goal, SOLVES_WITHOUT_CELLS if has_cells else 0
        )
        operation = with_steps(start, steps, solved)
        excess_mw[steps] = _excess_mw(own, solved)
    if not has_cells:
        return unpriced(operation, converged)
    relief_mw = operation.curtailed_mw.sum(axis=1) + redispatch(problem, operation)[0]
    stress_mw = excess_mw + relief_mw
    needs_cells = ((excess_mw > 0) | (relief_mw > LEAST_CURTAILED_MW) | ~converged) & ~left_out
    lead = round(CALM_HOURS / problem.step_hours) * (problem.period_index[-1] == 0)
    active = problem.whole_days(
        (np.flatnonzero(needs_cells)[:, None] + np.array([-lead, 0, lead])).ravel() % problem.steps
    )
    fill, most_solves = np.full(problem.steps, 0.5), SOLVES_PER_SCHEDULE if goal is Goal.FEASIBLE else 0
    return operate_chain(problem, operation, active, left_out, stress_mw, fill, goal, threads, task, most_solves)


def judge(problem: Operating, solved: Solved) -> pd.DataFrame:
    """All that is wrong with it in AC. What breaks in a step that did not converge may be the solver's fault."""
    operation, circuit = solved.operation, problem.network.circuit
    injection = operation.injection_mva(problem)
    np.add.at(injection.T, problem.network.plants.node.to_numpy(), operation.plant_mva.T)
    mismatch_mva = np.abs(circuit.leaving_mva(operation.state) - injection).max(axis=1)
    has_no_flow = ~(mismatch_mva < POWER_TOLERANCE_MVA + 1e-6 * circuit.stiffness_mva.max())
    found = [
        broken_limits(problem, operation),
        in_steps(has_no_flow, COLLAPSE, "the voltage", np.abs(injection).sum(axis=1)),
    ]

    stored_mwh, (energy_mwh, converter_mva) = operation.stored_mwh, operation.sizes.T
    after_mwh = stored_mwh - problem.step_hours * drawn_mw(problem.study, operation)
    errors = [
        np.abs(stored_mwh - after_mwh[problem.previous]),
        -stored_mwh,
        stored_mwh - energy_mwh,
        np.abs(operation.battery_mva) - converter_mva,
    ]
    error = np.max(errors, axis=(0, 2), initial=0)
    is_broken = np.isin(np.arange(problem.steps), together(*found).step)
    found.append(
        in_steps((error > ENERGY_TOLERANCE_MWH) | (is_broken & ~solved.converged), UNSOLVED, "its operation", error)
    )
    if kept := problem.reservation:
        missed_mwh = np.maximum(kept.energy_mwh - stored_mwh, stored_mwh + kept.headroom_mwh - energy_mwh).max(
            axis=1, initial=0
        )
        found.append(in_steps(missed_mwh > ENERGY_TOLERANCE_MWH, RESERVATION, "a battery", missed_mwh))
    return together(*found)


def _earning(problem: Operating, start: Operation, left_out: np.ndarray, threads: int, task: str) -> Solved:
    """Every step has something to decide."""
    if may_store(problem.study.storage, start.sites).any():
        ahead, fill = start.day_ahead, fill_of(problem, start)
        stress_mw = np.abs(ahead.battery_mva.real).sum(axis=1).round(2) if ahead else _excess_mw(problem, start)
        return operate_chain(problem, start, ~left_out, left_out, stress_mw, fill, Goal.EXACT, threads, task)
    return _without_cells(problem, start, threads, task)


def _without_cells(problem: Operating, start: Operation, threads: int, task: str) -> Solved:
    if has_choice(problem, start):
        return operate(replace(problem, period=problem.day_index, reservation=None), start, threads, task)
    return unpriced(flows(problem, start).operation, np.ones(problem.steps, bool))


def _in_markets(problem: Operating, start: Operation, left_out: np.ndarray, threads: int, task: str) -> Solved:
    """The blocks meet at the levels that the prices alone would call for, with the reserve share half full."""
    assert problem.prices.markets
    energy_mwh, converter_mva = start.sites.loc[start.sites.energy_mwh > 0, SIZES].sum()
    if not energy_mwh:
        return _without_cells(problem, start, threads, task)
    if problem.prices.markets.covers_errors and start.sites.reserve_of_mwh.isna().any():
        start = start.with_sites(_with_shares(problem, start, left_out))
    fill = unhindered(problem, site_table([0], [0], energy_mwh, converter_mva)).stored_mwh[:, 0] / energy_mwh
    if reserve_mwh := (start.sites.reserve_of_mwh * start.sites.energy_mwh).sum():
        fill += reserve_mwh / energy_mwh * (0.5 - fill)
    return operate_chain(
        problem, start, ~left_out, left_out, _excess_mw(problem, start), fill, Goal.EXACT, threads, task
    )


def _with_shares(problem: Operating, start: Operation, left_out: np.ndarray) -> pd.DataFrame:
    """The sites, each with one reserve share for all steps. A share that followed the errors would know them."""
    days = np.unique(problem.day_index[~left_out] if not left_out.all() else problem.day_index)
    chosen = days[np.linspace(0, len(days) - 1, min(DAYS_FOR_SHARES, len(days))).round().astype(int)]
    steps = np.flatnonzero(np.isin(problem.day_index, chosen))
    own = take(problem, steps)
    best = solve(cold_start([own], [in_ac(own, take(start, steps))[0]]), Goal.ROUGH).attempts[0].operation
    return with_reserve_shares(start.sites, best)


def has_choice(problem: Operating, start: Operation) -> bool:
    return has_controls(problem) or bool(len(start.sites) or len(problem.curtailable_nodes))


def _excess_mw(problem: Operating, operation: Operation) -> np.ndarray:
    found = judge(replace(problem, reservation=None), unpriced(operation, np.ones(problem.steps, bool)))
    return np.bincount(found.step, found.excess_mw, problem.steps).astype(float)
