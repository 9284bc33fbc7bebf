"""The need and the tender, worked by hand."""

import shutil
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from marks import thorough
from own_files import SHARED, WIDE, day, empty, needs_shared, series, study, whole_run
from pytest import approx

from benchmarks.in_process import stage_results
from ess_pipeline import read_results
from ess_pipeline.analysis.need.table import window
from ess_pipeline.check import check_inputs
from ess_pipeline.files import read_json
from ess_pipeline.report.formats import money
from ess_pipeline.results.need import months_in_words
from ess_pipeline.study.sweep import expand
from ess_pipeline.study.yaml_file import read_yaml

LIMITS = WIDE | {"ratings": "apparent_power"}
KEYS = {"limits": LIMITS, "year": {"check": True}, "storage": {"round_trip_efficiency": 1}}
NO_RESERVE = {"reserve_eur_per_mwh": 0}


def chain(*ratings_mva, ohm=1e-4):
    net = empty()
    pp.create_buses(net, len(ratings_mva) + 1, 20, name=["Station", "Town", "Farm"][: len(ratings_mva) + 1])
    pp.create_ext_grid(net, 0)
    for at, rating_mva in enumerate(ratings_mva):
        pp.create_line_from_parameters(net, at, at + 1, 1, ohm, ohm, 0, rating_mva / 20 / 3**0.5)
    return net


def table(name):
    return read_results("results/own").table(name)


@pytest.mark.parametrize(
    ("hours", "span"),
    [([17, 19], ("17:00", "20:00")), ([22, 23, 0, 1], ("22:00", "02:00")), (range(24), ("00:00", "24:00"))],
)
def test_a_window_is_the_shortest_span_of_the_clock(hours, span):
    found = window(pd.DatetimeIndex([f"2021-{month}-01 {each}:00" for month in (12, 1) for each in hours]), 1)
    assert (found["from_time"], found["to_time"], months_in_words(found["months"])) == (*span, "Dec to Jan")


@pytest.mark.slow
def test_overloads_in_series_are_each_stated_and_tendered_once():
    """The farm's line is 1 MW short on two evenings, and the town's line 3 MW. What the farm sheds serves both."""
    net = chain(10, 4)
    pp.create_load(net, 1, 1, name="town")
    pp.create_load(net, 2, 1, name="farm")
    loads = {
        "town": [*day(3, h18=8, h19=7), *day(3), *day(3, h18=6)],
        "farm": [*day(1, h18=5, h19=5), *day(1), *day(1, h18=4.5)],
    }
    summary, _ = whole_run(study(net, loads, values="mw", costs=NO_RESERVE | {"discount_rate": 0.05}, **KEYS))
    need = table("need").set_index("element")
    assert need.year.isna().all() and list(need.index) == ["line 0", "line 1"]
    assert need[["limit", "direction", "bus", "months", "from_time", "to_time"]].to_numpy().tolist() == [
        ["loading", "up", bus, "6", "18:00", "20:00"] for bus in (1, 2)
    ]
    figures = need[["peak_mw", "event_mwh", "events_per_year", "hours_per_year", "mwh_per_year"]].to_numpy()
    assert figures == approx(np.array([[3, 5, 2, 3, 5.5], [1, 2, 2, 3, 2.5]]) * [1, 1, *[365 / 3] * 3], rel=2e-3)
    assert dict(table("tender")[["bus", "volume_mw"]].to_numpy()) == approx({1: 2, 2: 1}, rel=2e-3)
    annuity = sum(1.05**-year for year in range(1, 21))
    assert summary["flexibility_ceiling_eur_per_year"] == approx((5 * 280e3 + 3 * 80e3) / annuity, rel=2e-3)
    assert "With nothing built, line 0 is loaded to 130.0 %." in summary["message"]


@pytest.mark.slow
def test_the_need_is_stated_before_curtailment_and_pandapower_agrees_with_its_mw():
    net = chain(50, ohm=4)
    pp.create_load(net, 1, 0.1, name="town")
    pp.create_sgen(net, 1, 8, name="park", type="PV")
    keys = KEYS | {"limits": {"voltage_max_pu": 1.05}, "storage": {"candidates": []}}
    whole_run(study(net, generation={"park": day(h12=1)}, costs=NO_RESERVE | {"curtailment_eur_per_mwh": 50}, **keys))
    (row,) = table("need").itertuples()
    assert (row.limit, row.direction, row.bus) == ("voltage", "down", 1)
    for column, change in (("p_mw", row.peak_mw), ("q_mvar", row.peak_mvar)):
        net.sgen.loc[0, ["p_mw", "q_mvar"]] = 8, 0
        net.sgen.loc[0, column] -= change
        pp.runpp(net, numba=False)
        assert net.res_bus.vm_pu[1] == approx(1.05, abs=1e-4)


@pytest.mark.slow
def test_a_lot_that_serves_two_needs_has_the_hours_and_the_energy_of_both():
    """The farm's line is 1 MW short for three hours, and then the town's line 2 MW for two."""
    net = chain(10, 4)
    pp.create_load(net, 1, 1, name="town")
    pp.create_load(net, 2, 1, name="farm")
    loads = {"town": day(3, h17=10, h18=10), "farm": day(2, h14=5, h15=5, h16=5)}
    whole_run(study(net, loads, values="mw", costs=NO_RESERVE, **KEYS))
    lots = table("tender").set_index("bus").sort_index()[["volume_mw", "event_mwh", "hours_per_year"]]
    assert lots.to_numpy() == approx(np.array([[1, 2, 2 * 365], [1, 5, 5 * 365]]), rel=2e-3)


@pytest.mark.slow
def test_a_contract_for_a_passing_need_may_cost_all_that_building_would():
    net = chain(10)
    pp.create_load(net, 1, 9, name="town")
    horizon = {"first_year": 2027, "growth": [{"elements": ["town"], "factor": {2027: 1, 2028: 1.2, 2029: 1}}]}
    costs = NO_RESERVE | {"years": 4, "discount_rate": 0.05}
    summary, _ = whole_run(study(net, {"town": day(0.5, h18=1)}, costs=costs, horizon=horizon, **KEYS), draws=True)
    (lot,) = table("tender").itertuples()
    assert (lot.year, lot.ceiling_eur_per_year) == (2028, approx(summary["total_cost_eur"] * 1.05**2, rel=1e-3))
    assert f"{money(lot.ceiling_eur_per_year)} a year" in Path("results/own/report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_cable_is_explained_by_the_voltage_on_its_own_feeder():
    net = chain(50, 50, ohm=4)
    net.line.loc[1, "from_bus"] = 0
    pp.create_load(net, 1, 0.1, name="town")
    pp.create_sgens(net, [1, 2], [9, 7], type="PV", profile="sun")
    wires = {"projects": [{"name": "cable", "parallel": ["line 1"], "cost_eur": 1000}]}
    keys = KEYS | {"limits": {"voltage_max_pu": 1.05}, "storage": {"candidates": []}, "reinforcement": wires}
    whole_run(study(net, generation={"sun": day(h12=1)}, costs=NO_RESERVE | {"curtailment_eur_per_mwh": 50}, **keys))
    assert table("need").bus_name.tolist() == ["Town", "Farm"]
    assert read_json(Path("results/own/details.json"))["project_needs"]["cable"].startswith("bus Farm")


def test_check_names_the_load_that_an_outage_cuts_off():
    net = chain(10)
    pp.create_load(net, 1, 9, name="town")
    said = check_inputs(expand(study(net, limits=LIMITS, security={"outages": "all"})))
    assert "the supply is cut off after the outage of line 0; 9 MW of load is lost" in said


def test_check_ends_with_the_first_year_and_the_largest_need():
    net = chain(10)
    pp.create_load(net, 1, 9, name="town")
    tree = study(net, {"town": day(0.5, h18=1)}, limits=LIMITS, horizon={"first_year": 2027, "demand_growth": 0.02})
    said = check_inputs(expand(tree)).split("The need, with nothing built")[1]
    assert f"From 2033: line 0 is loaded to {90 * 1.02**6:.1f} %" in said
    assert f"(Jun, 18:00 to 19:00); it takes {9 * 1.02**19 - 10:.3g} MW less demand or more generation at Town" in said
    assert "No limit breaks" in check_inputs(expand(tree | {"horizon": {}}))


@pytest.mark.slow
@needs_shared
def test_the_substation_needs_half_a_megawatt_on_summer_afternoons():
    """With one transformer out, the other may carry 120 % of its current. That is 12 MVA at 1 pu on its HV side, of
    which its own reactance takes some. Five taps lift its busbar to just under 1.05 pu, which lessens that."""
    for name in ("studies", "storagevet"):
        shutil.copytree(SHARED / name, name, copy_function=shutil.copyfile)
    tree = read_yaml(Path("studies/substation.yaml"))[0]
    tree |= {
        "grid": {"network": "studies/substation.json"},
        "data": {"load": {"path": "storagevet/load.csv", "values": "kw"}},
    }
    tree |= {"horizon": {"first_year": 2032}, "growth": {"demand": 0.95 * 1.015**5}}
    stated = stage_results(
        tree | {"reinforcement": {}, "storage": {"candidates": []}, "costs": tree["costs"] | {"years": 1}}
    )["need"]
    net, load_mw = (
        pp.from_json("studies/substation.json"),
        pd.read_csv("storagevet/load.csv").iloc[:, 1] / 1000 * 0.95 * 1.015**5,
    )
    reactive_mvar = load_mw.max() * net.load.q_mvar[0] / net.load.p_mw[0]
    unit = net.trafo.iloc[0]
    current_pu = 1.2 * (1 - 5 * unit.tap_step_percent / 100)
    drawn_mvar, losses_mw = reactive_mvar + current_pu**2 * unit.vk_percent / 10, current_pu**2 * unit.vkr_percent / 10
    by_hand_mw = load_mw.max() + losses_mw + unit.pfe_kw / 1000 - np.sqrt(12**2 - drawn_mvar**2)
    (lot,) = stated.tender.itertuples()
    assert lot.volume_mw == approx(by_hand_mw, abs=0.005) and 0.3 < lot.volume_mw < 0.8
    assert lot.months == "7 8 9" and "10:00" <= lot.from_time < lot.to_time <= "18:00" and lot.after_an_outage


@pytest.mark.slow
@thorough
def test_a_quarter_hours_window_is_on_the_local_clock():
    net = chain(10)
    pp.create_load(net, 1, 1, name="town")
    load = series(
        "quarters", {"town": np.where(np.arange(192) == 96 + 4 * 15 + 1, 12, 5)}, "15min", values="mw", timezone="UTC"
    )
    site = {"latitude": 47, "longitude": 8, "timezone": "Europe/Zurich"}
    whole_run(study(net, costs=NO_RESERVE, **KEYS) | {"data": {"load": load}, "site": site})
    assert table("need").loc[0, ["from_time", "to_time", "event_mwh"]].tolist() == [
        "17:15",
        "17:30",
        approx(0.5, rel=2e-3),
    ]
