"""Small results folders whose figures can be worked by hand."""

import html
import itertools
import re

import numpy as np
import pandas as pd
import yaml

from ess_pipeline.files import write_json, write_table, write_text
from ess_pipeline.study import Study

RESERVE, BATTERY = "costs.reserve_eur_per_mwh", "costs.energy_eur_per_kwh"
NAMES = ["007", "NA", "=1+1", "<script>alert(1)</script>", "$x^$ 变电站"]
SUMMARY = {
    "status": "optimal",
    "holds_in_ac": True,
    "message": "",
    "total_cost_eur": 12_340_000.0,
    "storage_cost_eur": 2_000_000.0,
    "investment_eur": 1_800_000.0,
    "total_investment_eur": 1_800_000.0,
    "upkeep_cost_eur": 150_000.0,
    "wear_cost_eur": 50_000.0,
    "reserve_cost_eur": 10_400_000.0,
    "loss_cost_eur": -60_000.0,
    "curtailment_cost_eur": 0.0,
    "energy_mwh": 7.5,
    "converter_mva": 5.0,
    "sites": 5,
    "violating_steps": 0,
    "replayed_steps": 48,
    "year_days": 40,
    "year_failing_days": 0,
}
OPTIONAL = {
    "without_storage_feasible": False,
    "net_present_value_eur": 660_000.0,
    "payback_years": 14.6,
    "year_reserve_cost_eur": 10_400_000.0,
    "year_total_cost_eur": 12_340_000.0,
    "year_saving_eur": 500_000.0,
    "security_cost_eur": 41_000.0,
    "foresight_saving_eur": 200_000.0,
    "foresight_saving_share": 0.4,
    "foresight_violating_steps": 7,
    "lower_bound_eur": 12_300_000.0,
    "site_search_gap": 0.0033,
    "apart_cost_eur": 12_900_000.0,
    "joint_saving_eur": 560_000.0,
    "need_mw": 1.5,
    "next_best_option": "wires only",
    "saving_against_next_best_eur": 500_000.0,
}
EVENT = {"date": "2016-06-01", "kind": "loading", "element": "line 3", "bound": 80.0, "outage": "T1", "year": None}
EVENT["steps"] = dict.fromkeys(
    ("hour", "without", "with_plan", "power_mw", "reactive_mvar", "stored_mwh"), tuple(range(24))
)
NEED = {"year": None, "bus": 4, "bus_name": "007", "direction": "up", "event_mwh": 3.0, "hours_per_year": 20.0}
NEED |= {"months": "7 8", "from_time": "13:00", "to_time": "18:00", "mwh_per_year": 20.0}
SHORTFALL = {
    "limit": "voltage",
    "element": "bus 11",
    "worst": "1.068 pu",
    "days": 3,
    "hours": 9,
    "when": "2016-06-01 12:00",
    "widening": "feasible from ±6.4 %",
}


def text_of(page):
    """What a reader sees."""
    page = re.sub(r"<style>.*?</style>|</?b>", "", page, flags=re.DOTALL)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


def sizes(names=NAMES):
    energy = 0.5 * np.arange(1, len(names) + 1)
    table = pd.DataFrame({"grid": "MV", "bus": [4 + NAMES.index(name) for name in names], "bus_name": names})
    return table.assign(energy_mwh=energy, converter_mva=1.0, power_mw=0.9, cycles_per_year=300.0, c_rate=0.9 / energy)


def bare_study(folder, **summary):
    write_json(folder / "summary.json", SUMMARY | summary)
    write_text(folder / "config.yaml", yaml.safe_dump(Study(name=folder.name).model_dump(mode="json")))
    return folder


def hours(days):
    return pd.DataFrame(itertools.product(range(days), range(24)), columns=["scenario", "step"])


def extremes(days):
    table = hours(days)
    swing = np.sin(np.arange(len(table)))
    before = {"min_voltage_pu": 0.97 + 0.01 * swing, "max_voltage_pu": 1.03 + 0.04 * swing.round(1)}
    before["max_loading_percent"] = 70 + 40 * swing.round(1)
    after = pd.DataFrame(before).clip(upper=[2, 1.05, 100])
    return table.join(after).join(pd.DataFrame(before).add_prefix("without_storage_"))


def operation(folder, days):
    """Each morning is 3 MW short and each afternoon has 2 MW too much. The batteries cover 1 MW of both."""
    table = hours(days)
    morning = table.step < 12
    balance = table.assign(demand_forecast_mw=10.0, demand_mw=10.0 + 3 * morning, pv_forecast_mw=1.0)
    balance = balance.assign(pv_mw=1.0 + 2 * ~morning, other_generation_mw=0.0, other_generation_forecast_mw=0.0)
    balance = balance.assign(storage_mw=2.0 * morning - 1, curtailment_mw=0.0, scheduled_losses_mw=0.5)
    balance = balance.assign(grid_losses_mw=0.75, reserve_up_mw=2.25 * morning, reserve_down_mw=0.75 * ~morning)
    write_table(folder / "balance.parquet", balance)
    planned = 9.5 + balance.reserve_up_mw - balance.reserve_down_mw
    write_table(
        folder / "generation.parquet", table.assign(element="gen", index=0, scheduled_mw=9.5, planned_mw=planned)
    )
    write_table(folder / "extremes.parquet", extremes(days))


def dated(days):
    dates = pd.date_range("2016-01-20", periods=days).strftime("%Y-%m-%d")
    return pd.DataFrame({"scenario": range(days), "season": "winter", "date": dates, "days_per_year": 365 / days})


def grid(size):
    """Three HV buses with coordinates, and a branching MV feeder without."""
    names = dict(enumerate(NAMES, start=4))
    buses = [
        {"bus": bus, "name": names.get(bus, f"Bus {bus}"), "candidate": bus > 0, "plant": bus == 0, "pv_mw": bus % 3}
        | ({"grid": "HV", "vn_kv": 110, "x": bus, "y": bus % 2} if bus < 3 else {"grid": "MV", "vn_kv": 20})
        | {"price_fall": None if bus == 0 else 0 if bus in names else bus * 0.13 % 1.1}
        for bus in range(size)
    ]
    edges = [{"from_bus": bus - 1 if bus % 7 else bus // 2, "to_bus": bus, "open": False} for bus in range(1, size)]
    return {"buses": buses, "edges": [*edges, {"from_bus": 4, "to_bus": size - 1, "open": True}]}


def details(buses):
    plan = SUMMARY | {"name": "This plan", "feasible": True}
    return grid(buses) | {
        "warnings": ["The loads took the columns in turn."],
        "limits": {"voltage_min_pu": 0.95, "voltage_max_pu": 1.05, "max_loading_percent": 100},
        "options": [
            plan
            | {"name": "plan", "holds": True, "built": ["7.5 MWh and 5 MVA of storage"], "losses_mwh_per_year": 900},
            {
                "name": "wires only",
                "holds": True,
                "built": NAMES[3:4],
                "total_cost_eur": 12.84e6,
                "curtailed_mwh_per_year": 80,
            },
            {"name": "nothing", "holds": False, "built": [], "total_cost_eur": 13e6, "failing_days": 9},
        ],
        "turning_points": [{"price": "batteries", "factor": 1.25, "name": "wires only"}],
        "notes": {"Weather": ["Forecast from past days."]},
        "counts": {"days": 40, "days_left_out": 2, "hours_interpolated": 5, "hours_filled": 1},
        "checks": [
            {"check": "Voltages stay within limits", "worst": 2e-5, "tolerance": 1e-4, "unit": "pu", "passed": True}
        ],
        "year_replay": {"hours": 200, "findings": []},
        "forecast_quality": [
            {"file": "load", "column": "A", "forecast": 4.0, "persistence": 6.0},
            {"file": "load", "column": "B", "forecast": None, "persistence": None},
            {"file": "pv", "column": "PV", "forecast": 44.0, "persistence": 41.0},
        ],
        "alternatives": [
            plan,
            plan | {"name": "Planning apart", "message": "Each buys alone."},
            {"name": "No storage", "total_cost_eur": 13e6, "feasible": False, "message": "Feasible from ±6.4 %."},
        ],
        "reactive": [{"source": "Batteries", "mean_mvar": 1.2, "max_mvar": 3.4}],
        "schedule_diagnosis": [SHORTFALL],
        "why": [{"bus": 4, "label": "007", "sentence": "It keeps a limit.", "event": EVENT}],
    }


def whole_study(folder, buses=12, days=2, failing=0):
    bare_study(folder, **OPTIONAL, holds_in_ac=not failing, year_failing_days=failing)
    write_json(folder / "details.json", details(buses))
    write_table(folder / "sizes.csv", sizes())
    write_table(folder / "scenarios.csv", dated(days).assign(role="typical"))
    operation(folder, days)
    broken = {
        "element": "line 3",
        "outage": "T1",
        "limit": "loading",
        "worst_value": 112.0,
        "peak_mw": 1.5,
        "peak_mvar": None,
    }
    write_table(folder / "need.csv", pd.DataFrame([NEED | broken]))
    write_table(folder / "tender.csv", pd.DataFrame([NEED | {"volume_mw": 1.5, "ceiling_eur_per_year": 45_000.0}]))
    errors = dict.fromkeys(
        ["voltage_violation_pu", "overload_percent", "balance_error_mw", "burnt_mwh"], (0.1, 1e-3, 0)
    )
    solves = {"iteration": [1, 2, 3], "days": [1, days, days], "total_cost_eur": [11e6, 12.4e6, 12.34e6]}
    write_table(folder / "convergence.csv", pd.DataFrame(solves | errors))
    year = dated(40).assign(holds=np.arange(40) >= failing, holds_without_storage=np.arange(40) >= 9)
    write_table(folder / "year/scenarios.csv", year.assign(reason=np.where(year.holds, "", "Line 3 is overloaded.")))
    write_table(folder / "year/extremes.parquet", extremes(40).assign(reserve_mw=1.0, without_storage_reserve_mw=2.0))
    return folder


def campaign(folder, rows):
    """`rows` give `case`, the swept keys, what differs from SUMMARY and, as `built`, the sites' names."""
    for row in rows:
        write_table(folder / row["case"] / "sizes.csv", sizes(row.get("built", NAMES[:1])))
    table = pd.DataFrame([SUMMARY | row for row in rows]).drop(columns="built", errors="ignore")
    write_table(folder / "campaign.csv", table)
    return folder


def price_campaign(folder):
    """A floor of 2 MWh, left once reserve costs more than a fifth of the battery price. One case is infeasible."""
    rows = []
    for reserve, battery in itertools.product((10, 25, 50, 100), (100, 200, 600)):
        extra = max(0, reserve - battery / 5)
        rows.append({"case": f"r={reserve},b={battery} #1", RESERVE: reserve, BATTERY: battery})
        rows[-1] |= {"energy_mwh": 2 + extra, "total_cost_eur": 1e5 * reserve + 1e3 * battery}
        rows[-1] |= {"built": NAMES[: 1 + bool(extra)]}
    rows[2] |= {"status": "infeasible", "holds_in_ac": None, "message": "Bus 11 reaches 1.068 pu.", "energy_mwh": 999.0}
    rows[-1] |= {"holds_in_ac": False, "year_failing_days": 2}
    return campaign(folder, rows)
