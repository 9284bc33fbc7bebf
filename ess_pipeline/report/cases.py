"""A campaign's cases, and the swept keys that tell them apart."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from ess_pipeline.report.folder import Record, read_csv, read_record, records
from ess_pipeline.report.standing import Standing, standing

NULL = "null"
MEASURES = {"total_cost_eur": "Present cost", "energy_mwh": "Energy built", "converter_mva": "Converters built"}
OF_REINFORCEMENT = {"reinforcement_cost_eur": "Reinforcement"}
KEY_WORDS = {
    "costs.reserve_eur_per_mwh": "Reserve price (€/MWh)",
    "costs.reserve_up_eur_per_mwh": "Upward reserve price (€/MWh)",
    "costs.reserve_down_eur_per_mwh": "Downward reserve price (€/MWh)",
    "costs.energy_eur_per_kwh": "Battery price (€/kWh)",
    "costs.converter_eur_per_kva": "Converter price (€/kVA)",
    "costs.curtailment_eur_per_mwh": "Curtailment price (€/MWh)",
    "costs.site_eur": "Cost per site (€)",
    "costs.years": "Length of the study (years)",
    "costs.battery_price_change": "Change of battery prices (share a year)",
    "storage.life_years": "Battery life (years)",
    "storage.fade_per_year": "Fade (share a year)",
    "taps.setpoint_pu": "Set-point of the taps (pu)",
    "costs.discount_rate": "Discount rate (share a year)",
    "reinforcement.line_eur_per_km": "Line price (€/km)",
    "reinforcement.transformer_eur_per_mva": "Transformer price (€/MVA)",
    "pv.power_factor": "Power factor of PV",
    "limits.voltage_min_pu": "Lowest voltage (pu)",
    "limits.voltage_max_pu": "Highest voltage (pu)",
    "limits.max_loading_percent": "Highest loading (%)",
    "storage.round_trip_efficiency": "Round-trip efficiency (share)",
    "storage.max_sites": "Most sites (number)",
    "growth.pv": "PV growth (factor)",
    "growth.demand": "Demand growth (factor)",
    "horizon.demand_growth": "Demand growth (share a year)",
    "horizon.pv_growth": "PV growth (share a year)",
    "horizon.build_years": "Build years",
    "method": "Method",
}


@dataclass(frozen=True)
class Case:
    name: str
    settings: dict[str, str]
    """The swept keys' values, as text."""
    summary: Record
    standing: Standing
    warnings: list[str]

    @property
    def solved(self) -> bool:
        """Whether its costs and sizes are those of a plan."""
        return self.summary["status"] == "optimal"


def read_cases(folder: Path, swept: Sequence[str]) -> list[Case]:
    if not (path := folder / "campaign.csv").exists():
        raise FileNotFoundError(path)
    cases = []
    for row in records(read_csv(path, text=swept)):
        details = read_record(folder / row["case"] / "details.json")
        settings = {key: _setting(row[key]) for key in swept}
        cases.append(Case(row["case"], settings, row, standing(row, details), details["warnings"] or []))
    return cases


def measures(cases: Iterable[Case]) -> dict[str, str]:
    """The figures to chart, and their titles."""
    return MEASURES | (OF_REINFORCEMENT if any(case.summary["projects"] for case in cases) else {})


def _setting(cell: str | None) -> str:
    return re.sub(r"^(-?\d+)\.0$", r"\1", cell) if cell else NULL


def is_number(value: str) -> bool:
    return re.fullmatch(r"-?(0|[1-9]\d*)(\.\d+)?(e[-+]?\d+)?", value) is not None


def key_words(key: str) -> str:
    """Other keys carry their unit in their name."""
    return KEY_WORDS.get(key, key)


def values_of(cases: Iterable[Case], key: str) -> list[str]:
    """Numbers in rising order, then the rest in the campaign's order."""
    values = dict.fromkeys(case.settings[key] for case in cases)
    return sorted(values, key=lambda value: float(value) if is_number(value) else float("inf"))


def alike_but_for(cases: Sequence[Case], *keys: str) -> dict[str, list[Case]]:
    """The cases that differ only in `keys`, by the words for what they share."""
    others = [key for key in cases[0].settings if key not in keys and len(values_of(cases, key)) > 1]
    groups = defaultdict(list)
    for case in cases:
        groups["; ".join(f"{key_words(key)}: {case.settings[key]}" for key in others)].append(case)
    return groups
