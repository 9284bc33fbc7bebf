"""Our power flow and its derivatives against pandapower's."""

import copy
import inspect

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

from ess_pipeline.errors import InputError
from ess_pipeline.grid.build import prepare_network
from ess_pipeline.grid.linearisation import Sensitivities, linearise
from ess_pipeline.grid.power_flow import power_flow
from ess_pipeline.networks.benchmark import benchmark_network
from ess_pipeline.study import Study

#: Variants of others, over 1,000 buses, unbalanced, or without a power flow in pandapower itself.
LEFT_OUT = (
    "kb_extrem",
    "netz_kabel_2",
    "freileitung_2",
    "1354",
    "1888",
    "2848",
    "2869",
    "3120",
    "6470",
    "6495",
    "6515",
    "9241",
    "GBnetwork",
    "asymmetric",
)
LEFT_OUT += ("schutterwald", "iwamoto", "create_empty", "create_synthetic_voltage_control_lv_network")


def shipped():
    makers = dict(inspect.getmembers(pn, inspect.isfunction))
    return [
        name
        for name, maker in makers.items()
        if maker.__module__.startswith("pandapower.networks")
        and all(
            each.default is not each.empty or each.kind is each.VAR_KEYWORD
            for each in inspect.signature(maker).parameters.values()
        )
        and not any(part in name for part in LEFT_OUT)
    ]


def runpp(net):
    pp.runpp(net, numba=False, lightsim2grid=False, tolerance_mva=1e-9, max_iteration=30)
    return net


def injection(network):
    devices, plants = network.devices, network.plants
    power = network.constant_mva.copy()
    np.add.at(power, devices.node, devices.sign * (devices.p_mw + 1j * devices.q_mvar))
    np.add.at(power, plants.node, plants.p_mw.fillna(0) * ~plants.slack)
    return power[None]


def assert_same_flow(net):
    """With the loads changed and every controlled tap moved, so that pandapower's start is not the answer."""
    network = prepare_network(net, Study(), [])
    circuit, start = network.circuit, network.start[None].copy()
    start[:, 2 * circuit.nodes :] = 0.02
    for unit in network.tap_units.itertuples():
        position = unit.tap_neutral + 100 * np.expm1(0.02 * unit.tap_sign) / unit.tap_step_percent
        net[unit.element].at[unit.index, "tap_pos"] = position
    net.load[["p_mw", "q_mvar"]] *= 0.999
    network.devices.loc[network.devices.element == "load", ["p_mw", "q_mvar"]] *= 0.999
    state, converged = power_flow(circuit, injection(network), start)
    runpp(net)

    assert converged.all()
    node, theirs = network.buses.node, net.res_bus.loc[network.buses.index]
    ours = np.exp(state[0, node] + 1j * state[0, circuit.nodes + node])
    np.testing.assert_allclose(ours, theirs.vm_pu * np.exp(1j * np.radians(theirs.va_degree)), rtol=0, atol=1e-8)
    values = circuit.evaluate(state)[0]
    current = np.abs(values[circuit.end(0, np.arange(2 * circuit.branches))]) / values[circuit.ends.ravel()].real
    branches = network.branches
    loading = np.fmax(*(100 * current.reshape(2, -1) / branches[["from_mva", "to_mva"]].to_numpy().T))
    worst = branches.assign(loading=loading).dropna(subset="loading").groupby(["element", "index"]).loading.max()
    expected = [net[f"res_{element}"].loading_percent[index] for element, index in worst.index]
    np.testing.assert_allclose(worst, expected, rtol=1e-6, atol=1e-4)
    needed = (values @ circuit.incidence.T - injection(network)[0])[network.plants.node]
    expected = [net[f"res_{plant.element}"].q_mvar[plant.index] for plant in network.plants.itertuples()]
    np.testing.assert_allclose(network.plants.q_offset_mvar + network.plants.q_share * needed.imag, expected, atol=1e-3)


def awkward():
    """Scattered indices, a 150-degree shift, LV-side taps, two units on a bus, a coupler with impedance, dead parts."""
    net = pp.create_empty_network(sn_mva=7)
    for index, kv in {40: 110, 3: 110, 17: 20, 8: 20, 99: 20, 5: 20, 61: 10, 62: 20}.items():
        pp.create_bus(net, kv, index=index)
    pp.create_ext_grid(net, 40, 1.02, va_degree=10)
    pp.create_line(net, 40, 3, 20, "149-AL1/24-ST1A 110.0", index=7, parallel=2)
    pp.create_gen(net, 3, 5, 1.01, min_q_mvar=-3, max_q_mvar=9)
    pp.create_gen(net, 3, 0, 1.01, min_q_mvar=-20, max_q_mvar=20)
    pp.create_transformer(net, 3, 17, "25 MVA 110/20 kV", index=4, parallel=2, df=0.9)
    net.trafo["tap_side"] = "lv"
    pp.create_transformer3w(net, 40, 62, 61, "63/25/38 MVA 110/20/10 kV")
    net.trafo3w["tap_side"] = "mv"
    pp.create_switch(net, 17, 8, "b", z_ohm=0.2)
    pp.create_line_from_parameters(net, 8, 99, 3, 0.2, 0.1, 200, max_i_ka=np.nan, index=2)
    pp.create_switch(net, 5, pp.create_line(net, 99, 5, 1, "NA2XS2Y 1x95 RM/25 12/20 kV"), "l", closed=False)
    for bus in (99, 5, 61, 62):
        pp.create_load(net, bus, 4, 1, scaling=0.5)
    pp.create_load(net, 8, 100, in_service=False)
    pp.create_ward(net, 8, 0.3, 0.1, 0.2, 0.1)
    pp.create_shunt(net, 99, -0.5)
    pp.create_storage(net, 99, 0.4, 1)
    return net


@pytest.mark.parametrize("make", [benchmark_network, awkward, pn.example_multivoltage, pn.case14])
def test_power_flow_equals_runpp(make):
    assert_same_flow(make())


@pytest.mark.slow
@pytest.mark.parametrize("name", shipped())
def test_power_flow_equals_runpp_on_every_shipped_network(name):
    assert_same_flow(getattr(pn, name)())


def test_one_network_is_split_at_its_substations():
    network = prepare_network(awkward(), Study(), [])
    grids = network.buses.groupby("grid").groups
    assert {name: sorted(buses) for name, buses in grids.items()} == {
        "transmission": [3, 40],
        "below bus 3": [8, 17, 99],
        "below bus 40": [61, 62],
    }
    assert network.substations.set_index("name").rating_mva.to_dict() == {"bus 3": 50, "bus 40": 63}
    assert len(network.parts) == 3
    notes = " ".join(network.notes)
    assert all(word in notes for word in ("scaling", "no rating: line 2", "Existing storage", "ward 0", "1 bus"))


def test_an_element_that_is_not_modelled_is_refused_by_name():
    net = pn.case9()
    pp.create_svc(net, 3, 1, -10, 1, 90, name="North")
    with pytest.raises(InputError, match="svc North is not modelled"):
        prepare_network(net, Study(), [])


def test_an_hour_without_a_solution_does_not_disturb_the_others():
    network = prepare_network(benchmark_network(), Study(), [])
    power = injection(network) * np.array([[1], [60], [1]])
    state, converged = power_flow(network.circuit, power, np.tile(network.start, (3, 1)))
    assert converged.tolist() == [True, False, True]
    np.testing.assert_allclose(state[0], network.start, atol=1e-7)


@pytest.mark.parametrize("change", ["p_mw", "q_mvar", "vm_pu"])
def test_sensitivities_equal_finite_differences(change):
    """Of voltages, currents and the slack's P and Q, in the distribution grid's own model."""
    net = pn.create_cigre_network_mv()
    probe = pp.create_sgen(net, 10, 0.0)
    network = prepare_network(net, Study(), [])
    part, point = network.parts[1], linearise(network, network.start[None])[1]
    circuit, node = part.circuit, list(part.nodes).index(network.buses.node[10])
    unit = np.zeros((circuit.states, 1))
    unit[{"q_mvar": node, "p_mw": circuit.nodes + node, "vm_pu": 0}[change]] = 1 / 1.03 if change == "vm_pu" else 1
    derivatives = Sensitivities(circuit, point)
    slope, value = derivatives.slopes @ derivatives.to_inputs(unit).ravel(), (point.own + point.mutual)[0]

    def measured(step):
        moved = copy.deepcopy(net)
        moved["ext_grid" if change == "vm_pu" else "sgen"].loc[0 if change == "vm_pu" else probe, change] += step
        runpp(moved)
        return np.concatenate([moved.res_bus.vm_pu, moved.res_line.i_from_ka[:12], moved.res_ext_grid.loc[0]])

    buses = [list(part.nodes).index(each) for each in network.buses.node]
    ends, at = circuit.end(0, np.arange(12)), circuit.ends[0, :12]
    current_ka = np.abs(value[ends]) / value[at].real / (20 * 3**0.5)
    current_slope = current_ka * (slope[ends] / value[ends] - slope[at] / value[at]).real
    slack = (circuit.incidence @ slope)[0]
    ours = np.concatenate([slope[buses].real, current_slope, [slack.real, slack.imag]])
    np.testing.assert_allclose(ours, (measured(1e-4) - measured(-1e-4)) / 2e-4, rtol=1e-4, atol=1e-6)


def test_stored_options_cannot_turn_a_plant_into_a_fixed_injection():
    net = pn.case9()
    net.gen["max_q_mvar"] = -100.0
    pp.set_user_pf_options(net, enforce_q_lims=True, trafo_model="pi")
    network = prepare_network(net, Study(), [])
    assert network.circuit.held[network.plants.node].all()
    assert net.user_pf_options == {"trafo_model": "pi"}
    assert "options are not used: enforce_q_lims" in " ".join(network.notes)
