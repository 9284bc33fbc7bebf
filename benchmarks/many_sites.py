"""`python -m benchmarks.many_sites [PATTERN]`: sizing where every bus is a candidate and many pay.

The days are the default ones, and the voltage limits the file's. PATTERN picks among the corpus and the two combs.
"""

import argparse
import re
import signal
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandapower as pp

from benchmarks.cases import build_case, replay
from benchmarks.corpus import FOLDER
from benchmarks.growth import CORES
from benchmarks.measure import measured
from benchmarks.networks import comb, windy
from benchmarks.public_networks import corpus
from benchmarks.release import yardstick_seconds
from ess_pipeline.errors import InputError
from ess_pipeline.networks.read import read_network
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.plan import make_plan
from ess_pipeline.planning.verified import Plan
from ess_pipeline.scenarios.weights import Scenarios
from ess_pipeline.solver.cone_solver import SolverFailure
from ess_pipeline.study import Study

KEYS = {"limits": {"network_voltages": True}, "storage": {"candidates": "all"}, "year": {"check": False}}
#: A sizing is stopped at this many times the release's.
STOPPED_AT = 45


def from_file(path: Path) -> tuple[Study, pp.pandapowerNet]:
    """SimBench's grids bring their own year of profiles."""
    net = read_network(str(path))[0]
    # MATPOWER's feeders have placeholders here, which their own demand exceeds.
    is_stiff = ~net.ext_grid.reindex(columns=["controllable"]).controllable.eq(True)
    net.ext_grid.loc[is_stiff, ["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]] = float("nan")
    if not path.stem.startswith("SimBench"):
        return Study(**KEYS), windy(net)
    site = {"latitude": 51, "longitude": 10, "timezone": "Europe/Berlin"}
    return Study(**KEYS, site=site, data={"load": str(path), "generation": str(path)}), net


def sized_within(seconds: float, case: Case, scenarios: Scenarios, cores: int) -> Plan:
    def stop(*_: object) -> None:
        raise TimeoutError

    signal.signal(signal.SIGALRM, stop)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        return make_plan(case, scenarios, threads=cores)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)


def row(study: Study, net: pp.pandapowerNet, yardstick: float, cores: int) -> list[object]:
    net, case, scenarios = build_case(study, net, cores)
    cells = [len(net.bus), len(scenarios.days)]
    try:
        plan, seconds, peak_gb = measured(sized_within, STOPPED_AT * yardstick, case, scenarios, cores)
    except TimeoutError:
        return [*cells, "", "", f"over {STOPPED_AT}", "", "stopped"]
    outcome = plan.status
    if outcome == "optimal":
        outcome = "holds" if replay(net, case, plan, cores).holds else "does not hold"
    return [
        *cells,
        len(plan.operation.sites),
        f"{seconds:.0f}",
        f"{seconds / yardstick:.1f}",
        f"{peak_gb:.2f}",
        outcome,
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pattern", nargs="?", default="comb|case85|case141|iceland")
    parser.add_argument("--cores", type=int, default=CORES, help=f"for our sizing; the release's has {CORES}")
    options = parser.parse_args()
    networks: dict[str, Callable[[], tuple[Study, pp.pandapowerNet]]] = {
        "comb": lambda: (Study(**KEYS), comb()),
        "comb, twice the laterals": lambda: (Study(**KEYS), comb(40)),
    }
    networks |= {name: partial(from_file, path) for name, path in corpus(FOLDER / "networks").items()}
    print(f"The release sizes the published days in {(yardstick := yardstick_seconds()):.1f} s.\n")
    print(
        "| Network | Buses | Days | Sites | Time, s | Against the release | Peak, GB | Outcome |\n" + "|---" * 8 + "|"
    )
    for name in filter(re.compile(options.pattern).search, networks):
        try:
            cells = row(*networks[name](), yardstick, options.cores)
        except (InputError, SolverFailure) as error:
            cells = [*[""] * 6, " ".join(str(error).split())]
        print("| " + " | ".join(map(str, [name, *cells])) + " |", flush=True)


if __name__ == "__main__":
    main()
