"""Voltages, loadings, angles and the substations' power factor."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ess_pipeline.validation import tolerances
from ess_pipeline.validation.plan import TRANSFORMERS, Plan, Tables, column, is_set
from ess_pipeline.validation.verdict import Check

BRANCHES = ("line", *TRANSFORMERS)
DEAD_BAND_SHARE = 0.1


def grid_checks(plan: Plan, results: Tables) -> Iterator[Check]:
    voltage = plan.gather(results, ("bus",), "vm_pu")
    low, high = (plan.rating(("bus",), name, voltage) for name in ("min_vm_pu", "max_vm_pu"))
    yield Check(
        "max_voltage_violation_pu",
        "Voltages stay within their limits",
        tolerances.VOLTAGE_PU,
        "pu",
        "{element} reaches {value:.4f} pu, {excess:.4f} pu beyond its limit",
        np.fmax(low - voltage, voltage - high),
        voltage,
    )
    loading = plan.gather(results, BRANCHES, "loading_percent")
    yield Check(
        "max_loading_violation_percent",
        "Lines and transformers stay within their ratings",
        tolerances.LOADING_POINTS,
        "% of rating",
        "{element} is loaded to {value:.2f} %, {excess:.2f} points above its limit",
        loading - plan.rating(BRANCHES, "max_loading_percent", loading),
        loading,
    )
    yield Check(
        "max_power_factor_violation_mvar",
        "Substations keep their power factor",
        tolerances.CAPABILITY_MVA,
        "Mvar",
        "substation {element} exchanges {excess:.3f} Mvar more than its power factor allows",
        _power_factor_excess_mvar(plan, results),
    )
    yield _angle_check(plan, results)
    stiff = plan.net.ext_grid[~is_set(plan.net.ext_grid, "controllable")]
    held = plan.gather(plan.setpoints, ("ext_grid",), "vm_pu").filter(plan.names("ext_grid", stiff.index))
    yield Check(
        "max_stiff_voltage_error_pu",
        "Stiff grids keep their voltage",
        tolerances.VOLTAGE_PU,
        "pu",
        "{element} is a stiff grid, yet is set to {value:.4f} pu, {excess:.4f} pu from its voltage",
        (held - plan.rating(("ext_grid",), "vm_pu", held)).abs(),
        held,
    )


def _angle_check(plan: Plan, results: Tables) -> Check:
    across: Tables = {}
    for element, (one, other) in {"line": ("from", "to"), "trafo": ("hv", "lv")}.items():
        table = plan.net[element]
        is_limited = table["in_service"] & table.filter(items=["min_angle_degree", "max_angle_degree"]).notna().any(
            axis=1
        )
        degrees = results[element, f"va_{one}_degree"] - results[element, f"va_{other}_degree"]
        across[element, "angle"] = (degrees.loc[:, is_limited] + 180) % 360 - 180
    angle = plan.gather(across, ("line", "trafo"), "angle")
    low, high = (plan.rating(("line", "trafo"), f"{end}_angle_degree", angle) for end in ("min", "max"))
    return Check(
        "max_angle_violation_degree",
        "Angles across branches stay within their limits",
        tolerances.ANGLE_DEGREE,
        "degrees",
        "{element} has an angle of {value:.2f} degrees, {excess:.2f} beyond its limit",
        np.fmax(low - angle, angle - high),
        angle,
    )


def substations(plan: Plan, like: pd.DataFrame) -> dict[str, list[str]]:
    """The transformers among the columns of `like`, by substation."""
    members: dict[str, list[str]] = {}
    for element in TRANSFORMERS:
        table = plan.net[element]
        substation = column(table, "substation")[table["in_service"]].dropna()
        for name, transformer in zip(substation, plan.names(element, substation.index), strict=True):
            if transformer in like:
                members.setdefault(name, []).append(transformer)
    return members


def _power_factor_excess_mvar(plan: Plan, results: Tables) -> pd.DataFrame:
    """`abs(Q) - tan(phi) max(abs(P), 10 % of the rating)`, summed over each substation's HV terminals."""
    p_mw, q_mvar = (plan.gather(results, TRANSFORMERS, name) for name in ("p_hv_mw", "q_hv_mvar"))
    two_winding_mva = plan.rating(("trafo",), "sn_mva", p_mw) * plan.rating(("trafo",), "parallel", p_mw)
    rating_mva = two_winding_mva.fillna(plan.rating(("trafo3w",), "sn_hv_mva", p_mw))
    power_factor = plan.rating(TRANSFORMERS, "min_power_factor", p_mw)
    stand_in_mva = plan.rating(TRANSFORMERS, "substation_mva", p_mw)
    excess = {}
    for name, members in substations(plan, p_mw).items():
        station_mva = np.nan_to_num(stand_in_mva[members].max(), nan=rating_mva[members].sum())
        counted_mw = p_mw[members].sum(axis=1).abs().clip(lower=DEAD_BAND_SHARE * station_mva)
        allowed_mvar = np.tan(np.arccos(power_factor[members].max())) * counted_mw
        excess[name] = q_mvar[members].sum(axis=1, min_count=1).abs() - allowed_mvar
    return pd.DataFrame(excess, index=p_mw.index)
