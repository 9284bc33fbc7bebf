"""Tap changers with steps and set-points, against plain pandapower and its own controller."""

from copy import deepcopy
from pathlib import Path

import numpy as np
import pandapower as pp
import pytest
from own_files import day, matched, planned, study, whole_run
from pandapower.control import ContinuousTapControl, DiscreteTapControl
from two_buses import empty

from benchmarks.tap_controller import replayed_with_a_controller
from ess_pipeline import InputError, read_results
from ess_pipeline.check import check_inputs
from ess_pipeline.files import read_json
from ess_pipeline.grid.uncontrolled import uncontrolled_state
from ess_pipeline.study.sweep import expand

pytestmark = pytest.mark.slow

STEPS = {"tap_side": "hv", "tap_neutral": 0, "tap_min": -9, "tap_max": 9, "tap_step_percent": 1.5, "tap_pos": 0}
FOR_THE_LIMITS = {"costs": {"reserve_eur_per_mwh": 0}, "storage": {"round_trip_efficiency": 0.85}}
LOAD = 2 + 6 * np.exp(-((np.arange(24) - 18) ** 2) / 12)
SUN = 8 * np.exp(-((np.arange(24) - 12) ** 2) / 10)


def substation(*units, km=10, setpoint_pu=None):
    """A town on one feeder and a solar park on another. Each of `units` is how a transformer's tap differs."""
    net = empty()
    hv, (mv, town, park) = pp.create_bus(net, 110, name="Main"), pp.create_buses(net, 3, 20)
    pp.create_ext_grid(net, hv)
    for own in units or [{}]:
        pp.create_transformer_from_parameters(
            net, hv, mv, 16, 110, 20, 0.4, 12, 0, 0, **STEPS | {"tap_changer_type": "Ratio"} | own
        )
    for end in (town, park):
        pp.create_line_from_parameters(net, mv, end, km, 0.3, 0.2, 0, 1)
    pp.create_load(net, town, 1, 0.3, name="town")
    pp.create_sgen(net, park, 1, name="park", type="PV")
    if setpoint_pu:
        net.trafo[["autoTap", "autoTapSide", "autoTapSetp"]] = [1, "lv", setpoint_pu]
    return net


def keys_of(net, load=LOAD, sun=SUN, **keys):
    return study(net, {"town": load}, {"park": sun}, "mw", **FOR_THE_LIMITS | keys)


def busbar_pu(keys, bus=1):
    """With nothing built."""
    _, network, profiles = matched(keys)
    return np.exp(uncontrolled_state(network, profiles, forecast=False)[0][:, network.buses.node[bus]])


def nearest_by_trying(net, setpoint_pu, hour, bus=1, unit=0):
    net, found = deepcopy(net), []
    net.load.loc[0, ["p_mw", "q_mvar"]], net.sgen.loc[0, "p_mw"] = np.array([1, 0.3]) * LOAD[hour], SUN[hour]
    for position in range(-4, 5):
        net.trafo.loc[unit, "tap_pos"] = position
        pp.runpp(net, numba=False)
        found.append(net.res_bus.vm_pu[bus])
    return min(found, key=lambda each: abs(each - setpoint_pu))


@pytest.mark.parametrize("unit", [{}, {"tap_side": "lv"}, {"tap_step_percent": -1.25, "tap_neutral": 1}])
def test_a_tap_changer_takes_the_step_nearest_to_its_set_point(unit):
    net = substation(unit, setpoint_pu=1.01)
    expected = [nearest_by_trying(net, 1.01, hour) for hour in (12, 18)]
    assert busbar_pu(keys_of(net))[[12, 18]] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    "control",
    [
        lambda net: ContinuousTapControl(net, 0, 1.02),
        lambda net: DiscreteTapControl(net, 0, 1.011, 1.029),
        lambda net: DiscreteTapControl.from_tap_step_percent(net, [0, 1], 1.02),
        lambda net: [ContinuousTapControl(net, 1, 1.02), ContinuousTapControl(net, 0, 0.97, in_service=False)],
    ],
)
def test_a_controllers_set_point_is_read_and_units_in_parallel_follow_it(control):
    control(net := substation({}, {}))
    network = matched(keys_of(net))[1]
    assert (list(network.taps.setpoint_pu), list(network.tap_units.tap)) == ([pytest.approx(1.02)], [0, 0])
    assert not network.warnings


def test_a_wide_dead_band_is_a_warning():
    DiscreteTapControl(net := substation(), 0, 0.98, 1.04)
    assert "drift from 0.98 to 1.04 pu" in matched(keys_of(net))[1].warnings[0]


@pytest.mark.parametrize(("asked", "held"), [(None, 1.01), (1.03, 1.03), ({"Main": 1.03}, 1.03), ("free", np.nan)])
def test_the_study_goes_before_the_file(asked, held):
    network = matched(keys_of(substation(setpoint_pu=1.01), taps={"setpoint_pu": asked}))[1]
    assert list(network.taps.setpoint_pu) == [pytest.approx(held, nan_ok=True)]


def test_a_tap_changer_outside_a_substation_follows_its_set_point_behind_another():
    net = substation(setpoint_pu=1.0)
    house = pp.create_bus(net, 0.4)
    pp.create_transformer_from_parameters(net, 2, house, 0.6, 20, 0.4, 1, 4, 0, 0, **STEPS | {"tap_step_percent": 2.5})
    ContinuousTapControl(net, 1, 1.0)
    pp.create_load(net, house, 0.01, profile="town")
    keys = keys_of(net)
    assert busbar_pu(keys, 2).min() < 0.94
    assert np.abs(busbar_pu(keys, house) - 1).max() < 0.0135


@pytest.mark.parametrize(
    ("net", "taps", "said"),
    [
        (substation(), 1.07, "taps.setpoint_pu: the set-point of Main, 1.07 pu, is outside .* 0.95 to 1.05"),
        (substation(setpoint_pu=1.06), None, "grid.json: the set-point of Main.*Give another as taps.setpoint_pu"),
        (substation(setpoint_pu=20.5), None, "transformer 0: autoTap is set, but autoTapSetp is no voltage in pu"),
        (substation(), {"Mian": 1.0}, 'no substation "Mian" has a tap that moves. These do: Main'),
        (substation({"tap_min": 0, "tap_max": 0}), 1.0, "no tap could hold it"),
        (substation({"tap_min": 5, "tap_max": -5}), None, "trafo 0: tap_min is above tap_max"),
        (substation({"tap_step_percent": 15}), None, "trafo 0: tap_step_percent leaves no turns"),
        (substation(), 102, "taps.setpoint_pu: should be"),
    ],
)
def test_check_refuses_an_impossible_set_point(net, taps, said):
    with pytest.raises(InputError, match=said):
        check_inputs(expand(keys_of(net, taps={"setpoint_pu": taps})))


@pytest.mark.parametrize("setpoint_pu", [None, 1.0])
def test_units_with_other_steps_move_together_in_whole_steps(setpoint_pu):
    own = planned(keys_of(substation({}, {"tap_step_percent": 1.25}, km=14), taps={"setpoint_pu": setpoint_pu}))
    verdict = own.verdict()
    assert verdict.holds and verdict.figures["max_tap_fraction_pu"] == 0 and own.total("converter_mva") > 0.1


def test_without_tap_data_the_set_point_is_held_exactly_up_to_the_end_of_the_range():
    net = substation({"tap_min": np.nan, "tap_max": np.nan}, km=8)
    own = planned(keys_of(net, taps={"setpoint_pu": 1.02}, limits={"tap_range": 0.03}))
    voltage_pu = np.exp(own.plan.operation.state[:, own.case.network.buses.node[1]])
    assert voltage_pu[3] == pytest.approx(1.02, abs=1e-5) and voltage_pu[18] < 1.018
    assert own.verdict().holds and own.total("converter_mva") > 0.1


def test_the_plan_holds_with_pandapowers_controller_also_after_an_outage_and_names_a_better_set_point():
    net = substation({}, {}, km=7, setpoint_pu=1.035)
    summary, _ = whole_run(keys_of(net, security={"outages": "transformers", "curtail_pv": False}), draws=True)
    results = read_results("results/own")
    assert summary["holds_in_ac"] and summary["converter_mva"] > 0.5
    for folder in ("", "outages/"):
        voltage_pu = replayed_with_a_controller(results, 1.035, {(0, step) for step in range(9, 21)}, folder)
        assert voltage_pu.max(axis=None) == pytest.approx(1.05, abs=1e-4)
    (advice,) = read_json(results.folder / "details.json")["better_set_points"]
    assert advice in summary["message"] and advice in results.report.read_text(encoding="utf-8")

    better_pu = float(advice.split()[4])
    assert not planned(keys_of(net, taps={"setpoint_pu": better_pu})).total("converter_mva")


def test_the_report_says_how_many_steps_central_control_takes():
    summary, _ = whole_run(keys_of(substation(), day(2, h18=8), day(h12=8)), draws=True)
    positions = read_results("results/own").table("setpoints").query("column == 'tap_pos'").value.to_numpy()
    steps = np.abs(positions - np.roll(positions, 1)).sum()
    page = Path("results/own/report.html").read_text(encoding="utf-8")
    assert summary["holds_in_ac"] and steps > 0 and (positions % 1 == 0).all()
    assert "needs central control of the taps at Main" in page and f"That is {steps:g} steps a day" in page


def test_a_battery_gives_no_mvar_that_would_move_the_tap_against_it():
    """The busbar is under 0.001 pu short of the next position, at which the line's current is 1.5 % higher."""
    net = substation(km=2)
    net.line.loc[0, "max_i_ka"], net.trafo["tap_pos"] = 0.292, -3
    net.load.loc[0, ["p_mw", "q_mvar"]], net.sgen["p_mw"] = (10, 3), 0
    pp.runpp(net, numba=False)
    setpoint_pu = float(net.res_bus.vm_pu[1]) - 0.0075
    while net.res_line.loading_percent[0] > 100:
        net.load["p_mw"] -= 0.01
        pp.runpp(net, numba=False)
    needed_mw, net.load["p_mw"], net.sgen["p_mw"] = 10 - net.load.p_mw[0], 10, 1
    keys = keys_of(net, day(4, h18=10), day(h12=1), taps={"setpoint_pu": setpoint_pu})
    costs = {"reserve_eur_per_mwh": 0, "converter_eur_per_kva": 300, "energy_eur_per_kwh": 250}
    plan = planned(keys | {"storage": keys["storage"] | {"candidates": [2]}, "costs": costs})
    assert 0.2 < needed_mw < 0.6 and plan.total("converter_mva") == pytest.approx(needed_mw, abs=0.01)
