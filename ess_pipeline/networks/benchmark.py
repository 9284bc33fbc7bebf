"""The paper's case: the IEEE 9-bus system with the CIGRE MV grid at its bus 9, loaded as in its Table I."""

import json
import math

import pandapower as pp
import pandapower.networks as pn

MV_DEMAND_MVA = {1: 15.3, 3: 0.28, 4: 0.44, 5: 0.75, 6: 0.56, 8: 0.6, 10: 0.49, 11: 0.34, 12: 15.3, 14: 0.22}
MV_PV_MW = {1: 5.7, 2: 5.0, 3: 4.4, 4: 2.2, 5: 1.3, 6: 0.1, 9: 1.1, 10: 1.6, 11: 5.7, 12: 5.7, 14: 5.0}
MV_POWER_FACTOR = 0.9
#: The reactance of a 345 kV overhead line.
HV_OHM_PER_KM = 0.37
PER_KM = ["r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km"]
NOTES = [
    "The benchmark adds three things to the paper's case: MV lines rated 450 A, a 20 Mvar reactor at each of "
    "HV buses 4, 6 and 8, and a minimum output of 5 MW per plant."
]


def benchmark_network() -> pp.pandapowerNet:
    """HV bus n has index n - 1, and MV node n has index n + 8. The column `candidate` marks the paper's 20 sites."""
    net = pn.case9()
    net.bus = net.bus.assign(name=[f"HV {n}" for n in range(1, 10)], grid="HV", candidate=net.bus.index >= 3)
    net.line["name"] = [f"HV {a + 1}-{b + 1}" for a, b in zip(net.line.from_bus, net.line.to_bus, strict=True)]
    # The 9-bus system has no lengths, which only a price per km needs. Its impedances stay as they are.
    net.line["length_km"] = (net.line.x_ohm_per_km / HV_OHM_PER_KM).round()
    net.line[PER_KM] = net.line[PER_KM].div(net.line.length_km, axis=0)
    net.load = net.load.iloc[:0]
    pp.create_load(net, 4, p_mw=35, q_mvar=30, name="Load A")
    pp.create_load(net, 6, p_mw=100, q_mvar=50, name="Load B")
    pp.create_sgen(net, 4, p_mw=40, type="PV", name="PV A")
    for bus in (3, 5, 7):
        pp.create_shunt(net, bus, q_mvar=20, name=f"Reactor HV {bus + 1}")
    plant = {"min_p_mw": 5.0, "max_q_per_p": 0.8, "controllable": True}
    net.ext_grid = net.ext_grid.assign(name="G1", sn_mva=250.0, **plant)
    net.gen = net.gen.assign(name=["G2", "G3"], sn_mva=[300.0, 270.0], p_mw=[70.0, 50.0], **plant)
    _add_mv_grid(net, hv_bus=8)
    return net


def _add_mv_grid(net: pp.pandapowerNet, hv_bus: int) -> None:
    mv = pn.create_cigre_network_mv()
    x0, y0 = json.loads(net.bus.geo[hv_bus])["coordinates"]
    for node, geo in mv.bus.geo.iloc[1:].items():
        x, y = json.loads(geo)["coordinates"]
        place = (x0 + 0.35 * (x - 7), y0 + 0.3 * (y - 17))
        pp.create_bus(net, 20, f"MV {node}", hv_bus + node, geodata=place, grid="MV", candidate=True)
    for trafo in mv.trafo.itertuples():
        pp.create_transformer_from_parameters(
            net, hv_bus, hv_bus + trafo.lv_bus, trafo.sn_mva, net.bus.vn_kv[hv_bus], trafo.vn_lv_kv, trafo.vkr_percent,
            trafo.vk_percent, trafo.pfe_kw, trafo.i0_percent, trafo.shift_degree, name=f"HV 9-MV {trafo.lv_bus}",
        )  # fmt: skip
    first_line = len(net.line)
    for line in mv.line.itertuples():
        pp.create_line_from_parameters(
            net, hv_bus + line.from_bus, hv_bus + line.to_bus, line.length_km, line.r_ohm_per_km, line.x_ohm_per_km,
            line.c_nf_per_km * mv.f_hz / net.f_hz, max_i_ka=0.45, name=f"MV {line.from_bus}-{line.to_bus}",
        )  # fmt: skip
    for switch in mv.switch[~mv.switch.closed].itertuples():
        pp.create_switch(net, hv_bus + switch.bus, first_line + switch.element, "l", closed=False, name=switch.name)
    for node, mva in MV_DEMAND_MVA.items():
        q_mvar = mva * math.sin(math.acos(MV_POWER_FACTOR))
        pp.create_load(net, hv_bus + node, p_mw=mva * MV_POWER_FACTOR, q_mvar=q_mvar, name=f"Load MV {node}")
    for node, p_mw in MV_PV_MW.items():
        pp.create_sgen(net, hv_bus + node, p_mw=p_mw, type="PV", name=f"PV MV {node}")
