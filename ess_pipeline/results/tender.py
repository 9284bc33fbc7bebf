"""`need.csv` and `tender.csv`, with the most that a contract may cost before building is cheaper."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ess_pipeline.files import write_table
from ess_pipeline.planning.verified import Plan
from ess_pipeline.results.cash_flow import running_by_year
from ess_pipeline.results.outcome import Outcome


def write_need(folder: Path, outcome: Outcome) -> dict[str, Any]:
    """Returns the summary's figures."""
    need, lots, ceiling = outcome.need.need, outcome.need.tender, pd.Series(dtype=float)
    figures = {"need_mw": lots.groupby(["year", "direction"], dropna=False).volume_mw.sum().max() if len(lots) else 0.0}
    builds = [
        each for each in outcome.options.values() if each.rank.holds and (each.last.projects or len(each.last.sites))
    ]
    if len(need) and builds and outcome.nothing.last.operated:
        avoided = _avoided_by_contract(outcome, min(builds, key=lambda each: each.rank))
        needy = avoided.loc[need.year.unique()] if outcome.study.years else avoided
        figures["flexibility_ceiling_eur_per_year"] = level = max(avoided.present_eur.sum() / needy.discount.sum(), 0.0)
        ceiling = (
            lots.year.map(avoided.present_eur / avoided.discount) if outcome.study.years else 0 * lots.volume_mw + level
        )
    write_table(folder / "need.csv", need)
    write_table(folder / "tender.csv", lots.assign(ceiling_eur_per_year=ceiling.astype(float).clip(lower=0)))
    return figures


def _avoided_by_contract(outcome: Outcome, plan: Plan) -> pd.DataFrame:
    """By year: its `discount`, and what the plan costs in it beyond building nothing and curtailing nothing."""
    own, nothing = running_by_year(outcome, plan), running_by_year(outcome, outcome.nothing)
    more, rows = own - nothing.assign(curtailment_cost_eur=0.0), {}
    for stage in plan.stages:
        for year in stage.stage.years:
            alone = replace(stage.stage, years=range(year, year + 1))
            rows[year] = (
                alone.discount[year],
                alone.costs(stage.sites, stage.projects, more.loc[[year]])["total_cost_eur"],
            )
    return pd.DataFrame.from_dict(rows, orient="index", columns=["discount", "present_eur"])
