"""The years and days on which what batteries earn is sized."""

import numpy as np
import pandas as pd

from ess_pipeline.model.costs import redispatch
from ess_pipeline.model.limit import POWER_TOLERANCE_MVA
from ess_pipeline.planning.timeline import Timeline, Year

#: A timeline of so few days is sized whole.
FEW_DAYS = 8
#: With curtailment or redispatch, so many years are sized on in all, within those numbers for each stage.
MOST_YEARS, YEARS_PER_STAGE = 8, (3, 5)
#: So many days stand for all those on which those cost anything without storage.
RELIEVED_DAYS = 16
#: The days a year of one that a sample has only for its stress.
NO_WEIGHT = 0.001


def earning_years(timeline: Timeline, stage: int) -> dict[int, float]:
    """The years that stand for a stage's earnings, each with its share of the study's discounted years."""
    years, discount = timeline.operated_years(stage), timeline.stages[stage].discount / timeline.study.costs.annuity
    if not timeline.grows_in(stage):
        mean_left = np.average([timeline.mean_left(stage, year) for year in discount.index], weights=discount)
        return {min(years, key=lambda year: abs(timeline.mean_left(stage, year) - mean_left)): discount.sum()}
    mean_year = np.average(discount.index, weights=discount)
    if not timeline.case.pays_relief:
        return {min(years, key=lambda year: abs(year - mean_year)): discount.sum()}
    # Curtailment and redispatch grow much faster than the years, so they are integrated as a polynomial.
    count = int(np.clip(MOST_YEARS // len(timeline.stages), *YEARS_PER_STAGE))
    years = sorted({years[round(at)] for at in np.linspace(0, len(years) - 1, count)})
    powers = np.vander(np.array(years) - mean_year, len(years)), np.vander(discount.index - mean_year, len(years))
    return dict(zip(years, np.linalg.solve(powers[0].T, discount @ powers[1]).clip(0.01 * discount.sum()), strict=True))


def is_sized_whole(timeline: Timeline) -> bool:
    """Whether all of it is one period in the sizing."""
    every_day = len(timeline.dates) <= max(FEW_DAYS, len(timeline.scenarios.days))
    return fits(timeline) and every_day and len(timeline.days) == len(timeline.dates)


def fits(timeline: Timeline) -> bool:
    """Whether the sizes are fitted to every measured day."""
    return timeline.is_chain and timeline.study.scenarios.selection == "year" and timeline.study.method == "ac"


def earning_days(timeline: Timeline, year: Year) -> pd.DataFrame:
    """As a `Case` takes them. Where only curtailment or redispatch can be saved, they are days that have some."""
    days, relief_eur = timeline.scenarios.days[["date", "days_per_year"]], relief_by_date(year)
    earns = year.case.always_earns or timeline.study.method == "linear"
    if is_sized_whole(timeline):
        return year.days.assign(period=0) if earns or len(relief_eur) else year.days[:0]
    if fits(timeline) and len(year.days) == len(timeline.dates):
        days = with_relieved_days(days, year.days, relief_eur)
    elif fits(timeline):
        days = year.days[year.days.days_per_year > NO_WEIGHT]
    days = days if earns else days[days.date.isin(relief_eur.index)]
    return days.assign(period=range(len(days)))


def relief_by_date(year: Year) -> pd.Series:
    """What curtailment and redispatch cost without storage, in EUR, on the days on which that is anything."""
    case, operation = year.case, year.without.operation
    if not case.pays_relief:
        return pd.Series(dtype=float)
    price = case.study.costs.curtailment_eur_per_mwh or 0
    curtailed_mw = operation.curtailed_mw.sum(axis=1)
    # Building the whole year's problem is costly, and only redispatch needs it.
    may_redispatch = case.schedule.is_out_of_merit.any()
    forced_mw, forced_eur = redispatch(case.problem(year.days), operation) if may_redispatch else (0.0, 0.0)
    by_step = pd.DataFrame({"mwh": curtailed_mw * bool(price) + forced_mw, "eur": price * curtailed_mw + forced_eur})
    daily = case.profiles.step_hours * by_step.groupby(case.profiles.steps.date).sum()
    return daily.eur[(daily.mwh > POWER_TOLERANCE_MVA) & (daily.eur > 0)]


def with_relieved_days(planned: pd.DataFrame, every: pd.DataFrame, relief_eur: pd.Series) -> pd.DataFrame:
    """Curtailment and redispatch lie in a few days, of which the `planned` have too few. So those get days that stand
    for them, and the planned days stand for the rest."""
    if relief_eur.index.isin(planned.date).all():
        return planned
    weight, relief_eur = every.set_index("date").days_per_year, relief_eur.sort_values(kind="stable")
    # Days that are alike form a group. The groups are smaller at the top, where a battery leaves most to be paid.
    group = np.floor(RELIEVED_DAYS * (relief_eur.cumsum() - relief_eur / 2) / relief_eur.sum())
    nearest = (relief_eur - relief_eur.groupby(group).transform("mean")).abs().groupby(group).idxmin()
    stand_ins = weight[relief_eur.index].groupby(group).sum().set_axis(nearest.to_numpy())
    others = planned.set_index("date").days_per_year.drop(relief_eur.index, errors="ignore")
    rest = weight.drop(relief_eur.index)
    others = others if len(others) else rest.iloc[len(rest) // 2 :][:1]
    weights = pd.concat([stand_ins, others * rest.sum() / others.sum()]).sort_index()
    return pd.DataFrame({"date": weights.index, "days_per_year": weights.to_numpy()})
