"""`python -m benchmarks.many_sites [PATTERN]`: sizing where every bus is a candidate and many pay, on 2 cores.

The days are the default ones, and the voltage limits the file's. PATTERN picks among the corpus and the two combs.
"""

import re
import signal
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
from ess_pipeline.errors import InputError
from ess_pipeline.networks.read import read_network
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.plan import Plan
from ess_pipeline.scenarios.weights import Scenarios
from ess_pipeline.solver.cone_solver import SolverFailure
from ess_pipeline.study import Study

STUDY = Study(limits={"network_voltages": True}, storage={"candidates": "all"}, year={"check": False})
#: A sizing is stopped at this many times the release's.
STOPPED_AT = 45


def from_file(path: Path) -> pp.pandapowerNet:
    return windy(read_network(str(path))[0])


def sized_within(seconds: float, case: Case, scenarios: Scenarios) -> Plan:
    def stop(*_: object) -> None:
        raise TimeoutError

    signal.signal(signal.SIGALRM, stop)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        return sized(case, scenarios)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)


def row(net: pp.pandapowerNet, yardstick: float) -> list[object]:
    net, case, scenarios = build_case(STUDY, net, CORES)
    cells = [len(net.bus), len(scenarios.days)]
    try:
        plan, seconds, peak_gb = measured(sized_within, STOPPED_AT * yardstick, case, scenarios)
    except TimeoutError:
        return [*cells, "", "", f"over {STOPPED_AT}", "", "stopped"]
    outcome = plan.status
    if outcome == "optimal":
        outcome = "holds" if replay(net, case, plan, CORES).holds else "does not hold"
    return [
        *cells,
        len(plan.operation.sites),
        f"{seconds:.0f}",
        f"{seconds / yardstick:.1f}",
        f"{peak_gb:.2f}",
        outcome,
    ]


def main(pattern: str = "comb|case85|case141|iceland") -> None:
    networks: dict[str, Callable[[], pp.pandapowerNet]] = {"comb": comb, "comb, twice the laterals": partial(comb, 40)}
    networks |= {name: partial(from_file, path) for name, path in corpus(FOLDER / "networks").items()}
    print(f"The release sizes the published days in {(yardstick := yardstick_seconds()):.1f} s.\n")
    print(
        "| Network | Buses | Days | Sites | Time, s | Against the release | Peak, GB | Outcome |\n" + "|---" * 8 + "|"
    )
    for name in filter(re.compile(pattern).search, networks):
        try:
            cells = row(networks[name](), yardstick)
        except (InputError, SolverFailure) as error:
            cells = [*[""] * 6, " ".join(str(error).split())]
        print("| " + " | ".join(map(str, [name, *cells])) + " |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
