"""`python -m benchmarks.growth [--picture FILE] [--skip WORDS ...]`: how sizing grows with the work, on 2 cores."""

import argparse
from collections.abc import Callable
from functools import partial

import pandapower as pp
import pandapower.networks as pn
import pandas as pd

from benchmarks.cases import build_case, replay
from benchmarks.measure import measured
from benchmarks.networks import case39_with, oberrhein, region_with, windy
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.plan import make_plan
from ess_pipeline.planning.verified import Plan
from ess_pipeline.scenarios.weights import Scenarios
from ess_pipeline.study import Study

CORES = 2


def one_transformer_of_oberrhein() -> pp.pandapowerNet:
    net = oberrhein()
    net.ext_grid.loc[1, "in_service"] = False
    return net


WIDE = {"limits": {"voltage_min_pu": 0.94, "voltage_max_pu": 1.06}, "storage": {"candidates": "all"}}
NARROW = {"limits": {"voltage_min_pu": 0.97, "voltage_max_pu": 1.03}}
#: Name, what grows, the network, the study's keys, and days per season.
STUDIES: list[tuple[str, str, Callable[[], pp.pandapowerNet | None], dict, int]] = [
    ("The benchmark", "days", lambda: None, {}, 5),
    ("60 days", "days", lambda: None, {}, 15),
    ("200 days", "days", lambda: None, {}, 50),
    ("4 MV grids under case39", "grids", partial(case39_with, 4), WIDE, 5),
    ("10 MV grids under case39", "grids", partial(case39_with, 10), WIDE, 5),
    ("32 MV grids under case39", "grids", partial(case39_with, 32), WIDE, 5),
    ("CIGRE MV", "buses", lambda: windy(pn.create_cigre_network_mv(with_der="pv_wind")), {}, 5),
    ("Half of mv_oberrhein", "buses", one_transformer_of_oberrhein, NARROW, 5),
    ("mv_oberrhein", "buses", oberrhein, NARROW, 5),
    ("8 MV grids, no load above", "", partial(region_with, 8), WIDE, 5),
]


def sized(case: Case, scenarios: Scenarios) -> Plan:
    return make_plan(case, scenarios, threads=CORES)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--picture")
    parser.add_argument("--skip", nargs="*", default=[], help="leave out the studies whose names start so")
    options = parser.parse_args()
    print("| Study | Days | Buses | Sites | Time, s | Ratio | Peak, GB | Holds in AC |\n" + "|---" * 8 + "|")
    rows: list[dict] = []
    for name, grows, make, keys, per_season in (
        each for each in STUDIES if not each[0].startswith(tuple(options.skip))
    ):
        # The yardstick is the paper's 20 days. The others are chosen as by default, stressed days included.
        chosen = {"per_season": per_season, "selection": "year" if rows else "published"}
        net, case, scenarios = build_case(Study(**keys, scenarios=chosen, year={"check": False}), make(), CORES)
        plan, seconds, peak_gb = measured(sized, case, scenarios)
        holds = plan.status == "optimal" and replay(net, case, plan, CORES).holds
        size = {"days": len(scenarios.days), "grids": len(case.network.parts) - 1, "buses": len(case.network.buses)}
        rows.append({"grows": grows, "size": size.get(grows), "seconds": seconds, "peak_gb": peak_gb})
        cells = [name, size["days"], size["buses"], len(plan.operation.sites), f"{seconds:.1f}"]
        cells += [f"{seconds / rows[0]['seconds']:.1f}", f"{peak_gb:.2f}", "yes" if holds else "no"]
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)
    if options.picture:
        plot(pd.DataFrame(rows), options.picture)


def plot(table: pd.DataFrame, path: str) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import NullFormatter, ScalarFormatter

    figure = Figure(figsize=(9, 3), layout="constrained")
    labels = {"days": "Days planned on", "grids": "MV grids", "buses": "Buses in one MV network"}
    for axes, (grows, label) in zip(figure.subplots(1, 3, sharey=True), labels.items(), strict=True):
        own = table[table.grows == grows]
        axes.loglog(own["size"], own.seconds, "o-", label="measured")
        axes.loglog(
            own["size"], own.seconds.iloc[0] * own["size"] / own["size"].iloc[0], "--", c="grey", label="linear"
        )
        axes.set_xticks(own["size"], own["size"].astype(int))
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.set_xlabel(label)
    figure.axes[0].set_ylabel("Sizing time, s")
    figure.axes[0].yaxis.set_major_formatter(ScalarFormatter())
    figure.axes[0].legend()
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    main()
