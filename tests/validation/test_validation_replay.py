"""The replay solves many hours in one run, and must still equal plain `runpp` of each."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower import networks

from ess_pipeline.validation.plan import BALANCE, SETPOINTS, read_plan
from ess_pipeline.validation.replay import replay

STEPS = 3


def awkward():
    """Plants that share a bus, a second slack, a dead bus, and elements out of service."""
    net = networks.case14()
    net.trafo["tap_dependency_table"] = False
    pp.create_gen(net, net.gen.bus[0], 5, vm_pu=net.gen.vm_pu[0], min_q_mvar=-5, max_q_mvar=9)
    pp.create_gen(net, net.ext_grid.bus[0], 5, vm_pu=net.ext_grid.vm_pu[0])
    pp.create_gen(net, 9, 5, in_service=False)
    pp.create_ext_grid(net, 12, 1.05, -15)
    pp.create_load(net, pp.create_bus(net, 20, index=40), 1)
    pp.create_storage(net, 4, 1, 1)
    pp.create_motor(net, 4, 1, 0.9)
    net.line.loc[3, "in_service"] = False
    return net


def with_dcline():
    net = networks.case9()
    pp.create_dcline(net, 4, 6, 10, 1, 0.1, 1, 1)
    return net


def scrambled(seed):
    """Every kind of element and switch, of which some are switched over or put out of service."""
    net, random = networks.example_multivoltage(), np.random.default_rng(seed)
    medium = net.bus.index[net.bus.vn_kv == 10]
    for create, *values in (
        (pp.create_storage, 0.1, 1),
        (pp.create_motor, 0.1, 0.9),
        (pp.create_ward, 0.1, 0.1, 0.1, 0.1),
        (pp.create_asymmetric_load, 0.1),
        (pp.create_asymmetric_sgen, 0.05),
        (pp.create_gen, 0.1),
    ):
        create(net, random.choice(medium), *values)
    net.switch.loc[random.choice(net.switch.index[net.switch.et == "b"], 2), "z_ohm"] = 0.05
    for element, mark in (("trafo", "t"), ("trafo3w", "t3")):
        spare = net[element].index.max() + 1
        net[element] = pd.concat([net[element], net[element].tail(1).set_axis([spare])])
        for end in net[element].filter(like="_bus").loc[spare]:
            pp.create_switch(net, end, spare, mark, closed=seed % 2 or random.random() < 0.5)
    flipped = random.choice(net.switch.index[net.switch.et.isin(["b", "l"])][30:], 3)
    net.switch.loc[flipped, "closed"] = ~net.switch.closed[flipped]
    for element in random.choice(["line", "trafo", "trafo3w", "load", "sgen", "gen", "xward", "shunt", "impedance"], 3):
        net[element].loc[net[element].index[-1], "in_service"] = False
    net.bus.loc[random.choice(net.bus.index[net.bus.vn_kv <= 20]), "in_service"] = False
    return net


@pytest.mark.parametrize(
    "build", [networks.example_multivoltage, lambda: networks.create_cigre_network_mv("all"), awkward, with_dcline]
)
def test_the_replay_equals_plain_runpp(build):
    assert runs_of_a_true_replay(build()) == 1


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 12))])
def test_it_does_so_whatever_is_open_or_out_of_service(seed):
    assert runs_of_a_true_replay(scrambled(seed)) == 1


def test_an_hour_without_a_power_flow_takes_no_other_with_it():
    net, load_mw = networks.case9(), [90, 9e4, 100, 110, 9e4, 120]
    plan = plan_of(net, [(0, step, "load", 0, "p_mw", value) for step, value in enumerate(load_mw)])
    flows = replay(replace(plan, setpoints={("load", "p_mw"): plan.setpoints["load", "p_mw"][[0]]}), plan.hours)
    assert flows.converged.tolist() == [value < 1000 for value in load_mw]
    net.load.loc[0, "p_mw"] = load_mw[-1]
    pp.runpp(net, numba=False)
    assert flows.results["ext_grid", "p_mw"].iloc[-1, 0] == pytest.approx(net.res_ext_grid.p_mw[0], abs=1e-5)


def plan_of(net, rows):
    setpoints = pd.DataFrame(rows, columns=["scenario", "step", "element", "index", "column", "value"])
    hours = setpoints[["scenario", "step"]].drop_duplicates()
    generation = setpoints.assign(scheduled_mw=0.0, planned_mw=0.0)
    return read_plan(net, hours.head(1), setpoints, generation, hours.assign(**dict.fromkeys(BALANCE, 0.0)))


def runs_of_a_true_replay(net):
    random = np.random.default_rng(0)
    taps = {"tap_side": "hv", "tap_neutral": 0.0, "tap_pos": 0.0, "tap_step_percent": 1.0, "tap_changer_type": "Ratio"}
    for element in ("trafo", "trafo3w"):
        net[element] = net[element].assign(tap_control=True, **taps)
    rows = []
    for step in range(STEPS):
        for element, column in [(table, name) for table, names in SETPOINTS.items() for name in names]:
            for index, own in net[element][column].items():
                moved = {"vm_pu": own + 0.004 * step, "va_degree": own + step, "tap_pos": random.uniform(-1, 1)}
                rows.append((0, step, element, index, column, moved.get(column, own * random.uniform(0.7, 1))))
    plan = plan_of(net, rows)

    with patch.object(pp, "runpp", wraps=pp.runpp) as runpp:
        flows = replay(plan, plan.hours)

    assert flows.converged.all()
    for step in range(STEPS):
        for _, _, element, index, column, value in (row for row in rows if row[1] == step):
            net[element].at[index, column] = value
        pp.runpp(net, numba=False, lightsim2grid=False)
        for (element, column), table in flows.results.items():
            expected = net[f"res_{element}"][column][table.columns].astype(float)
            tolerance = 1e-8 if column == "vm_pu" else 1e-5
            np.testing.assert_allclose(table.iloc[step], expected, rtol=0, atol=tolerance, err_msg=element + column)
    return runpp.call_count
