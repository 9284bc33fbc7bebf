"""`python -m benchmarks.pglib_optima [PATTERN]`: the schedule at a flat load, against PGLib's published AC optima."""

import re
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.public_networks import pglib, pglib_optimum
from ess_pipeline.forecast.tables import Forecasts
from ess_pipeline.grid.build import build_network
from ess_pipeline.grid.profiles import match_profiles
from ess_pipeline.planning.schedule import make_schedule
from ess_pipeline.study import Study


def scheduled_cost(path: Path) -> tuple[float, str]:
    """An hour's, with the curves' constant terms; and what is wrong with the schedule, if anything.

    As in PGLib, the file's voltage limits apply and the taps are fixed.
    """
    study = Study(grid={"network": str(path)}, limits={"network_voltages": True, "tap_range": 0})
    net, network = build_network(study)
    flat = pd.DataFrame({("load", "flat"): [1.0]})
    hours = pd.DataFrame({"time": pd.Timestamp("2021-06-01", tz="UTC"), "date": ["2021-06-01"], "step": 0, "hour": 0.0})
    schedule = make_schedule(
        study, network, match_profiles(network, Forecasts(hours, 1.0, flat, flat, pd.DataFrame(), []))
    )
    curves = net.poly_cost.set_index(["et", "element"]).loc[
        pd.MultiIndex.from_frame(network.plants[["element", "index"]])
    ]
    powers = schedule.plant_mva.real[0][:, None] ** np.arange(3)
    cost = float((curves[["cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"]].to_numpy() * powers).sum())
    return cost, "not converged" if not schedule.steps.converged.all() else ", ".join(schedule.violations.kind)


def main(pattern: str = "") -> None:
    print("| Case | Published | Ours | Difference, % | Time, s | Faults |\n" + "|---" * 6 + "|")
    for name, path in pglib().items():
        if re.search(pattern, name):
            began, published = time.perf_counter(), pglib_optimum(path)
            try:
                ours, faults = scheduled_cost(path)
            except Exception as error:
                ours, faults = np.nan, f"{type(error).__name__}: {error}"
            seconds = time.perf_counter() - began
            figures = f"{published:.5g} | {ours:.5g} | {100 * (ours / published - 1):+.3f} | {seconds:.1f}"
            print(f"| {name} | {figures} | {faults} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
