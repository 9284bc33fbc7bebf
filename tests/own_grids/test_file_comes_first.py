"""What the user's files state goes before the paper's assumptions. Each answer is worked by hand."""

import json

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from own_files import (
    FLAT,
    branch,
    bus,
    day,
    device_mva,
    matched,
    matpower,
    planned,
    prices,
    series,
    study,
    two_buses,
    unit,
)

from ess_pipeline import InputError
from ess_pipeline.grid.build import build_network
from ess_pipeline.model.in_force import voltage_range
from ess_pipeline.study import Study

pytestmark = pytest.mark.slow

IDEAL = {"storage": {"round_trip_efficiency": 1, "candidates": [1]}, "costs": {"reserve_eur_per_mwh": 0}}
PEAK = {"town [MW]": day(5, h18=12, h19=12)}


def sizes(keys):
    found = planned(keys)
    assert found.verdict().holds, found.verdict().findings
    return pytest.approx([found.total("energy_mwh"), found.total("converter_mva")], rel=0.01, abs=0.01)


@pytest.mark.parametrize(
    ("load", "column", "step", "peak_mw"),
    [
        ({}, "town [MW]", "h", 12),
        ({}, "town_kWh", "15min", 0.048),
        ({}, "town", "h", 5),
        ({"name": "other"}, "town [MW]", "h", 5),
        ({"name": "other", "profile": "town"}, "town [MW]", "h", 12),
        ({"name": "other", "profile": "town"}, "town [W]", "h", 5),
    ],
    ids=["named", "energy per step", "no unit", "taken in turn", "its own profile", "a standard profile"],
)
def test_a_named_column_with_a_unit_is_as_measured(load, column, step, peak_mw):
    values = np.repeat(day(5, h18=12), 4 if step == "15min" else 1)
    keys = study(two_buses(**load)) | {"data": {"load": series("meter", {column: values}, step)}}
    assert device_mva(keys).to_numpy().real.max() == pytest.approx(peak_mw)


def test_a_profile_that_several_loads_share_stays_a_shape():
    net = two_buses(name="a", profile="town")
    pp.create_load(net, 1, 20, profile="town")
    assert device_mva(study(net, PEAK, values=None)).to_numpy().real.max(axis=0) == pytest.approx([5, 20])


def test_an_hourly_forecast_of_quarter_hourly_energy_has_the_same_power():
    data = {
        "load": series("meter", {"town [kWh]": np.repeat(250 * day(1, h18=3), 4)}, "15min"),
        "load_forecast": series("forecast", {"town [kWh]": 1000 * day(1, h18=2)}),
    }
    _, _network, profiles = matched(study(two_buses()) | {"data": data})
    assert [profiles.device_mva(forecast)[18 * 4, 0] for forecast in (False, True)] == pytest.approx([3, 2])


@pytest.mark.parametrize(
    ("limits", "band"),
    [
        ({}, [[0.95, 1.05], [0.9, 1.08]]),
        ({"voltage_max_pu": 1.03}, [[0.95, 1.03], [0.9, 1.03]]),
        ({"levels": [{"vn_kv": 20, "voltage_min_pu": 0.97, "voltage_max_pu": 1.02}]}, [[0.97, 1.02]] * 2),
        ({"voltage_min_pu": 0.96, "network_voltages": True}, [[0.96, 1.05], [0.9, 1.08]]),
        ({"network_voltages": False}, [[0.95, 1.05]] * 2),
    ],
)
def test_each_side_of_the_band_is_the_studys_or_else_the_files(limits, band):
    net = two_buses()
    net.bus[["min_vm_pu", "max_vm_pu"]] = [[0, 2], [0.9, 1.08]]
    given = Study(**study(net, limits=limits))
    assert voltage_range(build_network(given)[1].buses, given.limits).to_numpy().tolist() == band


def test_the_papers_limits_are_the_benchmarks_alone():
    assert Study().limits.substation_power_factor == 0.8 and Study().limits.voltage_min_pu == 0.95
    assert Study(limits={"substation_power_factor": None}).limits.substation_power_factor is None
    assert Study(grid={"network": "own.json"}).limits.substation_power_factor is None


def test_a_stiff_grids_import_limit_is_kept():
    net = two_buses()
    net.ext_grid["max_p_mw"] = 10.0
    assert sizes(study(net, PEAK, values=None, **IDEAL)) == [4, 2]
    assert sizes(study(net, PEAK, values=None, plants={"ext_grid 0": {"max_p_mw": 11}}, **IDEAL)) == [2, 1]


def test_an_import_limit_under_the_mean_demand_is_named_at_once():
    net = two_buses(12)
    net.ext_grid["max_p_mw"] = 10.0
    plan = planned(study(net)).plan
    assert plan.status == "infeasible" and plan.history.empty
    assert plan.reason.startswith("The net demand is 12 MW on average, but the max_p_mw of")


def test_a_stiff_grids_export_and_reactive_limits_are_kept():
    net = two_buses(5, q_mvar=3)
    pp.create_sgen(net, 1, 9, name="farm", type="WP")
    net.ext_grid[["min_p_mw", "max_q_mvar"]] = [[-1.0, 2.0]]
    assert sizes(study(net, generation={"farm": day(h12=1)}, **IDEAL)) == [3, np.hypot(3, 1)]


def test_limits_that_are_all_zero_are_none():
    net = two_buses()
    net.ext_grid[["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]] = 0.0
    assert sizes(study(net, **IDEAL)) == [0, 0]


def test_a_switchs_rating_limits_its_line():
    net = two_buses()
    pp.create_switch(net, 0, 0, "l", in_ka=10 / 20 / 3**0.5)
    assert sizes(study(net, PEAK, values=None, **IDEAL)) == [4, 2]


def test_a_loading_limit_given_as_a_share_is_refused():
    net = two_buses()
    net.line["max_loading_percent"] = 0.7
    with pytest.raises(InputError, match="For 70 %, write 70"):
        matched(study(net))


@pytest.mark.parametrize("ends", [(1, 2), (2, 1)])
def test_a_branchs_angle_is_kept_and_a_plan_beyond_it_is_refuted(ends):
    """Across x = 0.1 pu between voltages of 1 pu, 5 degrees carry 87.2 MW. The dear plant makes the rest."""
    case = matpower(
        bus=[bus(1, 3, low=1, high=1), bus(2, 2, 150, low=1, high=1)],
        gen=[unit(1), unit(2)],
        branch=[branch(*ends, r=1e-6, x=0.1, angle=5)],
        gencost=prices(10, 90),
    )
    found = planned(study(case, storage={"candidates": []}))
    assert found.output_mva("G1").real == pytest.approx(1000 * np.sin(np.radians(5)), abs=0.2)
    assert found.verdict().holds
    found.net.line[["min_angle_degree", "max_angle_degree"]] = [[-4.9, 4.9]]
    assert "0.10 beyond its limit" in found.verdict().findings[0]


def test_a_capability_curve_is_kept_and_a_plan_beyond_it_is_refuted():
    """At 60 MW the curve allows 100 - 60 = 40 Mvar. The load takes 50."""
    curved = [*unit(1), 0, 100, -100, 100, 0, 0]
    case = matpower(bus=[bus(1, 3), bus(2, 1, 60, 50)], gen=[curved], branch=[branch(1, 2, r=1e-6, x=1e-5)])
    found = planned(study(case, **IDEAL))
    assert found.total("converter_mva") == pytest.approx(10, rel=0.01) and found.verdict().holds
    found.net.ext_grid["capability_curve"] = json.dumps([[0, -100, 90], [90, 0, 0]])
    assert "Mvar beyond its limit" in found.verdict().findings[0]


def test_pandapowers_capability_curve_arrives():
    net = two_buses()
    pp.create_gen(net, 1, 1, reactive_capability_curve=True, id_q_capability_characteristic=3)
    points = {"id_q_capability_curve": 3, "p_mw": [2, 0], "q_min_mvar": [-1, -2], "q_max_mvar": [1, 3]}
    net["q_capability_curve_table"] = pd.DataFrame(points)
    assert json.loads(matched(study(net))[1].plants.capability_curve.iloc[1]) == [[0, -2, 3], [2, -1, 1]]


def test_a_gen_that_is_not_controllable_keeps_its_output():
    net = two_buses()
    net.ext_grid["max_p_mw"] = 9.0
    pp.create_gen(net, 1, 1, max_p_mw=5, controllable=False, name="chp")
    assert sizes(study(net, PEAK, values=None, **IDEAL)) == [4, 2]
    assert sizes(study(net, PEAK, values=None, plants={"chp": {"max_p_mw": 5}}, **IDEAL)) == [0, 0]


@pytest.mark.parametrize(("gen", "column"), [({"type": "wind"}, "gen 0"), ({"name": "mill"}, "mill")])
def test_a_gen_follows_its_column_up_to_its_rating(gen, column):
    net = two_buses()
    pp.create_gen(net, 1, 0, max_p_mw=8, **gen)
    power = device_mva(study(net, generation={column: day(h3=1, h4=2)})).to_numpy().real
    assert power[:, 1] == pytest.approx(day(h3=4, h4=8))


def test_a_pv_gen_follows_the_weather_and_cannot_be_the_slack():
    net = two_buses()
    pp.create_gen(net, 1, 8, type="PV")
    with pytest.raises(InputError, match=r"data\.weather is needed, or a column in data\.generation, for gen 0"):
        matched(study(net))
    net.gen["slack"] = True
    with pytest.raises(InputError, match="cannot be the slack"):
        matched(study(net))


def test_no_forecast_of_generation_exceeds_the_rating():
    net = two_buses()
    pp.create_sgen(net, 1, 10, name="farm", type="WP")
    output = np.repeat([10, 0, 10, 10, 0, 0, 10, 1, 10, 10], 24) * 1.0
    data = {"load": series("town", {"town": np.tile(FLAT, 10)}), "generation": series("farm", {"farm [MW]": output})}
    for given in ({}, {"generation_forecast": series("given", {"farm [MW]": 1.4 * output})}):
        _, _network, profiles = matched(study(net) | {"data": data | given})
        assert profiles.device_mva(forecast=True).real[:, 1].max() == pytest.approx(10)


def test_pv_beside_curtailed_wind_keeps_its_power_factor():
    net = two_buses(1, q_mvar=3)
    net.ext_grid["min_p_mw"] = -3.0
    pp.create_sgen(net, 1, 4, name="sun", type="PV")
    pp.create_sgen(net, 1, 4, name="farm", type="WP")
    pp.create_sgen(net, 0, 1, name="river", type="hydro")
    columns = {"sun": day(h12=1), "farm": day(h12=1), "river": day(h3=1)}
    costs = {"curtailment_eur_per_mwh": 20, "reserve_eur_per_mwh": 0, "losses_eur_per_mwh": 50}
    found = planned(study(net, generation=columns, costs=costs, pv={"power_factor": 0.9}, storage={"candidates": []}))
    assert found.plan.operation.curtailed_mw.sum(axis=1) == pytest.approx(day(h12=4), abs=0.01)
    assert found.verdict().holds, found.verdict().findings
