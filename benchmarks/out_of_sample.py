"""`python -m benchmarks.out_of_sample [STUDY.yaml]`: size on alternate weeks, and count the others' failing days."""

import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks.cases import build_case
from benchmarks.growth import CORES
from ess_pipeline.grid.uncontrolled import hourly_stress
from ess_pipeline.planning.fit import fit_to_year
from ess_pipeline.planning.plan import make_plan
from ess_pipeline.planning.year import check_days, without_storage
from ess_pipeline.scenarios.selection import select_scenarios
from ess_pipeline.study import Study
from ess_pipeline.study.yaml_file import read_yaml


def main(file: str | None = None) -> None:
    _, whole, _ = build_case(Study(**read_yaml(Path(file))[0] if file else {}), threads=CORES)
    dates = pd.Series(whole.profiles.dates)
    odd = (pd.to_datetime(dates) - pd.Timestamp(dates[0])).dt.days // 7 % 2 == 1
    seen, unseen = (replace(whole, profiles=whole.profiles.on(list(dates[side]))) for side in (~odd, odd))
    size = partial(make_plan, seen, threads=CORES)
    plan = size(select_scenarios(hourly_stress(seen.network, seen.profiles), seen.study))
    secured = fit_to_year(seen, plan, without_storage(seen, seen.every_day(), CORES), size, CORES)
    sites, days = secured.plan.operation.sites, unseen.every_day()
    checked = check_days(unseen, days, unseen.pose(days)[1].with_sites(sites), CORES, "")
    print(
        f"{whole.study.name}: {sites.energy_mwh.sum():.1f} MWh and {sites.converter_mva.sum():.1f} MVA; "
        f"{len(secured.year.failing)} of {len(secured.year.days)} days fail in sample, "
        f"{len(checked.failing)} of {len(days)} out of sample"
    )
    for day in checked.failing.itertuples():
        print(f"{day.date}: {day.reason}")


if __name__ == "__main__":
    main(*sys.argv[1:])
