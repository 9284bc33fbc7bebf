"""Whether the result tables are whole, and tell the same story."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ess_pipeline.study.model import Costs
from ess_pipeline.validation import tolerances
from ess_pipeline.validation.plan import HOUR, Plan, Tables, column
from ess_pipeline.validation.verdict import Check


def missing_values(plan: Plan) -> Check:
    parts = [plan.balance.isna().add_prefix("the balance's ")]
    for (element, quantity), table in (plan.setpoints | plan.generation).items():
        parts.append(table.isna().set_axis([f"{quantity} of {n}" for n in plan.names(element, table.columns)], axis=1))
    missing = pd.concat(parts, axis=1)
    return Check(
        "max_missing_values",
        "No value of the plan is missing",
        0,
        "values in an hour",
        "{element} is missing or not a number",
        missing.astype(np.int32).mul(missing.sum(axis=1).astype(np.int32), axis=0),
    )


def stray_setpoints(plan: Plan) -> Check:
    stray = plan.stray.astype({"element": str, "index": str, "column": str})
    what = stray["column"] + " of " + stray["element"] + " " + stray["index"]
    counts = pd.crosstab([stray[name] for name in HOUR], what) if len(stray) else pd.DataFrame({"": 0}, plan.hours)
    return Check(
        "max_stray_setpoints",
        "The plan sets only what it may",
        0,
        "values in an hour",
        "the plan sets {element}, which is not its to set",
        counts,
    )


def pv_mw(plan: Plan) -> pd.Series:
    """What the PV plants are set to produce, after curtailment."""
    output = plan.setpoints["sgen", "p_mw"]
    is_pv = column(plan.net.sgen, "type").loc[output.columns].isin(["PV"])
    return output.loc[:, is_pv].sum(axis=1, skipna=False)


def generation_mw(plan: Plan) -> pd.Series:
    """What all but the plants and the plan's batteries are set to produce, after curtailment."""
    load_mw = plan.setpoints["load", "p_mw"]
    return plan.setpoints["sgen", "p_mw"].sum(axis=1, skipna=False) - load_mw.loc[:, _is_storage(plan)].sum(axis=1)


def _is_storage(plan: Plan) -> pd.Series:
    """Existing storage is exported as a load."""
    return column(plan.net.load, "type").loc[plan.setpoints["load", "p_mw"].columns].isin(["existing storage"])


def curtailed_mw(plan: Plan) -> pd.Series:
    return plan.balance["pv_mw"] + plan.balance["other_generation_mw"] - generation_mw(plan)


def demand_mw(plan: Plan, results: Tables) -> pd.Series:
    """With all that has a constant power, in the replayed hours."""
    voltage = results["bus", "vm_pu"]
    live_buses = voltage.columns[voltage.notna().any()]
    wards = [plan.net[element] for element in ("ward", "xward")]
    wards_mw = sum(table.loc[table["in_service"] & table["bus"].isin(live_buses), "ps_mw"].sum() for table in wards)
    load_mw = plan.setpoints["load", "p_mw"].loc[:, ~_is_storage(plan)].sum(axis=1)
    motor_mw, taken_mw, given_mw = (
        results[element, "p_mw"].sum(axis=1) for element in ("motor", "asymmetric_load", "asymmetric_sgen")
    )
    total = load_mw + wards_mw + motor_mw + taken_mw - given_mw
    return total.reindex(voltage.index).where(voltage.notna().any(axis=1))


def balance_checks(plan: Plan, results: Tables, costs: Costs) -> Iterator[Check]:
    balance = plan.balance
    differences = {
        "demand": demand_mw(plan, results) - balance["demand_mw"],
        "generation": curtailed_mw(plan) - balance["curtailment_mw"],
        "PV": (pv_mw(plan) - balance["pv_mw"]).clip(lower=0),
    }
    yield Check(
        "max_injection_error_mw",
        "The set-points carry the day's demand and generation",
        tolerances.POWER_MW,
        "MW",
        "the set-points' {element} is {excess:.3f} MW from the balance table's",
        pd.DataFrame(differences, index=plan.hours).abs(),
    )
    stated_mw = balance[["curtailment_mw"]]
    allowed_mw = 0 if costs.curtailment_eur_per_mwh is None else balance[["curtailable_mw"]].to_numpy()
    yield Check(
        "max_curtailment_violation_mw",
        "Generation is curtailed only as the study allows",
        tolerances.POWER_MW,
        "MW",
        "generation is curtailed by {value:.3f} MW, which the study does not allow",
        np.fmax(-stated_mw, stated_mw - allowed_mw),
        stated_mw,
    )
