"""`python -m benchmarks.right_size STUDY.yaml [PRICE ...]`: the fitted sizes, against the optimum on all measured days.

That optimum is one program of every day, with every candidate. Prices are in EUR/kWh.
"""

import argparse
from dataclasses import replace
from functools import partial
from pathlib import Path

from benchmarks.cases import build_case
from ess_pipeline.model.costs import lifetime_costs
from ess_pipeline.model.operation import Operation
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.choices import candidate_table
from ess_pipeline.planning.fit import fit_to_year
from ess_pipeline.planning.plan import make_plan
from ess_pipeline.planning.year import without_storage
from ess_pipeline.solver.loop import cold_start, solve
from ess_pipeline.study import Study
from ess_pipeline.study.yaml_file import read_yaml

HEADINGS = "Data", "EUR/kWh", "Planned days", "Fitted to the year", "Optimum", "MWh, %", "MVA, %", "Saving lost, %"


def optimum(case: Case, year: Operation) -> Operation:
    """Against the schedule of the `year`'s operation, which is also the start."""
    problem = case.pose(case.every_day())[0]
    problem = problem.against(year.scheduled_mw(problem)).sizing(candidate_table(case.study, case.network))
    solution = solve(problem, cold_start(problem, year))
    assert solution.converged and solution.violations.empty
    return replace(solution.operation, day_ahead=year.day_ahead)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", type=Path)
    parser.add_argument("prices", type=float, nargs="*", default=[200, 280, 350])
    parser.add_argument("--cores", type=int, default=2)
    options = parser.parse_args()
    _, whole, scenarios = build_case(Study(**read_yaml(options.study)[0]), threads=options.cores)
    without = without_storage(whole, whole.every_day(), options.cores)
    print("| " + " | ".join(HEADINGS) + " |\n" + "|---" * len(HEADINGS) + "|")
    for price in options.prices:
        case = whole.changed(costs={"energy_eur_per_kwh": price})
        size = partial(make_plan, case, threads=options.cores)
        first = size(scenarios)
        ours = fit_to_year(case, first, without, size, options.cores).year.operation
        best, problem = optimum(case, ours), case.pose(case.every_day())[0]
        none_eur, ours_eur, best_eur = (
            lifetime_costs(problem, each)["total_cost_eur"] for each in (without.operation, ours, best)
        )
        totals = [each.sizes.sum(axis=0) for each in (first.operation, ours, best)]
        misses = [*(totals[1] / totals[2] - 1), (ours_eur - best_eur) / (none_eur - best_eur)]
        cells = [case.study.name, f"{price:g}", *(f"{mwh:.1f}, {mva:.1f}" for mwh, mva in totals)]
        print("| " + " | ".join([*cells, *(f"{100 * miss:+.1f}" for miss in misses)]) + " |", flush=True)


if __name__ == "__main__":
    main()
