"""A field means what its format says."""

import numpy as np
import pandapower as pp
import pytest
from own_files import (
    FLAT,
    WIDE,
    branch,
    bus,
    day,
    device_mva,
    empty,
    matched,
    matpower,
    planned,
    prices,
    study,
    two_buses,
    unit,
)

from benchmarks.cases import changed

pytestmark = pytest.mark.slow

TWO_PLANTS = {"bus": [bus(1, 3), bus(2, 2, 150)], "gen": [unit(1), unit(2)], "gencost": prices(10, 90)}


def test_a_machine_base_is_no_rating():
    found = planned(
        study(
            matpower(**TWO_PLANTS | {"gen": [unit(2), unit(1)], "gencost": prices(10, 90)}, branch=[branch(1, 2)]),
            limits=WIDE,
        )
    )
    assert found.output_mva("G1").real == pytest.approx(150, abs=0.01)


@pytest.mark.parametrize(("ratings", "most_mva"), [(None, 100), ("current", 110)])
def test_matpowers_rating_is_an_apparent_power(ratings, most_mva):
    found = planned(study(matpower(**TWO_PLANTS, branch=[branch(1, 2, 100)]), limits=WIDE | {"ratings": ratings}))
    assert np.abs(found.output_mva("G1")) == pytest.approx(most_mva, abs=0.05)
    verdict = found.verdict()
    assert verdict.holds and verdict.figures["max_loading_percent"] == pytest.approx(100, abs=0.05)


def test_the_replay_refutes_an_apparent_power_over_the_rating():
    found = planned(study(matpower(**TWO_PLANTS, branch=[branch(1, 2, 100)]), limits=WIDE | {"ratings": "current"}))
    found.net.line["rated_by"] = "apparent_power"
    assert "is loaded to 110" in " ".join(found.verdict().findings)


def test_a_generator_on_a_pq_bus_is_a_plant_unless_a_column_has_its_name():
    case = matpower(
        **TWO_PLANTS
        | {"bus": [bus(1, 3), bus(2, 1, 150)], "gen": [unit(1), unit(2, 60, 20)], "gencost": prices(90, 10)},
        branch=[branch(1, 2)],
    )
    assert planned(study(case, limits=WIDE)).output_mva("G2").real == pytest.approx(60, abs=0.01)
    assert device_mva(study(case, generation={"G2": day(1, h3=2)}))["sgen G2"][2:4].tolist() == [10, 20]


def test_a_straight_cost_line_may_be_rounded():
    curve = [[1, 0, 0, 4, 40, 320, 41.333, 330.667, 42.667, 341.333, 90, 720]]
    case = matpower(bus=[bus(1, 3), bus(2, 1, 50)], gen=[unit(1, 90)], branch=[branch(1, 2)], gencost=curve)
    assert matched(study(case))[1].plants.cost_slopes[0] == pytest.approx([8, 8, 8], abs=0.01)


def test_a_negative_load_follows_its_column_or_else_the_loads():
    case = matpower(bus=[bus(1, 3), bus(2, 1, 5), bus(3, 1, -0.5)], gen=[unit(1)], branch=[branch(1, 2), branch(2, 3)])
    load = {"feeder": day(1, h3=2)}
    assert device_mva(study(case, load))["sgen 0"][2:5].tolist() == [0.25, 0.5, 0.25]
    assert device_mva(study(case, load, {"sgen 0": day(1, h4=5)}))["sgen 0"][2:5].tolist() == [0.1, 0.1, 0.5]


def test_an_unrated_transformer_keeps_the_power_factor_limit():
    buses = [bus(1, 3, kv=110, low=1, high=1), bus(2, 1, kv=20), bus(3, 1, 5, 10, kv=20)]
    branches = [branch(1, 2, r=0.01, x=0.4, ratio=1), branch(2, 3, r=0.01, x=0.02)]
    found = planned(
        study(matpower(bus=buses, gen=[unit(1)], branch=branches), limits=WIDE | {"substation_power_factor": 0.8})
    )
    assert np.cos(np.angle(found.output_mva("G1"))).min() == pytest.approx(0.8, abs=1e-3)
    assert found.verdict().holds
    found.case = changed(found.case, limits={"substation_power_factor": 0.9})
    assert "more than its power factor allows" in " ".join(found.verdict().findings)


def test_an_isolated_bus_takes_its_branches_with_it():
    charged = [2, 3, 1e-4, 0.01, 0.8, 0, 0, 0, 0, 0, 1, -360, 360]
    case = matpower(bus=[bus(1, 3), bus(2, 1, 5), bus(3, 4, 7)], gen=[unit(1)], branch=[branch(1, 2), charged])
    network = matched(study(case))[1]
    assert (len(network.branches), network.devices.p_mw.sum()) == (1, 5)


@pytest.mark.parametrize(("sent_mw", "at_from_mw", "at_to_mw"), [(40, -40, 37), (-40, 40, -39)])
def test_a_dc_line_is_a_fixed_transfer(sent_mw, at_from_mw, at_to_mw):
    """MATPOWER's loss is `1 + 0.05 * sent_mw`, whatever the direction."""
    link = [1, 2, 1, sent_mw, 0, 0, 0, 1, 1, -99, 99, -9, 9, "-Inf", "Inf", 1, 0.05]
    case = matpower(**TWO_PLANTS, branch=[branch(1, 2)], dcline=[link])
    found = planned(study(case, limits=WIDE, plants={"all": {"min_p_mw": 1}}))
    assert found.output_mva("dcline 0, from-end").real == pytest.approx(at_from_mw, abs=0.01)
    assert found.output_mva("dcline 0, to-end").real == pytest.approx(at_to_mw, abs=0.01)
    assert found.verdict().holds
    assert any("fixed transfer" in note for note in found.case.network.notes)


def test_the_columns_that_are_left_out_are_named():
    gen = [[*unit(1), 0, 300, -50, 50, -20, 20, 0, 0, 30, 0, 0]]
    case = matpower(bus=[bus(1, 3), bus(2, 1, 5)], gen=gen, branch=[[1, 2, 0, 0.1, 0, 9, 11, 12, 0, 0, 1, -30, 30]])
    notes = " ".join(matched(study(case))[1].notes)
    assert all(words in notes for words in ("ramp rates", "rateB"))


@pytest.mark.parametrize(
    ("lacking", "warned"),
    [({"tap_changer_type": None}, False), ({"tap_neutral": np.nan}, True), ({"tap_side": None}, True)],
)
def test_a_tap_counts_without_a_type_a_neutral_or_a_side(lacking, warned):
    net = empty()
    pp.create_ext_grid(net, pp.create_bus(net, 10))
    pp.create_load(net, pp.create_bus(net, 0.4), 0.001, name="town")
    pp.create_transformer(net, 0, 1, "0.25 MVA 10/0.4 kV")
    net.trafo = net.trafo.assign(**{"tap_pos": 2.0, "tap_step_percent": 1.5, "tap_changer_type": "Ratio"} | lacking)
    network = matched(study(net))[1]
    assert np.exp(network.start[1]) == pytest.approx(0.971, abs=5e-4)
    assert bool(network.warnings) == warned


def test_a_controllable_sgen_is_a_plant_with_its_cost():
    net = two_buses(152)
    pp.create_sgen(net, 1, 76, type="", controllable=True, min_p_mw=30.4, max_p_mw=76)
    pp.create_sgen(net, 1, 1, type="WP", controllable=True, name="hill")
    pp.create_poly_cost(net, 0, "sgen", 99)
    pp.create_poly_cost(net, 0, "ext_grid", 10)
    found = planned(study(net, generation={"hill": FLAT}))
    assert found.output_mva("sgen 0") == pytest.approx(30.4, abs=0.01)
    assert found.case.network.devices.kind.tolist() == ["load", "other"]
    assert found.verdict().holds and found.plan.operation.sites.empty


@pytest.mark.parametrize("momentary_mw", [-1, 0, 0.2])
def test_existing_storage_follows_its_column_at_its_rating(momentary_mw):
    net = two_buses()
    pp.create_storage(net, 1, momentary_mw, 4, sn_mva=1, name="battery")
    power = device_mva(study(net, generation={"battery": day(h2=3, h18=-6)}))["storage battery"]
    assert power[[2, 18]].tolist() == [0.5, -1]
    _, _network, profiles = matched(study(net))
    assert not profiles.device_mva()[:, 1].any()
    assert profiles.warnings == ["Existing storage with no column stands idle: storage battery."]


def test_asymmetric_loads_alone_follow_the_measurements():
    net = two_buses()
    net.load = net.load.iloc[:0]
    pp.create_asymmetric_load(net, 1, 1, 2, 3, q_b_mvar=1, name="town")
    _, network, profiles = matched(study(net, {"town": day(1, h1=2)}))
    assert profiles.device_mva()[:2, 0].tolist() == [3 + 0.5j, 6 + 1j]
    assert "balanced" in network.warnings[0]


@pytest.mark.parametrize("open_at", [[1], [0], [0, 1]])
def test_a_standby_transformer_stays_open_in_the_replay(open_at):
    net = empty()
    pp.create_buses(net, 3, [110, 20, 20])
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 1, 2, 1, 0.01, 0.01, 0, 2)
    pp.create_load(net, 2, 28, name="town")
    for _ in range(2):
        pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    for end in open_at:
        pp.create_switch(net, end, 1, "t", closed=False)
    verdict = planned(study(net, {"town": day(0.5, h18=1)}, limits=WIDE, storage={"candidates": [2]})).verdict()
    assert verdict.findings == []
    assert verdict.figures["max_loading_percent"] == pytest.approx(100, abs=0.05)


@pytest.mark.parametrize(("plant_mw", "substations"), [(0.05, 1), (20, 0)])
def test_a_small_plant_at_the_busbar_makes_no_power_station(plant_mw, substations):
    net = empty()
    pp.create_ext_grid(net, pp.create_bus(net, 110))
    pp.create_load(net, pp.create_bus(net, 20), 8, name="town")
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    pp.create_gen(net, 1, plant_mw)
    assert len(matched(study(net))[1].substations) == substations


def test_load_that_no_source_reaches_is_a_warning():
    net = two_buses()
    pp.create_load(net, pp.create_bus(net, 20), 3, name="island")
    assert "3 MW are in service, but no ext_grid or slack reaches them" in matched(study(net))[1].warnings[0]


def test_a_line_of_next_to_no_impedance_has_a_power_flow():
    case = matpower(
        bus=[bus(1, 3), bus(2, 1), bus(3, 1, 50, 9)], gen=[unit(1)], branch=[branch(1, 2, r=0, x=1e-11), branch(2, 3)]
    )
    assert planned(study(case, {"town": day(1, h3=2)})).verdict().findings == []
