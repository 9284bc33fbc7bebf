"""`python -m benchmarks.out_of_sample [STUDY.yaml]`: size on alternate weeks, and count the others' failing days."""

import sys
from dataclasses import replace
from pathlib import Path

import pandas as pd

from benchmarks.cases import build_case
from benchmarks.growth import CORES
from ess_pipeline.grid.uncontrolled import hourly_stress
from ess_pipeline.planning.choices import study_bounds
from ess_pipeline.planning.diagnosis import reasons
from ess_pipeline.planning.plan import check_timeline, make_plan
from ess_pipeline.planning.timeline import timeline_of
from ess_pipeline.scenarios.selection import select_scenarios
from ess_pipeline.study import Study
from ess_pipeline.study.yaml_file import read_yaml


def main(file: str | None = None) -> None:
    _, whole, _ = build_case(Study(**read_yaml(Path(file))[0] if file else {}), threads=CORES)
    dates = pd.Series(whole.profiles.dates)
    odd = (pd.to_datetime(dates) - pd.Timestamp(dates[0])).dt.days // 7 % 2 == 1
    seen, unseen = (whole.on(list(dates[side])) for side in (~odd, odd))
    plan = make_plan(seen, select_scenarios(hourly_stress(seen.network, seen.profiles), seen.study), threads=CORES)
    others = timeline_of(unseen, select_scenarios(hourly_stress(unseen.network, unseen.profiles), unseen.study), CORES)
    sites = plan.last.sites
    checked = check_timeline(others, replace(study_bounds(seen.study, seen.network), given=sites))
    print(
        f"{whole.study.name}: {sites.energy_mwh.sum():.1f} MWh and {sites.converter_mva.sum():.1f} MVA; "
        f"{plan.rank.failing_days} of {(~odd).sum()} days fail in sample, "
        f"{checked.rank.failing_days} of {odd.sum()} out of sample"
    )
    for date, reason in reasons(checked.last.operated.failures).items():
        print(f"{date}: {reason}")


if __name__ == "__main__":
    main(*sys.argv[1:])
