"""Is the plan true? Replays it and judges every limit and cost."""

import math
from collections.abc import Mapping
from functools import partial

import pandas as pd
from pandapower import pandapowerNet

from ess_pipeline.study.model import Study
from ess_pipeline.validation import tolerances
from ess_pipeline.validation.batteries import battery_checks, operate, stated_checks
from ess_pipeline.validation.costs import replayed_costs
from ess_pipeline.validation.grid_limits import BRANCHES, grid_checks
from ess_pipeline.validation.markets import call_checks, offer_checks, read_bids
from ess_pipeline.validation.plan import HOUR, Plan, read_plan
from ess_pipeline.validation.plant_limits import inverter_check, plant_checks
from ess_pipeline.validation.records import balance_checks, missing_values, stray_setpoints
from ess_pipeline.validation.replay import Replay, convergence_check, replay
from ess_pipeline.validation.taps import tap_checks
from ess_pipeline.validation.verdict import Verdict, highest


def validate(
    net: pandapowerNet,
    scenarios: pd.DataFrame,
    setpoints: pd.DataFrame,
    generation: pd.DataFrame,
    balance: pd.DataFrame,
    study: Study,
    claimed_costs: Mapping[str, float] | None = None,
    hours: pd.DataFrame | None = None,
    threads: int = 1,
    storage: pd.DataFrame | None = None,
    step_hours: float = 1.0,
) -> Verdict:
    """Judge a plan from its result tables. Changes none of its arguments.

    With `hours` (columns scenario, step) only those are replayed and the costs are skipped. What needs no power flow,
    such as batteries, taps and ramps, is still checked on every day. The costs are also skipped when an hour has no
    power flow, which already fails the plan. `storage` is `storage.parquet`.
    """
    plan = read_plan(net, scenarios, setpoints, generation, balance, step_hours)
    asked = plan.hours if hours is None else _sample(plan, hours)
    missing = missing_values(plan)
    flows = replay(plan, asked[~asked.isin(missing.broken)], threads)
    batteries = operate(plan, study.storage, storage)
    bids = read_bids(plan, batteries, storage, balance) if storage is not None and "traded_mw" in storage else None
    checks = [
        convergence_check(flows),
        *grid_checks(plan, flows.results),
        *tap_checks(plan, flows.results),
        *plant_checks(plan, flows.results, ramps_schedule=bids is None),
        inverter_check(plan, study.pv),
        *battery_checks(plan, batteries, study.storage),
        *([] if storage is None else stated_checks(plan, batteries, storage)),
        *balance_checks(plan, flows.results, study.costs),
        missing,
        stray_setpoints(plan),
    ]
    if bids and storage is not None and study.offers_capacity:
        checks += offer_checks(plan, batteries, bids, study.markets.capacity_hours, storage)
        checks += call_checks(plan, bids, flows.converged.index, threads)
    figures: dict[str, float | int | None] = {check.figure: check.worst for check in checks}
    dates = dict(zip(scenarios["scenario"], scenarios.get("date", []), strict=False))
    findings = [check.finding("hour" if step_hours == 1 else "step", dates) for check in checks if len(check.broken)]
    rows = [(check.words, check.worst, check.tolerance, check.unit) for check in checks if check.worst is not None]

    figures["max_cost_error_eur"] = None
    if claimed_costs is not None and hours is None and flows.converged.sum() == len(plan.hours):
        given_eur = sum(claimed_costs.get(name) or 0 for name in ("reinforcement_cost_eur", "redispatch_cost_eur"))
        priced = partial(replayed_costs, plan, batteries, bids, scenarios, study, given_eur)
        costs = priced(flows.results)
        error_eur, tolerance_eur, finding = _compare_costs(costs, claimed_costs)
        if error_eur > tolerance_eur:
            # Over 20 years, the watt that runpp leaves open is worth several euros, which can be all that a plan costs.
            costs = priced(replay(plan, asked, threads, exact=True).results)
            error_eur, tolerance_eur, finding = _compare_costs(costs, claimed_costs)
        figures["max_cost_error_eur"] = error_eur
        rows.append(("The costs match the replay's", error_eur, tolerance_eur, "EUR"))
        findings += [finding] if error_eur > tolerance_eur else []

    violating = {hour for check in checks for hour in check.broken}
    hourly = _hourly(plan, flows, asked, violating)
    figures["max_loading_percent"] = highest(hourly[["max_loading_percent"]])
    figures["unconverged_steps"] = int((~flows.converged).sum())
    figures["replayed_steps"] = len(flows.converged)
    figures["violating_steps"] = len(violating)
    table = pd.DataFrame(rows, columns=["check", "worst", "tolerance", "unit"])
    table["passed"] = table["worst"] <= table["tolerance"]
    return Verdict(not findings, figures, hourly, findings, table, sorted({int(day) for day, _ in violating}))


def _sample(plan: Plan, hours: pd.DataFrame) -> pd.MultiIndex:
    asked = pd.MultiIndex.from_frame(hours[HOUR])
    if not asked.isin(plan.hours).all():
        scenario, step = asked[~asked.isin(plan.hours)][0]
        raise ValueError(f"the plan has no hour {step} in scenario {scenario}")
    return plan.hours[plan.hours.isin(asked)]


def _compare_costs(replayed: Mapping[str, float], claimed: Mapping[str, float]) -> tuple[float, float, str]:
    """The largest error, its tolerance, and the sentence for it. A claim that is not a number is infinitely wrong."""
    stated = pd.Series({name: claimed.get(name) for name in replayed}, dtype=float)
    errors_eur = (stated - pd.Series(replayed)).abs().fillna(math.inf)
    name = errors_eur.idxmax()
    revenue_eur = sum(eur for name, eur in replayed.items() if name.endswith("revenue_eur"))
    tolerance_eur = max(
        tolerances.COST_FLOOR_EUR, tolerances.COST_SHARE * abs(replayed["total_cost_eur"] + revenue_eur)
    )
    words = name.removesuffix("_eur").replace("_", " ")
    finding = f"The {words} is stated as {stated[name]:,.0f} EUR, but the replay gives {replayed[name]:,.0f} EUR."
    return float(errors_eur[name]), tolerance_eur, finding


def _hourly(plan: Plan, flows: Replay, asked: pd.MultiIndex, violating: set[tuple[int, int]]) -> pd.DataFrame:
    voltage = flows.results["bus", "vm_pu"].reindex(asked)
    columns = {
        "converged": flows.converged.reindex(asked, fill_value=False),
        "holds": ~asked.isin(violating),
        "min_voltage_pu": voltage.min(axis=1),
        "max_voltage_pu": voltage.max(axis=1),
        "max_loading_percent": plan.gather(flows.results, BRANCHES, "loading_percent").reindex(asked).max(axis=1),
    }
    return pd.DataFrame(columns, index=asked).reset_index()
