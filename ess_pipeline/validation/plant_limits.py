"""The plants' outputs, capabilities and ramps, and the power factor of PV."""

import json
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ess_pipeline.study.model import Pv
from ess_pipeline.validation import tolerances
from ess_pipeline.validation.plan import PLANTS, Plan, Tables, column
from ess_pipeline.validation.verdict import Check


def inverter_check(plan: Plan, pv: Pv) -> Check:
    is_pv = (column(plan.net.sgen, "type") == "PV")[plan.setpoints["sgen", "p_mw"].columns].to_numpy()
    p_mw, q_mvar = (plan.gather(plan.setpoints, ("sgen",), name).loc[:, is_pv] for name in ("p_mw", "q_mvar"))
    return Check(
        "max_pv_reactive_violation_mvar",
        "PV keeps its power factor",
        tolerances.CAPABILITY_MVA,
        "Mvar",
        "{element} gives {value:.3f} Mvar, {excess:.3f} Mvar beyond its power factor",
        q_mvar.abs() - np.tan(np.arccos(pv.power_factor)) * p_mw.abs(),
        q_mvar,
    )


def plant_checks(plan: Plan, results: Tables, ramps_schedule: bool = True) -> Iterator[Check]:
    """A schedule with trades in it is only what reserve is counted from, and has no ramps to keep."""
    p_mw, q_mvar = (plan.gather(results, PLANTS, name) for name in ("p_mw", "q_mvar"))
    planned_mw, scheduled_mw = (plan.gather(plan.generation, PLANTS, name) for name in ("planned_mw", "scheduled_mw"))

    def limit(name: str) -> pd.Series:
        return plan.rating(PLANTS, name, p_mw)

    yield Check(
        "max_balance_error_mw",
        "Each plant produces what was planned",
        tolerances.POWER_MW,
        "MW",
        "{element} produces {value:.3f} MW, {excess:.3f} MW from its planned output",
        (p_mw - planned_mw.reindex(p_mw.index)).abs(),
        p_mw,
    )
    yield Check(
        "max_plant_output_violation_mw",
        "Plants stay within their output limits",
        tolerances.POWER_MW,
        "MW",
        "{element} produces {value:.3f} MW, {excess:.3f} MW beyond its limit",
        np.fmax(limit("min_p_mw") - p_mw, p_mw - limit("max_p_mw")),
        p_mw,
    )
    outside_range_mvar = np.fmax(limit("min_q_mvar") - q_mvar, q_mvar - limit("max_q_mvar"))
    for element in PLANTS:
        curves = column(plan.net[element], "capability_curve").dropna()
        for name, text in zip(plan.names(element, curves.index), curves, strict=True):
            if text and name in p_mw:
                points_mw, *bounds_mvar = np.array(json.loads(text)).T
                low, high = (np.interp(p_mw[name], points_mw, bound) for bound in bounds_mvar)
                outside_range_mvar[name] = np.fmax(
                    outside_range_mvar[name], np.fmax(low - q_mvar[name], q_mvar[name] - high)
                )
    yield Check(
        "max_plant_reactive_violation_mvar",
        "Plants stay within their reactive limits",
        tolerances.CAPABILITY_MVA,
        "Mvar",
        "{element} produces {value:.3f} Mvar, {excess:.3f} Mvar beyond its limit",
        np.fmax(outside_range_mvar, q_mvar.abs() - limit("max_q_per_p") * p_mw),
        q_mvar,
    )
    apparent_mva = np.hypot(p_mw, q_mvar)
    yield Check(
        "max_plant_rating_violation_mva",
        "Plants stay within their MVA rating",
        tolerances.CAPABILITY_MVA,
        "MVA",
        "{element} carries {value:.3f} MVA, {excess:.3f} MVA above its rating",
        apparent_mva - limit("sn_mva"),
        apparent_mva,
    )
    # From the planned output, which the first check ties to the replay: a sample of hours has no neighbours.
    outputs = planned_mw, scheduled_mw if ramps_schedule else planned_mw
    change_mw = np.fmax(*(output.groupby("scenario").diff().abs() for output in outputs)) / plan.step_hours
    yield Check(
        "max_ramp_violation_mw",
        "Plants keep to their ramps, scheduled and realised",
        tolerances.POWER_MW,
        "MW",
        "{element} changes by {value:.3f} MW in an hour, {excess:.3f} MW more than its ramp",
        change_mw - limit("ramp_mw_per_hour"),
        change_mw,
    )
