"""`python -m benchmarks.pypsa_peer [--seconds N]`: PyPSA and HiGHS on the benchmark; `pip install pypsa highspy`.

PyPSA gets the same grid, measurements, candidates and prices, in its own lossless linear power flow, which has no
voltages and no Mvar. It sizes on our planned days, and then on the whole year for at most that many seconds. Its sizes
are checked on every day with `storage.fixed`, which operates them as well as it can.
"""

import argparse
import logging
import time
import warnings

import pandapower as pp
import pandas as pd
import pypsa

import ess_pipeline
from benchmarks.growth import CORES
from ess_pipeline.model.program import TIE_BREAK
from ess_pipeline.study import Study

STUDY = Study()


def grid(net: pp.pandapowerNet) -> pypsa.Network:
    network, kv = pypsa.Network(), net.bus.vn_kv
    network.add("Bus", net.bus.index.astype(str), v_nom=kv.to_numpy())
    lines = net.line.drop(net.switch.query("et == 'l' and not closed").element)
    network.add(
        "Line",
        lines.name,
        bus0=lines.from_bus.astype(str).to_numpy(),
        bus1=lines.to_bus.astype(str).to_numpy(),
        x=(lines.x_ohm_per_km * lines.length_km).to_numpy(),
        s_nom=(3**0.5 * lines.max_i_ka * lines.from_bus.map(kv)).to_numpy(),
    )
    for each in net.trafo.itertuples():
        ends = {"bus0": str(each.hv_bus), "bus1": str(each.lv_bus)}
        network.add("Transformer", each.name, **ends, x=each.vk_percent / 100, s_nom=each.sn_mva)
    return network


def posed(results: ess_pipeline.Results, whole_year: bool) -> pypsa.Network:
    """Each planned day is a period that closes its own cycle. The year is one period."""
    net = pp.from_json(str(results.folder / "network.json"))
    days, points, generation, balance = (
        results.table("year/" * whole_year + name) for name in ("scenarios", "setpoints", "generation", "balance")
    )
    steps, network = ["scenario", "step"], grid(net)
    period = 0 * balance.scenario if whole_year else balance.scenario
    network.set_snapshots(pd.MultiIndex.from_arrays([period, balance.index]))
    network.investment_period_weightings[["objective", "years"]] = 1.0
    days_per_year = balance.scenario.map(days.set_index("scenario").days_per_year)
    network.snapshot_weightings["objective"] = STUDY.costs.annuity * days_per_year.to_numpy()

    def series(values: pd.Series) -> pd.Series:
        return pd.Series(values.to_numpy(), network.snapshots)

    for element, sign in (("load", 1), ("sgen", -1)):
        own = points[(points.element == element) & (points.column == "p_mw")]
        for index, power_mw in own.pivot(index=steps, columns="index", values="value").items():
            network.add("Load", f"{element} {index}", bus=str(net[element].bus[index]), p_set=series(sign * power_mw))
    # Our plants' shares of the forecast, without the losses and the batteries that are in our schedule.
    scheduled = generation.pivot(index=steps, columns=["element", "index"], values="scheduled_mw")
    scheduled = scheduled.mul(
        (balance.demand_forecast_mw - balance.pv_forecast_mw).to_numpy() / scheduled.sum(axis=1), axis=0
    )
    for (element, index), power_mw in scheduled.items():
        plant = net[element].loc[index]
        bus, name, price = str(plant.bus), plant["name"], STUDY.costs.reserve_eur_per_mwh
        network.add("Load", name, bus=bus, p_set=series(-power_mw))
        up, down = (series(room.clip(lower=0)) for room in (plant.max_p_mw - power_mw, power_mw - plant.min_p_mw))
        network.add("Generator", f"{name} up", bus=bus, p_nom=1, p_max_pu=up, marginal_cost=price)
        network.add("Generator", f"{name} down", bus=bus, p_nom=1, p_max_pu=down, marginal_cost=price, sign=-1)
    add_batteries(network, list(net.bus.index[net.bus.candidate.eq(True)].astype(str)))
    return network


def add_batteries(network: pypsa.Network, buses: list[str]) -> None:
    """PyPSA charges a capital cost in each period. Losses have our price, or converters would be bought to burn."""
    one_way, per_kilo = STUDY.storage.round_trip_efficiency**0.5, 1000 / len(network.periods)
    cells, link = [f"{bus} cells" for bus in buses], {"efficiency": one_way, "p_nom_extendable": True}
    link["marginal_cost"] = (1 + TIE_BREAK) * STUDY.costs.reserve_eur_per_mwh * (1 - one_way)
    network.add("Bus", cells)
    energy_eur, converter_eur = per_kilo * STUDY.costs.energy_eur_per_kwh, per_kilo * STUDY.costs.converter_eur_per_kva
    network.add("Store", buses, bus=cells, e_nom_extendable=True, e_cyclic_per_period=True, capital_cost=energy_eur)
    network.add("Link", buses, suffix=" in", bus0=buses, bus1=cells, capital_cost=converter_eur, **link)
    network.add("Link", buses, suffix=" out", bus0=cells, bus1=buses, **link)


def one_converter(network: pypsa.Network, _: pd.Index) -> None:
    rating = network.model["Link-p_nom"]
    for bus in network.stores.index:
        given_mw = network.links.efficiency[f"{bus} out"] * rating.at[f"{bus} out"]
        network.model.add_constraints(rating.at[f"{bus} in"] - given_mw == 0, name=f"converter {bus}")


def sized(network: pypsa.Network, seconds: float) -> list[dict] | None:
    """As `storage.fixed`; None if it was stopped."""
    _, condition = network.optimize(
        multi_investment_periods=True,
        progress=False,
        extra_functionality=one_converter,
        time_limit=seconds,
        log_to_console=False,
    )
    if condition != "optimal":
        return None
    sizes = {bus: (mwh, network.links.p_nom_opt[f"{bus} in"]) for bus, mwh in network.stores.e_nom_opt.items()}
    return [
        {"bus": int(bus), "energy_mwh": float(mwh), "converter_mva": float(mw)}
        for bus, (mwh, mw) in sizes.items()
        if mw > 1e-3
    ]


def row(way: str, seconds: float, summary: dict) -> None:
    cells = [f"{summary[name]:.1f}" for name in ("energy_mwh", "converter_mva")]
    cells += [f"{summary['year_failing_days']} of {summary['year_days']}", summary["message"]]
    print("| " + " | ".join([way, f"{seconds:.0f}", *cells]) + " |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    print("| Way | Time, s | MWh | MVA | Days that fail in AC | Answer |\n" + "|---" * 6 + "|")
    ours = ess_pipeline.run({}, CORES, progress=False)
    row("Ours", ours.summary["optimize_seconds"], ours.summary)
    for way, whole_year in (("PyPSA, the planned days", False), ("PyPSA, the whole year", True)):
        began = time.perf_counter()
        sites = sized(posed(ours, whole_year), options.seconds)
        seconds = time.perf_counter() - began
        if sites is None:
            print(f"| {way} | stopped at {seconds:.0f} | | | | |")
        else:
            study = {"name": "pypsa", "storage": {"fixed": sites}}
            row(way, seconds, ess_pipeline.run(study, CORES, progress=False).summary)


if __name__ == "__main__":
    main()
