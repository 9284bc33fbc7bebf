"""`python -m benchmarks.many_sites [PATTERN]`: sizing where every bus is a candidate and many pay, on 2 cores.

The days are the default ones, and the voltage limits the file's. PATTERN picks among the corpus and the two combs.
"""

import re
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandapower as pp

from benchmarks.cases import build_case, replay
from benchmarks.corpus import FOLDER
from benchmarks.growth import CORES, sized
from benchmarks.measure import measured
from benchmarks.networks import comb, windy
from benchmarks.public_networks import corpus
from benchmarks.release import yardstick_seconds
from ess_pipeline.networks.read import read_network
from ess_pipeline.study import Study

STUDY = Study(limits={"network_voltages": True}, storage={"candidates": "all"}, year={"check": False})


def from_file(path: Path) -> pp.pandapowerNet:
    return windy(read_network(str(path))[0])


def main(pattern: str = "comb|case85|case141|iceland") -> None:
    networks: dict[str, Callable[[], pp.pandapowerNet]] = {"comb": comb, "comb, twice the laterals": partial(comb, 40)}
    networks |= {name: partial(from_file, path) for name, path in corpus(FOLDER / "networks").items()}
    print(f"The release sizes the published days in {(yardstick := yardstick_seconds()):.1f} s.\n")
    print(
        "| Network | Buses | Days | Sites | Time, s | Against the release | Peak, GB | Outcome |\n" + "|---" * 8 + "|"
    )
    for name in filter(re.compile(pattern).search, networks):
        net, case, scenarios = build_case(STUDY, networks[name](), CORES)
        plan, seconds, peak_gb = measured(sized, case, scenarios)
        outcome = plan.status
        if outcome == "optimal":
            outcome = "holds" if replay(net, case, plan, CORES).holds else "does not hold"
        cells = [name, len(net.bus), len(scenarios.days), len(plan.operation.sites), f"{seconds:.0f}"]
        cells += [f"{seconds / yardstick:.1f}", f"{peak_gb:.2f}", outcome]
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
