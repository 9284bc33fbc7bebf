"""The fields of `summary.json`. Every summary has all of them; what is unknown is null."""

from typing import Any

FORMAT_VERSION = 1
FIELDS = (
    "format_version", "status", "holds_in_ac", "message", "total_cost_eur", "storage_cost_eur", "reserve_cost_eur",
    "loss_cost_eur", "curtailment_cost_eur", "investment_eur", "upkeep_cost_eur", "wear_cost_eur", "energy_mwh",
    "converter_mva", "sites", "reserve_mwh_per_year", "curtailed_mwh_per_year", "replayed_steps", "violating_steps",
    "unconverged_steps", "max_voltage_violation_pu", "max_loading_percent", "max_loading_violation_percent",
    "max_power_factor_violation_mvar", "max_tap_violation_pu", "max_tap_spread_pu", "max_stiff_voltage_error_pu",
    "max_balance_error_mw", "max_plant_output_violation_mw", "max_plant_reactive_violation_mvar",
    "max_plant_rating_violation_mva", "max_ramp_violation_mw", "max_curtailment_violation_mw",
    "max_battery_rating_violation_mva", "max_battery_energy_violation_mwh", "max_battery_closure_error_mwh",
    "max_battery_cycling_violation_mwh", "max_injection_error_mw", "max_missing_values", "max_stray_setpoints",
    "max_cost_error_eur", "without_storage_feasible", "without_storage_cost_eur", "net_present_value_eur",
    "payback_years", "year_days", "year_failing_days", "year_reserve_cost_eur", "year_total_cost_eur",
    "year_saving_eur", "year_max_voltage_violation_pu", "year_max_loading_percent", "security_cost_eur",
    "foresight_saving_eur", "foresight_saving_share", "foresight_violating_steps", "lower_bound_eur", "site_search_gap",
    "apart_cost_eur", "joint_saving_eur", "solves", "optimize_seconds", "mlflow_run_id",
)  # fmt: skip


def blank_summary(status: str, message: str) -> dict[str, Any]:
    return dict.fromkeys(FIELDS) | {"format_version": FORMAT_VERSION, "status": status, "message": message}


def money(eur: float) -> str:
    return f"{eur / 1e6:,.2f} M EUR" if abs(eur) >= 1e6 else f"{round(eur):,} EUR"
