"""What can move the plan is a warning of the run, and goes away when its advice is followed."""

from pathlib import Path

import pandapower as pp
import pytest
from marks import thorough
from own_files import (
    FLAT,
    branch,
    bus,
    day,
    matched,
    matpower,
    prices,
    series,
    study,
    two_buses,
    unit,
    whole_run,
)

from ess_pipeline.results.message import refutation

pytestmark = pytest.mark.slow
TWO_PLANTS = {"gen": [unit(1), unit(2)], "gencost": prices(10, 90)}


def test_the_files_voltage_limits_are_kept_unless_the_study_says_otherwise():
    case = matpower(
        bus=[bus(1, 3, high=1.02), bus(2, 2, 150, high=1.02)], branch=[branch(1, 2, 200, 0.01)], **TWO_PLANTS
    )
    assert (
        "goes beyond the voltage limits in the network's file"
        in whole_run(study(case, limits={"network_voltages": False}))[1]
    )
    summary, warnings = whole_run(study(case))
    assert summary["holds_in_ac"] and "voltage limits" not in warnings


def test_wider_voltage_limits_in_the_file_are_offered():
    case = matpower(bus=[bus(1, 3, low=1, high=1), bus(2, 1, 70)], gen=[unit(1)], branch=[branch(1, 2, 200, 0.1)])
    keys = study(case, storage={"candidates": []}, limits={"network_voltages": False})
    summary, warnings = whole_run(keys)
    assert summary["status"] == "infeasible" and "has wider voltage limits" in warnings
    assert whole_run(keys | {"limits": {"network_voltages": True}})[0]["holds_in_ac"]


def test_sgens_without_a_type_and_loads_in_turn_are_warnings():
    net = two_buses(name=None)
    pp.create_sgen(net, 1, 2)
    keys = study(net, {"north": FLAT, "south": FLAT}, site={"latitude": 36, "longitude": -80, "timezone": "Etc/GMT+5"})
    keys["data"] |= {"weather": "benchmark", "weather_forecast": None, "load_forecast": None}
    keys["data"]["load"] = series("two days", {"north": [*FLAT, *FLAT], "south": [*FLAT, *FLAT]})
    warnings = " ".join(matched(keys)[2].warnings)
    assert "2 MW of sgens have no type and no column, and are taken for PV" in warnings and "in turn" in warnings


def test_a_verdict_names_the_check_that_failed():
    said = refutation({"violating_steps": 0, "replayed_steps": 24}, ["The loss cost is stated as 1 EUR."])
    assert said == "It does NOT hold in AC. The loss cost is stated as 1 EUR."


def test_a_run_keeps_its_inputs_and_draws_them():
    net = two_buses()
    pp.create_sgen(net, 1, 2, type="WP", name="hill")
    whole_run(study(net, {"town": day(3, h7=4)}, {"hill": FLAT, "closed": 0 * FLAT}), draws=True)
    assert Path("results/own/inputs/load.csv").read_text().splitlines()[8] == "2021-06-01 07:00:00+00:00,4.0"
    assert Path("results/own/inputs/generation_forecast.csv").read_text().startswith("time,hill\n")
    page = Path("results/own/report.html").read_text(encoding="utf-8")
    assert "Load, on a mean day" in page and "Measured generation, day by day" in page


@thorough
def test_a_day_whose_whole_demand_is_under_the_lowest_output_does_not_end_the_study():
    def with_lowest(mw, **keys):
        plant = [*unit(1)[:9], mw]
        network = matpower(bus=[bus(1, 3), bus(2, 1, 100)], gen=[plant], branch=[branch(1, 2)], gencost=prices(10))
        return study(
            network, {"town": [*FLAT, *FLAT * 0.3, *FLAT]}, year={"check": True}, schedule="without_storage", **keys
        )

    # 20 MW are left over for 24 hours, and the days around can use them.
    summary, _ = whole_run(with_lowest(50, storage={"round_trip_efficiency": 1}))
    assert summary["holds_in_ac"] and summary["energy_mwh"] == pytest.approx(480, rel=0.01)
    summary, warnings = whole_run(with_lowest(50, storage={"max_energy_mwh": 100}))
    assert not summary["holds_in_ac"] and summary["year_failing_days"] == 1
    assert "the whole day's demand on 1 of the measured days (2021-06-02)" in warnings
    summary, warnings = whole_run(with_lowest(25))
    assert summary["year_failing_days"] == 0 and "whole day's demand" not in warnings
