"""The fields of `summary.json` that the validation fills: a few counts, and the `figure` of each check."""

FIGURES = (
    "replayed_steps", "violating_steps", "unconverged_steps", "max_voltage_violation_pu", "max_loading_percent",
    "max_loading_violation_percent", "max_power_factor_violation_mvar", "max_tap_violation_pu", "max_tap_spread_pu",
    "max_stiff_voltage_error_pu", "max_balance_error_mw", "max_plant_output_violation_mw",
    "max_plant_reactive_violation_mvar", "max_plant_rating_violation_mva", "max_ramp_violation_mw",
    "max_curtailment_violation_mw", "max_battery_rating_violation_mva", "max_battery_energy_violation_mwh",
    "max_battery_closure_error_mwh", "max_battery_cycling_violation_mwh", "max_injection_error_mw",
    "max_missing_values", "max_stray_setpoints", "max_cost_error_eur", "max_pv_reactive_violation_mvar",
    "max_hold_back_violation_mwh", "max_angle_violation_degree", "max_stored_energy_error_mwh",
    "max_tap_fraction_pu", "max_set_point_violation_pu", "max_offer_power_violation_mva",
    "max_offer_energy_violation_mwh", "max_called_voltage_violation_pu", "max_called_loading_violation_percent",
    "max_called_angle_violation_degree", "max_called_exchange_violation_mw", "unconverged_called_steps",
)  # fmt: skip
