import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from report_folders import NAMES, SHORTFALL, bare_study, details, grid, sizes, text_of, whole_study

from ess_pipeline.files import write_json, write_table
from ess_pipeline.report import durations, formats, layout
from ess_pipeline.report.folder import Record
from ess_pipeline.report.study import study_report


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return whole_study(tmp_path_factory.mktemp("study"))


@pytest.fixture(scope="module")
def page(folder):
    return study_report(folder, folder / "config.yaml")


def test_the_decision_comes_first_and_in_order(page):
    top = text_of(page[: page.index('id="built"')])
    places = [
        top.index(words)
        for words in (
            "Build 7.50 MWh of batteries with 5.00 MVA of converters at 5 sites.",
            "holds in an AC power flow on every one of 40 measured days",
            "Line 3 is loaded to 112.0 % after the outage of T1 Jul to Aug, 13:00 to 18:00 20 1.50 MW up at 007",
            "A contract is cheaper than building if it costs under 45.0 k€ a year",
            "Keeps the limits yes yes, by curtailing no: fails on 9 days",
            "Present cost over 20 years 12.34 M€ 12.84 M€ 13.00 M€",
            "500 k€ less than the best other option that holds, which is “Wires only”",
            "“Wires only” is cheaper if batteries cost 25 % more, which is 350 €/kWh and 100 €/kVA",
            "limits are broken in 7 hours",
        )
    ]
    assert places == sorted(places)


def test_without_a_price_of_reserve_there_are_no_pages_on_it(tmp_path):
    write_json(whole_study(tmp_path) / "details.json", details(12) | {"pays_reserve": False})
    page = text_of(study_report(tmp_path, tmp_path / "config.yaml"))
    assert not [words for words in ("imbalance", "Forecast quality", "Reserve in use") if words in page]


@pytest.mark.parametrize(
    "words",
    [
        # 12 hours a day for 365 days: 3 MW short and 2 MW over, with 0.25 MW more losses than scheduled throughout.
        "Batteries 4,380 4,380 40 % Plants (reserve) 9,855 3,285 60 % Change in grid losses −1,095 1,095 0 %",
        "Imbalance 13,140 8,760 100 %",
        "gen 0 9,855 3,285 13,140",
        "007: the loading limit of line 3, after the outage of T1, on 2016-06-01",
        "Highest voltage (pu) 1.0700 1.0500 1.0500 Lowest voltage (pu) 0.9600 0.9600 0.9500",
        "With nothing built · 9 of 40 days fail",
        "With this plan · 0 of 40 days fail",
        "0.33 % of the total to 12.30 M€, a lower bound from the final convex model",
        "Feasible from ±6.4 %",
        "Planning together saves 560 k€",
        "Bus 9 MV 7.0 % Bus 1 HV 13 %",
        "on 1 of 2 series",
        "Left out: 2 days. Interpolated: 5 hours. Filled from similar days: 1 hour.",
    ],
)
def test_figures_worked_by_hand(page, words):
    assert words in text_of(page)


def test_names_stay_as_written(page):
    assert "<script" not in page
    for name in NAMES:
        assert f" {name} MV " in text_of(page)


def test_another_process_writes_the_same_page_without_the_solvers(folder, page):
    script = """
import pathlib, sys
import ess_pipeline.report.campaign
from ess_pipeline.report.study import study_report
sys.stdout.buffer.write(study_report(pathlib.Path(sys.argv[1]), pathlib.Path(sys.argv[1], "config.yaml")).encode())
assert not {"pandapower", "cvxpy", "ess_pipeline.grid", "ess_pipeline.planning"} & set(sys.modules)
"""
    assert (
        subprocess.run([sys.executable, "-c", script, folder], capture_output=True, check=True).stdout.decode() == page
    )


@pytest.mark.parametrize(
    ("summary", "details", "words"),
    [
        ({"status": "failed", "message": "The solver stopped."}, {}, "There is no plan. The solver stopped."),
        ({"status": "infeasible"}, {"diagnosis": [SHORTFALL]}, "bus 11 1.068 pu 3 9 2016-06-01 12:00 feasible from"),
        ({"status": "not_converged"}, {}, "did not converge"),
        (
            {"holds_in_ac": False, "violating_steps": 9, "message": "Build 7.5 MWh."},
            {"findings": ["Bus 3 is low."]},
            "9 of 48 planned hours. Bus 3 is low.",
        ),
        ({"holds_in_ac": None}, {}, "has not been checked"),
        ({"holds_in_ac": False, "year_failing_days": 3}, {}, "fails on 3 of 40 measured days"),
        ({"holds_in_ac": False}, {"year_replay": {"hours": 9, "findings": ["Bus 3 is low."]}}, "Bus 3 is low."),
    ],
)
def test_what_is_no_good_plan_never_looks_like_one(tmp_path, summary, details, words):
    bare_study(tmp_path, net_present_value_eur=1e6, **summary)
    write_json(tmp_path / "details.json", details)
    write_table(tmp_path / "sizes.csv", sizes())
    page = study_report(tmp_path, tmp_path / "config.yaml")
    assert words in text_of(page)
    for praise in ("verdict good", "Build", "Net present value", "Payback"):
        assert praise not in page
    assert "Sizes per bus" in page


def test_a_plan_without_storage_or_a_year_check_says_so_and_has_no_empty_sections(tmp_path):
    bare_study(tmp_path, sites=0, energy_mwh=0, converter_mva=0, year_days=None, year_failing_days=None)
    write_table(tmp_path / "sizes.csv", sizes().iloc[:0])
    page = study_report(tmp_path, tmp_path / "config.yaml")
    assert "Build no storage" in text_of(page)
    assert "The other days of the year were not checked." in page
    assert page.count('<details class="fold">') == 1 and "The options" not in page


def test_hours_without_a_power_flow_are_counted():
    extremes = pd.DataFrame({"max_voltage_pu": [1.0, np.nan, 1.02], "without_storage_max_voltage_pu": np.nan})
    (row,) = durations.worst_values(extremes, {"voltage_max_pu": 1.05})
    assert (row["before"], row["after"], row["missing"]) == (None, 1.02, 1)


@pytest.mark.parametrize("placeholder", [None, 0.0])
def test_a_grid_without_coordinates_is_spread_out(placeholder):
    network = grid(120)
    buses = [Record(bus, x=placeholder, y=placeholder) for bus in network["buses"]]
    points, to_scale = layout.positions([*buses, Record(bus=999)], network["edges"])
    distances = np.linalg.norm(points - points[:, None], axis=2)
    assert not to_scale
    assert distances[np.triu_indices(len(points), 1)].min() > 0.05
    assert max(distances[edge["from_bus"], edge["to_bus"]] for edge in network["edges"]) < 2.5


@pytest.mark.parametrize(
    ("write", "value", "text"),
    [
        (formats.money, None, "–"),
        (formats.money, -0.2, "0 €"),
        (formats.money, 999_900, "1.00 M€"),
        (formats.money, -12_345, "−12.3 k€"),
        (formats.amount, 0.0312, "0.031"),
        (formats.precise, 0.0, "0"),
        (formats.precise, 3e-9, "< 0.000001"),
        (formats.precise, 1.26e-4, "0.00013"),
        (formats.precise, 0.999, "1"),
        (formats.precise, float("nan"), "–"),
    ],
)
def test_numbers(write, value, text):
    assert write(value).replace("\u00a0", " ") == text
