"""The report that compares a campaign's cases."""

from pathlib import Path

from ess_pipeline.report.break_even import break_even
from ess_pipeline.report.cases import Case, key_words, read_cases, values_of
from ess_pipeline.report.charts import shade
from ess_pipeline.report.curves import curves
from ess_pipeline.report.folder import read_csv
from ess_pipeline.report.giving_way import giving_way
from ess_pipeline.report.heat_maps import heat_maps
from ess_pipeline.report.page import render
from ess_pipeline.report.recurring_sites import recurring_sites
from ess_pipeline.results.summary import years_in_words


def campaign_report(folder: Path, name: str, swept: list[str]) -> str:
    """The HTML of the report on a campaign's folder. `swept` are the study keys among campaign.csv's columns."""
    cases = read_cases(folder, swept)
    plans = [case for case in cases if case.solved]
    varied = [key for key in swept if len(values_of(cases, key)) > 1] if plans else []
    return render(
        "campaign.html",
        name=name,
        keys={key: key_words(key) for key in swept},
        cases=cases,
        plans=plans,
        troubled=[case for case in cases if case.standing.tone != "good"],
        warnings=_warnings(cases),
        staged=_staged(folder, plans),
        pays_reserve=any(case.summary["reserve_cost_eur"] for case in plans),
        break_even=break_even(cases, varied),
        giving_way=giving_way(cases, varied),
        curves=[curves(cases, key) for key in varied],
        heat_maps=heat_maps(cases, varied),
        sites=recurring_sites(folder, plans),
        shade=shade,
    )


def _warnings(cases: list[Case]) -> list[tuple[str, list[Case]]]:
    """Each one once, with the cases that have it."""
    said = dict.fromkeys(warning for case in cases for warning in case.warnings)
    return [(warning, [case for case in cases if warning in case.warnings]) for warning in said]


def _staged(folder: Path, plans: list[Case]) -> list[tuple[Case, str]]:
    """Those with a horizon, and what each builds when."""
    tables = ((case, read_csv(folder / case.name / "stages.csv", ["projects"])) for case in plans)
    return [(case, years_in_words(stages)) for case, stages in tables if len(stages)]
