"""The fields of `summary.json`. Every summary has all of them; what is unknown is null."""

from typing import TYPE_CHECKING, Any

from ess_pipeline.study.horizon import LEAST_ADDED
from ess_pipeline.validation.figures import FIGURES

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 2
#: Storage that grows in more years than this is told as one total.
MOST_STEPS = 3
FIELDS = (
    "format_version", "status", "holds_in_ac", "message", "total_cost_eur", "storage_cost_eur", "reserve_cost_eur",
    "loss_cost_eur", "curtailment_cost_eur", "investment_eur", "upkeep_cost_eur", "wear_cost_eur", "energy_mwh",
    "converter_mva", "sites", "reserve_mwh_per_year", "curtailed_mwh_per_year", *FIGURES,
    "without_storage_feasible", "without_storage_cost_eur", "net_present_value_eur",
    "payback_years", "year_days", "year_failing_days", "year_reserve_cost_eur", "year_total_cost_eur",
    "year_saving_eur", "year_max_voltage_violation_pu", "year_max_loading_percent", "security_cost_eur",
    "foresight_saving_eur", "foresight_saving_share", "foresight_violating_steps", "lower_bound_eur", "site_search_gap",
    "apart_cost_eur", "joint_saving_eur", "year_net_saving_eur", "year_payback_years",
    "year_curtailed_mwh_per_year", "size_is_rough",
    "needed_energy_mwh", "needed_converter_mva", "needed_investment_eur", "energy_low_mwh", "energy_high_mwh",
    "reinforcement_cost_eur", "projects", "saving_against_wires_eur",
    "outages", "failing_outages", "outages_losing_load", "outage_cost_eur", "hold_back_cost_eur",
    "first_violation_year", "first_violation", "deferral_value_eur",
    "solves", "optimize_seconds", "mlflow_run_id",
    "outages_failing_by_lost_load", "outages_failing_by_limit", "total_investment_eur", "steps_filled", "days_missing",
    "step_minutes", "trading_revenue_eur", "capacity_revenue_eur", "redispatch_cost_eur", "cost_without_markets_eur",
    "need_mw", "flexibility_ceiling_eur_per_year", "envelope_holds", "envelope_cost_eur",
    "energy_for_rules_mwh", "given_envelope_loose_hours", "option", "next_best_option", "saving_against_next_best_eur",
)  # fmt: skip


def blank_summary(status: str, message: str) -> dict[str, Any]:
    return dict.fromkeys(FIELDS) | {"format_version": FORMAT_VERSION, "status": status, "message": message}


def money(eur: float) -> str:
    return f"{eur / 1e6:,.2f} M EUR" if abs(eur) >= 1e6 else f"{round(eur):,} EUR"


def size(value: float, unit: str) -> str:
    """Three digits, or all that come before the point."""
    return f"{value:,.0f} {unit}" if value >= 100 else f"{round(value, 4):.3g} {unit}"


def outages_in_words(summary: dict[str, Any]) -> str:
    """How many hold; "" in a study without any."""
    if (count := summary.get("outages")) is None:
        return ""
    failing = summary["failing_outages"]
    said = f"{count - failing} of {count} outage{'s' * (count != 1)} hold{'s' * (1 in (count - failing, count))}"
    said += f", and {failing} fail{'s' * (failing == 1)}: {failures_in_words(summary)}." if failing else "."
    allowed = summary["outages_losing_load"] - summary["outages_failing_by_lost_load"]
    return said + f" {allowed} cut{'s' * (allowed == 1)} off no more load than is allowed." * bool(allowed)


def failures_in_words(summary: dict[str, Any]) -> str:
    return (
        f"{summary['outages_failing_by_lost_load']} by lost load and {summary['outages_failing_by_limit']} by a limit"
    )


def step_word(summary: dict[str, Any]) -> str:
    return {15: "quarter-hour", 30: "half-hour"}.get(summary.get("step_minutes") or 60, "hour")


def gaps_in_words(summary: dict[str, Any]) -> str:
    """How much of the measurements was filled or is missing; "" if they are whole."""
    filled, missing = summary.get("steps_filled"), summary.get("days_missing")
    parts = [f"A gap was filled in {filled:,} {step_word(summary)}{'s' * (filled != 1)}."] if filled else []
    parts += [f"Nothing was measured on {missing:,} more day{'s' * (missing != 1)}."] if missing else []
    return " ".join(parts)


def discounting_in_words(rate: float) -> str:
    return f"at a discount rate of {100 * rate:g} %"


def added_in_words(stage: dict[str, Any]) -> str:
    """What a row of `stages.csv` builds; "" for nothing."""
    sizes = ((stage["added_energy_mwh"], "MWh"), (stage["added_converter_mva"], "MVA"))
    storage = " and ".join(size(value, unit) for value, unit in sizes if value >= LEAST_ADDED)
    storage += " more" * bool(storage and stage["converter_mva"] > stage["added_converter_mva"] + LEAST_ADDED)
    names = str(stage["projects"] or "").split("; ")
    return ", and ".join(filter(None, [", ".join(names) if len(names) <= 3 else f"{len(names)} projects", storage]))


def years_in_words(stages: "pd.DataFrame") -> str:
    """What `stages.csv` builds, and when."""
    rows = stages.to_dict("records")
    grown = [each for each in rows if added_in_words(each | {"projects": ""})]
    if len(grown) > MOST_STEPS:
        whole = grown[-1] | {
            "projects": "",
            **{f"added_{name}": grown[-1][name] for name in ("energy_mwh", "converter_mva")},
        }
        said = [f"{added_in_words(whole)}, in {len(grown)} steps from {grown[0]['year']} to {whole['year']}"]
        rows = [each | {"added_energy_mwh": 0, "added_converter_mva": 0} for each in rows]
    else:
        said = []
    said += [f"{what} in {stage['year']}" for stage in rows if (what := added_in_words(stage))]
    return "; ".join(said) or "nothing"


def is_curtailment(mwh_per_year: float | None) -> bool:
    """What rounds to no MWh is none."""
    return (mwh_per_year or 0) >= 0.5


def curtailed_in_words(years: Any, cost_eur: Any) -> str:
    """From when generation is curtailed, by those columns of `timeline.csv`; "" if it never is."""
    first = next(
        (year for year, eur in zip(years, cost_eur, strict=True) if eur >= max(0.001 * max(cost_eur), 1)), None
    )
    return "" if first is None else f"Generation would be curtailed from {first}."
