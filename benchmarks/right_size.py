"""`python -m benchmarks.right_size STUDY.yaml [PRICE ...]`: the plan's sizes, against the timeline's own optimum.

That optimum is one program of every measured hour, with the energy carried, and with every candidate. Prices are in
EUR/kWh.
"""

import argparse
from dataclasses import replace
from pathlib import Path

from benchmarks.cases import build_case, changed, operated_plan, sizing_of
from ess_pipeline.model.operation import Operation
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.plan import make_plan
from ess_pipeline.results.operated import Operated
from ess_pipeline.solver.loop import cold_start, solve
from ess_pipeline.solver.stopping import Goal
from ess_pipeline.study import Study
from ess_pipeline.study.yaml_file import read_yaml

HEADINGS = "Data", "EUR/kWh", "The plan", "Optimum", "MWh, %", "Lost of the saving, %", "Lost of the investment, %"


def optimum(case: Case, year: Operated) -> Operation:
    """Against the schedule of the `year`'s operation, which is also the start."""
    problem = year.problem.against(year.operation.scheduled_mw(year.problem))
    outset = cold_start([problem], [replace(year.operation, day_ahead=None)], sizing_of(case))
    solution = solve(outset, Goal.FEASIBLE)
    assert solution.converged and not solution.is_violated
    return replace(solution.attempts[0].operation, day_ahead=year.operation.day_ahead)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", type=Path)
    parser.add_argument("prices", type=float, nargs="*", default=[200, 280, 350])
    parser.add_argument("--cores", type=int, default=2)
    options = parser.parse_args()
    study = Study(**read_yaml(options.study)[0] | {"time": {"step_minutes": 60}})
    _, whole, scenarios = build_case(study, threads=options.cores)
    print("| " + " | ".join(HEADINGS) + " |\n" + "|---" * len(HEADINGS) + "|")
    for price in options.prices:
        case = changed(whole, costs={"energy_eur_per_kwh": price})
        plan = make_plan(case, scenarios, threads=options.cores)
        year, without = operated_plan(case, plan), plan.last.operated.last.year.without.operation
        none, ours, best = (year.instead(each).totals() for each in (without, year.operation, optimum(case, year)))
        lost_eur = ours["total_cost_eur"] - best["total_cost_eur"]
        misses = [
            ours["energy_mwh"] / best["energy_mwh"] - 1,
            lost_eur / (none["total_cost_eur"] - best["total_cost_eur"]),
        ]
        cells = [
            study.name,
            f"{price:g}",
            *(f"{each['energy_mwh']:.1f}, {each['converter_mva']:.1f}" for each in (ours, best)),
        ]
        cells += [f"{100 * miss:+.1f}" for miss in (*misses, lost_eur / best["investment_eur"])]
        print("| " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main()
