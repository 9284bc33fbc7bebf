"""What a column's numbers are, and which column an element follows."""

import json
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from own_files import FLAT, day, device_mva, matched, planned, series, study, two_buses

from ess_pipeline.errors import InputError
from ess_pipeline.study.validate import validate_study

pytestmark = pytest.mark.slow

SIMBENCH = {
    "farm_pload": day(0.2, h9=0.3),
    "farm_qload": day(0, h9=0.1),
    "shop_pload": day(0.1, h9=0.4),
    "shop_qload": day(0),
}


def farm_and_shop():
    net = two_buses(1, q_mvar=0.5, name=None, profile="farm")
    pp.create_load(net, 1, 1, 0.5, profile="shop")
    return net


def test_per_unit_columns_are_taken_at_their_scale_with_their_own_reactive_power():
    power = device_mva(study(farm_and_shop(), SIMBENCH, values="per_unit"))
    assert power.iloc[9].tolist() == pytest.approx([0.3 + 0.05j, 0.4])
    assert planned(study(farm_and_shop(), SIMBENCH, values="per_unit")).verdict().holds


def test_as_shapes_they_are_stretched_with_a_warning():
    _, _network, profiles = matched(study(farm_and_shop(), SIMBENCH))
    assert profiles.device_mva()[0].tolist() == pytest.approx([2 / 3 * (1 + 0.5j), 0.25 + 0.125j])
    assert "set data.load.values to per_unit" in profiles.warnings[0]


@pytest.mark.parametrize(
    ("values", "number", "step"),
    [("mw", 6, 1), ("kw", 6e3, 4), ("w", 6e6, 1), ("mwh", 6, 1), ("kwh", 1500, 4), ("wh", 3e6, 2)],
)
def test_measured_power_is_shared_by_p_mw_and_grows(values, number, step):
    net = two_buses(1, q_mvar=0.5)
    pp.create_load(net, 1, 2, profile="town")
    keys = study(net, growth={"demand": 1.5}, values=values)
    keys["data"]["load"] = series("fine", {"town": np.full(24 * step, number)}, f"{60 // step}min", values=values)
    keys["data"]["load_forecast"] = series("hourly", {"town": FLAT * number * (step if values.endswith("h") else 1)})
    _, _network, profiles = matched(keys)
    for forecast in (False, True):
        assert profiles.device_mva(forecast)[5].tolist() == pytest.approx([3 + 1.5j, 6])
    assert profiles.warnings == []


def test_measured_power_needs_no_p_mw_and_sizes_the_battery():
    net = two_buses(0)
    net.line["max_i_ka"] = 10 / 20 / 3**0.5
    storage = {"round_trip_efficiency": 1, "candidates": [1]}
    found = planned(study(net, {"town": day(5e3, h18=12e3)}, values="kw", storage=storage))
    assert found.total("energy_mwh") == pytest.approx(2, abs=0.01)
    assert found.verdict().holds


@pytest.mark.parametrize(
    ("header", "peak", "warned"),
    [("town [kW]", 4500, False), ("town [kW]", 500, True), ("town_MW", 50, True), ("town W", 500, False)],
)
def test_a_shape_far_from_its_headers_unit_is_a_warning(header, peak, warned):
    warnings = matched(study(two_buses(5), {header: FLAT * peak}))[2].warnings
    assert any("is scaled to 5 MW" in warning for warning in warnings) == warned


@pytest.mark.parametrize(("header", "number"), [("town [kVA]", 1e4), ("town_MVA", 10), ("town [GW]", 0.008)])
def test_a_header_may_give_apparent_power_or_gigawatts(header, number):
    assert device_mva(study(two_buses(4, q_mvar=3), {header: FLAT * number}, values=None)).iloc[0, 0] == pytest.approx(
        8 + 6j
    )


def test_a_meter_with_the_other_sign_is_a_warning():
    assert "Is the sign right?" in matched(study(two_buses(5), {"town": FLAT * -5}, values="mw"))[2].warnings[0]


def test_measured_power_far_from_p_mw_is_a_warning():
    assert "5e+03 MW, where p_mw is 5" in matched(study(two_buses(5), {"town": FLAT * 5e3}, values="mw"))[2].warnings[0]


@pytest.mark.parametrize("create", [pp.create_load, pp.create_sgen])
def test_a_profile_that_finds_no_column_is_an_error(create):
    net = two_buses()
    create(net, 1, 1, profile="H0")
    with pytest.raises(InputError, match="no column for the profile H0"):
        matched(study(net))


def test_no_load_follows_a_reactive_column():
    net = two_buses(1, name=None)
    pp.create_load(net, 1, 1)
    assert device_mva(study(net, {"Feeder P": day(1, h1=2), "Feeder Q": day(1, h0=4)})).iloc[0].tolist() == [0.5, 0.5]
    with pytest.raises(InputError, match="farm_qload, which is reactive power"):
        matched(study(two_buses(profile="farm_qload"), SIMBENCH))


def test_only_meters_have_values():
    keys = study(two_buses())
    keys["data"]["load_forecast"]["values"] = "kw"
    with pytest.raises(InputError, match=r"load_forecast\.values: only load and generation"):
        validate_study(keys)


def simbench_file():
    """Over the night on which Germany's clocks go back. As in SimBench, storage and generation share a name."""
    net = farm_and_shop()
    pp.create_sgen(net, 1, 2, type="lv_RES", profile="village")
    pp.create_storage(net, 1, -0.5, 1, sn_mva=0.6, profile="village")
    time = pd.date_range("2016-10-29", "2016-10-31", freq="15min", tz="Europe/Berlin", inclusive="left")
    tables = {
        "load": {name: values[9] for name, values in SIMBENCH.items()},
        "renewables": {"village": 0.25, "unused": 0.0},
        "powerplants": {},
        "storage": {"village": 0.4},
    }
    net["profiles"] = {
        name: pd.DataFrame({"time": time.strftime("%d.%m.%Y %H:%M"), **own}) for name, own in tables.items()
    }
    return study(net, site={"latitude": 52, "longitude": 10, "timezone": "Europe/Berlin"})


def test_a_simbench_file_says_how_to_run_on_its_own_profiles_and_does():
    keys = simbench_file()
    with pytest.raises(InputError, match=r"that file as data\.generation too(.|\n)*that file as data\.load too"):
        matched(keys)
    power = device_mva(keys | {"data": {"load": "grid.json", "generation": "grid.json"}})
    assert len(power) == 49 * 4
    assert power.iloc[3 * 4].to_dict() == pytest.approx(
        {"load 0": 0.3 + 0.05j, "load 1": 0.4, "storage 0": -0.2, "sgen 0": 0.5}
    )


def test_other_json_is_no_time_series():
    Path("load.json").write_text(json.dumps({"time": [1, 2]}))
    with pytest.raises(InputError, match="export it as CSV"):
        matched(study(two_buses(), data={"load": "load.json"}))
