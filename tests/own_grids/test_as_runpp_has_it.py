"""Line temperature, voltage-dependent loads, tap tables and emergency ratings, against plain pandapower."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from marks import some_in_ci
from own_files import WIDE, branch, bus, day, matched, matpower, planned, study, unit, whole_run
from two_buses import empty

from ess_pipeline import InputError
from ess_pipeline.grid.uncontrolled import uncontrolled_state

pytestmark = pytest.mark.slow

FOR_THE_LIMITS = {"costs": {"reserve_eur_per_mwh": 0}, "storage": {"candidates": "all"}}
DEPENDENT = {"const_z_p_percent": 60, "const_i_p_percent": 30, "const_z_q_percent": 100}


def feeder(options=None, **load):
    net = empty()
    pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 12, 0.3, 0.2, 0, 1, alpha=0.004, temperature_degree_celsius=80)
    pp.create_load(net, 1, 8, 2, name="town", **load)
    pp.set_user_pf_options(net, **options or {})
    return net


@pytest.mark.parametrize(
    ("options", "load"),
    [({"consider_line_temperature": True}, {}), ({}, DEPENDENT), ({"voltage_depend_loads": False}, DEPENDENT)],
)
def test_the_voltage_is_that_of_runpp_with_the_files_options(options, load):
    _, network, profiles = matched(study(net := feeder(options, **load)))
    pp.runpp(net, numba=False, max_iteration=50)
    ours_pu = np.exp(uncontrolled_state(network, profiles, forecast=False)[0][0, network.buses.node[1]])
    assert ours_pu == pytest.approx(net.res_bus.vm_pu[1], abs=1e-5)


def test_a_battery_beside_a_voltage_dependent_load_does_not_share_its_dependence():
    """It must take the overload off the line, whatever the voltage."""
    net = feeder(**DEPENDENT)
    net.load.q_mvar, net.line.max_i_ka = 0.0, 0.15
    found = planned(study(net, {"town": day(0.3, h18=1)}, limits=WIDE, **FOR_THE_LIMITS))
    voltage_pu = np.exp(found.plan.operation.state[18, found.case.network.buses.node[1]])
    needed_mw = 8 * (0.1 + 0.3 * voltage_pu + 0.6 * voltage_pu**2) - 3**0.5 * 0.15 * 20 * voltage_pu
    assert list(found.plan.operation.sites.bus) == [1] and found.verdict().holds
    assert found.total("converter_mva") == pytest.approx(needed_mw, rel=0.005)


def tabled(net):
    net.trafo[["tap_dependency_table", "id_characteristic_table", "tap_pos"]] = [True, 0, 3]
    row = {"id_characteristic": 0, "voltage_ratio": 1.0, "angle_deg": 0.0, "vk_percent": 12.0, "vkr_percent": 0.3}
    net["trafo_characteristic_table"] = pd.DataFrame([row | {"step": step} for step in (-1, 0, 1)])


def shifted_at_its_star_point(net):
    pp.create_transformer3w(net, 2, 0, pp.create_bus(net, 10), "63/25/38 MVA 110/20/10 kV", tap_at_star_point=True)
    net.trafo3w[["tap_changer_type", "tap_step_degree", "tap_step_percent"]] = ["Ideal", 2.0, np.nan]


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (tabled, r"trafo 0: tap_pos is no step of its trafo_characteristic_table \(found 3\)"),
        (shifted_at_its_star_point, "trafo3w 0: tap_changer_type is Ideal, which pandapower cannot solve at the star"),
        (
            lambda net: net.trafo.update({"tap_changer_type": ["Ideal"], "tap_step_degree": [1.0]}),
            "trafo 0: .*with both",
        ),
        (lambda net: pp.set_user_pf_options(net, tdpf=True), "tdpf"),
        (lambda net: net.load.update({"const_z_q_percent": [120.0]}), "load 0: const_z_q_percent and"),
    ],
)
def test_what_pandapower_would_get_wrong_is_refused_by_name(spoil, said):
    net = feeder()
    pp.create_transformer(net, pp.create_bus(net, 110), 0, "25 MVA 110/20 kV")
    spoil(net)
    with pytest.raises(InputError, match=said):
        matched(study(net))


@pytest.mark.parametrize(
    ("keys", "needed_mw"),
    some_in_ci(
        [({}, 3), ({"security": {"max_loading_percent": 110}}, 4), ({"limits": {"max_loading_percent": 100}}, 5)], 0
    ),
)
def test_rate_b_is_the_limit_after_an_outage_unless_the_study_gives_one(keys, needed_mw):
    circuit = branch(1, 2, 10)
    circuit[6] = 12
    case = matpower(bus=[bus(1, 3), bus(2, 1, 15)], gen=[unit(1)], branch=[circuit, circuit])
    security = {"outages": "all"} | keys.get("security", {})
    summary, _ = whole_run(study(case, {"town": day(0.3, h18=1)}, **FOR_THE_LIMITS | keys | {"security": security}))
    assert summary["holds_in_ac"] and summary["converter_mva"] == pytest.approx(needed_mw, rel=0.01)
