"""The solver does not give up on an ordinary grid."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from marks import thorough
from own_files import WIDE, branch, bus, day, empty, matched, matpower, planned, prices, study, two_buses, unit

from ess_pipeline.errors import InputError
from ess_pipeline.planning.schedule import make_schedule
from ess_pipeline.study import Study

pytestmark = pytest.mark.slow


def random_mesh(seed, buses=16):
    """Gigawatts on congested 400 kV lines, with several plants at a bus and a stiff grid that would buy them all."""
    random, net = np.random.default_rng(seed), empty()
    pp.create_buses(net, buses, 400)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0), "ext_grid", 120)
    ends = [(at, (at + 1) % buses) for at in range(buses)] + [
        random.choice(buses, 2, replace=False) for _ in range(buses)
    ]
    pp.create_lines_from_parameters(
        net,
        *np.transpose(ends),
        random.integers(20, 120, len(ends)),
        0.015,
        0.15,
        20,
        random.choice([1, 2, 4, 6], len(ends)),
    )
    pp.create_loads(net, range(buses), load_mw := random.uniform(300, 4000, buses), 0.2 * load_mw)
    for at in np.repeat(range(1, buses), 3):
        most_mw = random.choice([20, 200, 1000, 3000])
        limits = {"min_p_mw": 0, "max_p_mw": most_mw, "min_q_mvar": -0.4 * most_mw, "max_q_mvar": 0.4 * most_mw}
        gen = pp.create_gen(net, at, min(most_mw, 1000), controllable=True, **limits)
        pp.create_poly_cost(
            net, gen, "gen", random.choice([0.01, 30, 60, 120]), cp2_eur_per_mw2=random.choice([0, 0.01, 0.1])
        )
    return net


@pytest.mark.parametrize("seed", range(4))
def test_a_random_mesh_gets_a_schedule(seed):
    keys = study(random_mesh(seed), {"town": 0.7 + 0.25 * np.sin(np.arange(24) / 4)})
    _, network, profiles = matched(keys)
    assert make_schedule(Study(**keys), network, profiles).steps.converged.all()


@thorough
def test_the_gb_network_gets_a_plan_that_holds():
    load = {"town": 0.7 + 0.25 * np.sin(np.arange(24) / 4)}
    assert planned(study(pn.GBreducednetwork(), load)).verdict().findings == []


def test_set_points_without_a_power_flow_are_only_a_bad_start():
    """The file leaves all 900 MW to the slack, behind a line that can carry half of that."""
    case = matpower(
        bus=[bus(1, 3), bus(2, 2, 900)],
        gen=[unit(1, 1000), unit(2, 1000)],
        branch=[branch(1, 2, 100, 0.02, 0.2)],
        gencost=prices(10, 90),
    )
    found = planned(study(case, limits=WIDE))
    assert np.abs(found.output_mva("G1")) == pytest.approx(100, abs=0.05)
    assert found.verdict().holds


def test_a_network_on_which_runpp_finds_only_collapsed_voltages_is_refused():
    with pytest.raises(InputError, match=r"collapses to 0\.00 pu at bus 10, even at 1 % of the load"):
        matched(study(pn.case11_iwamoto()))


def test_a_feeder_that_no_storage_can_mend_is_infeasible():
    """The cable is resistive, so reactive power helps little, and a flat load leaves no hour to charge in."""
    net = two_buses(1)
    net.line[["r_ohm_per_km", "x_ohm_per_km"]] = 50.0, 5.0
    plan = planned(study(net)).plan
    assert plan.status == "infeasible" and "bus 1 reaches 0.8" in plan.reason


def inflexible():
    net = two_buses(10)
    net.ext_grid = net.ext_grid.assign(
        controllable=True, min_p_mw=6.0, max_p_mw=50.0, min_q_mvar=-20.0, max_q_mvar=20.0
    )
    return net


def test_storage_takes_what_the_plants_lowest_output_leaves_over():
    storage = {"candidates": [1], "round_trip_efficiency": 1}
    found = planned(study(inflexible(), {"town": day(10, h11=5, h12=5)}, storage=storage))
    assert [found.total("energy_mwh"), found.total("converter_mva")] == pytest.approx([2, 1], abs=0.01)
    assert found.verdict().holds


def test_the_sizes_settle_at_once_where_cheap_converters_could_lose_a_surplus_in_reactive_power():
    storage = {"candidates": [0, 1], "round_trip_efficiency": 0.81, "reactive_loss_percent": 2}
    town, costs = day(10, **{f"h{hour}": 5 for hour in range(8, 16)}), {"converter_eur_per_kva": 5}
    found = planned(study(inflexible(), {"town": town}, storage=storage, costs=costs))
    assert [found.total("energy_mwh"), found.total("converter_mva")] == pytest.approx([8 * 0.9, 1], rel=0.02)
    assert len(found.plan.history) <= 6 and found.verdict().holds


def test_a_surplus_is_shared_by_the_plants_that_have_a_lowest_output_and_is_not_wasted():
    net = inflexible()
    net.line[["r_ohm_per_km", "x_ohm_per_km"]] = 0.4
    for name, lowest_mw in (("steam", 2), ("hydro", 0)):
        pp.create_gen(net, 1, 2, name=name, min_p_mw=lowest_mw, max_p_mw=9, min_q_mvar=-9, max_q_mvar=9)
    found = planned(study(net, {"town": day(10, h11=4)}))
    assert found.case.schedule.plant_mva.real[11] == pytest.approx([3, 1, 0], abs=0.02)
    assert found.total("converter_mva") == pytest.approx(4, abs=0.02)
    assert found.verdict().holds


def test_a_whole_days_surplus_is_beyond_storage_and_the_advice_works():
    keys = study(inflexible(), {"town": day(10, h11=20)})
    plan = planned(keys).plan
    assert plan.status == "infeasible" and "by up to 19 MWh" in plan.reason and "by over 0.826" in plan.reason
    assert planned(keys | {"plants": {"all": {"min_p_mw": 6 - 0.83}}}).verdict().holds


def test_curtailment_takes_it_too_and_without_either_the_reason_is_given():
    net = inflexible()
    pp.create_sgen(net, 1, 5, type="PV", name="roofs")
    keys = study(net, generation={"roofs": day(h11=1, h12=1)}, storage={"candidates": []})
    found = planned(keys | {"costs": {"curtailment_eur_per_mwh": 80}})
    assert found.plan.operation.curtailed_mw.sum() == pytest.approx(2, abs=0.01)
    assert found.verdict().holds
    assert "ext_grid 0 is 1 MW under its lowest output on 1 day" in planned(keys).plan.reason
