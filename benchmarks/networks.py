"""`python -m benchmarks.networks [SIMBENCH.json]`: `method: ac` on other people's grids, replayed in pandapower.

The optional file is SimBench's `1-MV-rural--0-sw`, saved with `pandapower.to_json`.
"""

import sys
from collections.abc import Callable
from typing import Any

import pandapower as pp
import pandapower.networks as pn

from benchmarks.cases import WIND, build_case, replay, totals
from ess_pipeline.networks.attach import attach
from ess_pipeline.networks.read import read_network
from ess_pipeline.planning.plan import make_plan
from ess_pipeline.study import Study
from ess_pipeline.study.model import Attachment


def windy(net: pp.pandapowerNet) -> pp.pandapowerNet:
    """Loads take the columns in turn, and generation that is not PV follows the wind."""
    net.load["profile"] = None
    is_pv = net.sgen.type.fillna("PV").astype(str).str.match("PV|wye")
    net.sgen["profile"] = is_pv.map({True: None, False: WIND})
    return net


def with_pv(net: pp.pandapowerNet, share: float) -> pp.pandapowerNet:
    """PV of `share` times the peak beside each load."""
    pp.create_sgens(net, net.load.bus.to_numpy(), share * (net.load.p_mw * net.load.scaling).to_numpy(), type="PV")
    return net


def attached(host: pp.pandapowerNet, grids: list[tuple[int, pp.pandapowerNet]]) -> pp.pandapowerNet:
    files = {f"mv{number + 1}": net for number, (_, net) in enumerate(grids)}
    wanted = [Attachment(network=name, bus=bus) for name, (bus, _) in zip(files, grids, strict=True)]
    attach(host, wanted, lambda name: (files[name], []))
    return host


def case30_with_three_grids() -> pp.pandapowerNet:
    cigre = pn.create_cigre_network_mv(with_der="pv_wind")
    cigre.load["scaling"] = 0.5
    others = [with_pv(pn.case33bw(), 1.5), with_pv(pn.simple_mv_open_ring_net(), 1.5)]
    return windy(attached(pn.case30(), list(zip((6, 11, 20), [cigre, *others], strict=True))))


def mv_grid(number: int) -> pp.pandapowerNet:
    """One of three layouts, each time with its own line lengths, load and PV."""
    layouts = [pn.create_cigre_network_mv, pn.create_cigre_network_mv, pn.simple_mv_open_ring_net, pn.case33bw]
    net = layouts[number % 4]()
    net.line["length_km"] *= 0.8 + 0.013 * (7 * number % 32)
    net.load["scaling"] = 0.45 + 0.008 * (11 * number % 32)
    with_pv(net, 1.0 + 0.03 * (5 * number % 32))
    if number % 4 < 2:
        pp.create_sgen(net, 11 - 5 * (number % 2), 4 + 0.05 * number, type="PV")
    return net


def case39_with(grids: int) -> pp.pandapowerNet:
    net = pn.case39()
    buses = net.load.bus[net.load.p_mw > 100].tolist()
    return windy(attached(net, [(buses[number % len(buses)], mv_grid(number)) for number in range(grids)]))


def region_with(grids: int, branch_ka: float = 1.0) -> pp.pandapowerNet:
    """Four 110 kV buses with no load of their own, so that the MV grids' batteries set the prices."""
    net = pp.create_empty_network()
    pp.create_buses(net, 4, 110.0)
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    for one, other, rating_ka in ((0, 1, 1.0), (1, 2, branch_ka), (1, 3, 1.0)):
        pp.create_line_from_parameters(net, one, other, 15, 0.12, 0.39, 9, rating_ka)
    return windy(attached(net, [(1 + number % 3, mv_grid(number)) for number in range(grids)]))


def comb(laterals: int = 20) -> pp.pandapowerNet:
    """An 11 kV feeder whose laterals all sag, so that each wants a converter. More laterals have a stronger trunk."""
    net = pp.create_empty_network()
    pp.create_ext_grid(net, trunk := pp.create_bus(net, 11))

    def extended(bus: int, length_km: float) -> int:
        pp.create_line_from_parameters(net, bus, end := pp.create_bus(net, 11), length_km, 0.9, 0.4, 0, 1)
        return end

    for lateral in range(laterals):
        bus = trunk = extended(trunk, (0.1 * 20 / laterals if lateral else 4) * 20 / laterals)
        for p_mw in (0.05, 0.08):
            pp.create_load(net, bus := extended(bus, 2), p_mw, p_mw)
    return net


def oberrhein() -> pp.pandapowerNet:
    """With its peak load and its peak PV."""
    net = pn.mv_oberrhein()
    net.sgen["scaling"] = 1.0
    return net


def band(width: float, **others: Any) -> dict[str, Any]:
    return {"voltage_min_pu": 1 - width, "voltage_max_pu": 1 + width, **others}


#: By name: the network, and the limits at which it is planned.
NETWORKS: dict[str, tuple[Callable[[], pp.pandapowerNet], dict[str, Any]]] = {
    "case14": (pn.case14, band(0.06)),
    "case30 with three MV grids": (case30_with_three_grids, band(0.05)),
    "CIGRE MV with PV and wind": (lambda: windy(pn.create_cigre_network_mv(with_der="pv_wind")), band(0.05)),
    "mv_oberrhein": (oberrhein, band(0.03)),
    "example_multivoltage": (lambda: windy(pn.example_multivoltage()), band(0.10)),
}


def main(simbench: str | None = None) -> None:
    networks = dict(NETWORKS)
    if simbench:
        networks["SimBench 1-MV-rural--0-sw"] = (lambda: windy(read_network(simbench)[0]), band(0.03))
    print("| Network | Buses | Voltage, pu | Days | Status | Sites | MWh | MVA | Holds in AC |\n" + "|---" * 9 + "|")
    for name, (make, limits) in networks.items():
        net, case, scenarios = build_case(Study(limits=limits, year={"check": False}), make(), threads=2)
        plan = make_plan(case, scenarios, threads=2)
        own, holds = totals(case, plan), replay(net, case, plan, threads=2).holds
        print(
            f"| {name} | {len(net.bus)} | {limits['voltage_min_pu']:.2f} to {limits['voltage_max_pu']:.2f} "
            f"| {len(scenarios.days)} | {plan.status} | {own['sites']} | {own['energy_mwh']:.2f} "
            f"| {own['converter_mva']:.2f} | {'yes' if holds else 'no'} |",
            flush=True,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
