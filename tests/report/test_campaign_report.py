import base64
import re
from urllib.parse import unquote
from xml.etree import ElementTree

import pandas as pd
import pytest
from report_folders import BATTERY, RESERVE, campaign, price_campaign, text_of

from ess_pipeline.files import write_json, write_table
from ess_pipeline.report.break_even import PRICES, bracket
from ess_pipeline.report.campaign import campaign_report
from ess_pipeline.report.cases import read_cases
from ess_pipeline.report.heat_maps import heat_maps


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return price_campaign(tmp_path_factory.mktemp("campaign"))


@pytest.fixture(scope="module")
def page(folder):
    return campaign_report(folder, "prices", [RESERVE, BATTERY])


@pytest.mark.parametrize(
    "words",
    [
        "10 of 12 cases have a plan that holds in AC.",
        "(€/kWh): 100 Below 25 €/MWh; not bracketed",
        "(€/kWh): 200 Between 25 and 50 €/MWh",
        "(€/kWh): 600 Not reached in this sweep",
        "Leaves out 1 case without a plan",
        "100 200 600 10 2.00 2.00 infeasible 25 7.00 2.00 2.00 50 32.0 12.0 2.00 100 82.0 62.0 2.00 ×",
        "007 MV every plan",
        "NA MV 5 of 11",
        "infeasible Bus 11 reaches 1.068 pu.",
        "This plan fails on 2 of 40 measured days.",
    ],
)
def test_the_planners_questions_are_answered(page, words):
    assert words in text_of(page)


def test_an_infeasible_cases_size_is_not_shown(page):
    assert "999" not in text_of(page)


def test_every_case_is_linked(folder, page):
    links = set(re.findall(r'href="\./([^"#]*)/report.html"', page))
    assert set(map(unquote, links)) == {path.name for path in folder.iterdir() if path.is_dir()}


@pytest.mark.parametrize(
    ("price", "built", "answer"),
    [
        (PRICES[0], [(50, 3)], "Unknown"),
        (PRICES[0], [(25, 0), (50, 3)], "Between 25 and 50 €/MWh"),
        (PRICES[0], [(0, 2), (50, 3)], "Between 0 and 50 €/MWh"),
        (PRICES[0], [(25, 10), (50, 10.1), (100, 14)], "Between 50 and 100 €/MWh"),
        (PRICES[0], [(25, 0), (50, 0)], "Not reached in this sweep"),
        (PRICES[-1], [(400, 2), (200, 2), (100, 9)], "Between 100 and 200 €/kWh"),
        (PRICES[-1], [(400, 2), (200, 5)], "Above 200 €/kWh; not bracketed"),
    ],
)
def test_the_price_at_which_storage_leaves_its_floor(price, built, answer):
    assert bracket(built, price)[0] == answer


def test_named_cases_with_text_lists_and_nulls(tmp_path):
    rows = [
        {"case": "007", "storage.candidates": '["$x^$"]', "storage.max_sites": 2},
        {"case": "=NA,<i>", "storage.candidates": "变电站", "storage.max_sites": None},
    ]
    page = campaign_report(campaign(tmp_path, rows), "<b>", ["storage.candidates", "storage.max_sites"])
    assert '007 ["$x^$"] 2 holds' in text_of(page)
    assert " =NA, <i> 变电站 null holds" in text_of(page)
    assert "differ in other keys too" in page
    assert "Between" not in text_of(page), "no price was swept"
    assert "Two keys at once" not in page
    chart = ElementTree.fromstring(base64.b64decode(re.search(r'base64,([^"]*)', page)[1]))
    assert {'["$x^$"]', "变电站"} <= set(chart.itertext())


def test_a_third_key_gets_a_heat_map_per_value(tmp_path):
    rows = [
        {"case": f"{method}{reserve}{battery}", "method": method, RESERVE: reserve, BATTERY: battery}
        for method in ("ac", "linear")
        for reserve in (100, 25, 50)
        for battery in (1, 2, 3)
    ]
    keys = ["method", RESERVE, BATTERY]
    maps = heat_maps(read_cases(campaign(tmp_path, rows), keys), keys)
    assert [one["shared"] for one in maps] == ["Method: ac", "Method: linear"]
    assert maps[1]["rows"] == ["25", "50", "100"]
    assert maps[1]["tables"][0]["cells"]["50", "3"]["case"].name == "linear503"


def test_a_campaign_in_which_every_case_failed(tmp_path):
    nothing = {"status": "failed", "message": "No memory.", "holds_in_ac": None, "energy_mwh": None}
    rows = [nothing | {"case": str(price), RESERVE: price} for price in (25, 50)]
    page = campaign_report(campaign(tmp_path, rows), "x", [RESERVE])
    assert "0 of 2 cases have a plan" in text_of(page)
    assert "verdict bad" in page
    assert page.count("No memory.") == 2


def test_a_sweep_shows_where_the_battery_gives_way_to_the_cable(tmp_path):
    key, cable = "reinforcement.line_eur_per_km", {"projects": 2, "sites": 0, "energy_mwh": 0, "built": []}
    rows = [{"case": f"at {eur}", key: eur, **cable, "reinforcement_cost_eur": 2 * eur} for eur in (100_000, 200_000)]
    rows.append(
        {"case": "dear", key: 400_000, "projects": 0, "reinforcement_cost_eur": 0, "saving_against_wires_eur": 5e4}
    )
    campaign(tmp_path, rows)
    page = text_of(campaign_report(tmp_path, "wires", [key]))
    assert "wires at 100000 to 200000; storage at 400000" in page.replace(" ;", ";")
    assert "Reinforcement" in page


def test_a_sweep_of_growth_says_what_is_built_when_and_has_the_cases_warnings(tmp_path):
    key, figures = "horizon.demand_growth", {"first_violation_year": 2031, "deferral_value_eur": 179_054}
    campaign(tmp_path, [{"case": "flat", key: 0}, {"case": "steep", key: 0.03, **figures}])
    for case, mva, projects in (("flat", 0, ""), ("steep", 0.5, "<b>cable")):
        sizes = {"added_energy_mwh": [2 * mva, 0], "added_converter_mva": [mva, 0], "converter_mva": mva}
        stages = pd.DataFrame({"year": [2027, 2032], "projects": ["", projects], **sizes})
        write_table(tmp_path / case / "stages.csv", stages)
        write_json(tmp_path / case / "details.json", {"warnings": ["One week.", *["Add 2031."] * bool(mva)]})
    page = text_of(campaign_report(tmp_path, "growth", [key]))
    assert "flat none nothing" in page
    assert "steep 2031 1 MWh and 0.5 MVA in 2027; <b>cable in 2032 179" in page
    assert "One week. every case Add 2031. steep" in page
    assert "without foresight" not in page
