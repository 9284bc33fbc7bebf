"""The report that compares a campaign's cases."""

from pathlib import Path

from ess_pipeline.report.break_even import break_even
from ess_pipeline.report.cases import key_words, read_cases, values_of
from ess_pipeline.report.charts import shade
from ess_pipeline.report.curves import curves
from ess_pipeline.report.giving_way import giving_way
from ess_pipeline.report.heat_maps import heat_maps
from ess_pipeline.report.page import render
from ess_pipeline.report.recurring_sites import recurring_sites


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
        break_even=break_even(cases, varied),
        giving_way=giving_way(cases, varied),
        curves=[curves(cases, key) for key in varied],
        heat_maps=heat_maps(cases, varied),
        sites=recurring_sites(folder, plans),
        shade=shade,
    )
