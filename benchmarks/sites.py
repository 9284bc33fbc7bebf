"""`python -m benchmarks.sites`: the search over sites against plain sizing, on the benchmark's 20 published days."""

from benchmarks.cases import build_case, changed, totals
from benchmarks.growth import CORES, sized
from benchmarks.speed import PUBLISHED
from ess_pipeline.study import Study

CHANGES = {
    "Plain sizing": {},
    "100,000 EUR a site": {"costs": {"site_eur": 100_000}},
    "At most 2 sites": {"storage": {"max_sites": 2}},
}


def main() -> None:
    _, plain, scenarios = build_case(Study(**PUBLISHED), threads=CORES)
    print("| Study | Sites | Against plain sizing | Gap to the lower bound |\n|---|---|---|---|")
    first = None
    for name, change in CHANGES.items():
        case = changed(plain, **change)
        plan = sized(case, scenarios)
        first, total = first or plan.seconds, totals(case, plan)["total_cost_eur"]
        gap = "" if plan.gap_eur is None else f"{100 * plan.gap_eur / total:.2f} %"
        print(f"| {name} | {len(plan.operation.sites)} | {plan.seconds / first:.1f} | {gap} |", flush=True)


if __name__ == "__main__":
    main()
