"""`need.csv` and `tender.csv`, with the most that a contract may cost before building is cheaper."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ess_pipeline.files import write_table
from ess_pipeline.planning.operated import LOST_LOAD
from ess_pipeline.planning.verified import Plan
from ess_pipeline.planning.violations import COLLAPSE
from ess_pipeline.results.cash_flow import running_by_year
from ess_pipeline.results.outcome import Outcome


def write_need(folder: Path, outcome: Outcome) -> dict[str, Any]:
    """Returns the summary's figures."""
    need, lots, ceiling = outcome.need.need, outcome.need.tender, pd.Series(dtype=float)
    figures = {"need_mw": lots.groupby(["year", "direction"], dropna=False).volume_mw.sum().max() if len(lots) else 0.0}
    builds = [
        each for each in outcome.options.values() if each.rank.holds and (each.last.projects or len(each.last.sites))
    ]
    can_be_contracted = len(need) and not need.limit.isin([LOST_LOAD, COLLAPSE]).any()
    if can_be_contracted and builds and outcome.nothing.last.operated and not outcome.plan.sizes_are_given:
        discount = pd.concat([each.stage.discount for each in outcome.nothing.stages])
        discount = discount[sorted(need.year.unique())] if outcome.study.years else discount
        avoided_eur = _avoided_by_contract(outcome, builds, discount.index)
        figures["flexibility_ceiling_eur_per_year"] = level = max(avoided_eur.sum() / discount.sum(), 0.0)
        ceiling = lots.year.map(avoided_eur / discount) if outcome.study.years else 0 * lots.volume_mw + level
    write_table(folder / "need.csv", need)
    write_table(folder / "tender.csv", lots.assign(ceiling_eur_per_year=ceiling.astype(float).clip(lower=0)))
    return figures


def _avoided_by_contract(outcome: Outcome, builds: list[Plan], years: pd.Index) -> pd.Series:
    """By those years with a need: the present cost that is saved if building need only serve from the next one on.

    So an asset that only one year needs counts in full for that year.
    """
    yearly = pd.concat([_yearly_eur(outcome, each) for each in builds], axis=1)
    from_then_on = yearly[::-1].cumsum().min(axis=1)[[yearly.index[0], *years[1:]]]
    return (from_then_on - from_then_on.shift(-1, fill_value=0)).set_axis(years)


def _yearly_eur(outcome: Outcome, plan: Plan) -> pd.Series:
    """The present value of what the plan costs in each year, beyond building nothing and curtailing nothing."""
    own, nothing = running_by_year(outcome, plan), running_by_year(outcome, outcome.nothing)
    more, found = own - nothing.assign(curtailment_cost_eur=0.0), {}
    for stage in plan.stages:
        for year in stage.stage.years:
            alone = replace(stage.stage, years=range(year, year + 1))
            found[year] = alone.costs(stage.sites, stage.projects, more.loc[[year]])["total_cost_eur"]
    return pd.Series(found)
