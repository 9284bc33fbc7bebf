"""`python -m benchmarks.one_program`: our way against solving all grids as one cone program."""

from functools import partial
from unittest.mock import patch

from benchmarks.cases import build_case, changed, totals
from benchmarks.growth import CORES, WIDE, sized
from benchmarks.measure import measured
from benchmarks.networks import case39_with, region_with
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.verified import Plan
from ess_pipeline.scenarios.weights import Scenarios
from ess_pipeline.solver import sizing
from ess_pipeline.study import Study

#: Name, the network, days per season, and whether only distribution buses are candidates.
STUDIES = [
    ("10 MV grids under case39", partial(case39_with, 10), 5, False),
    ("8 MV grids, no load above", partial(region_with, 8), 1, False),
    ("The same, MV candidates only", partial(region_with, 8), 1, True),
    ("The same, with a weak 110 kV line", partial(region_with, 8, 0.17), 1, True),
]


def as_one_program(case: Case, scenarios: Scenarios) -> Plan:
    with patch.object(sizing, "outer_grids", return_value=[]):
        return sized(case, scenarios)


def main() -> None:
    print(
        "| Study | Days | Ours, s | One program, s | Ours, EUR | One program, EUR | Difference, % |\n"
        + "|---" * 7
        + "|"
    )
    for name, make, per_season, below in STUDIES:
        net = make()
        study = Study(**(WIDE if net else {}), scenarios={"per_season": per_season}, year={"check": False})
        _, case, scenarios = build_case(study, net, CORES)
        if below:
            case = changed(case, storage={"candidates": case.network.buses.query("distribution").index.tolist()})
        runs = [measured(way, case, scenarios) for way in (sized, as_one_program)]
        assert [run.result.status for run in runs] == ["optimal", "optimal"]
        ours, whole = (totals(case, run.result)["total_cost_eur"] for run in runs)
        cells = [name, len(scenarios.days), *(f"{run.seconds:.0f}" for run in runs), f"{ours:,.0f}", f"{whole:,.0f}"]
        print("| " + " | ".join(map(str, cells)) + f" | {100 * (ours / whole - 1):+.3f} |", flush=True)


if __name__ == "__main__":
    main()
