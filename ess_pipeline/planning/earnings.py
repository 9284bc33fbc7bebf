"""The years and days on which what batteries earn is sized."""

import numpy as np
import pandas as pd

from ess_pipeline.model.limit import POWER_TOLERANCE_MVA
from ess_pipeline.planning.timeline import Timeline, Year

#: A timeline of so few days is sized whole.
FEW_DAYS = 8
#: With curtailment, so many years are sized on in all, within those numbers for each stage.
MOST_YEARS, YEARS_PER_STAGE = 8, (3, 5)
#: So many days stand for all those on which generation is curtailed without storage.
CURTAILED_DAYS = 16
#: The days a year of one that a sample has only for its stress.
NO_WEIGHT = 0.001


def earning_years(timeline: Timeline, stage: int) -> dict[int, float]:
    """The years that stand for a stage's earnings, each with its share of the study's discounted years."""
    years, discount = timeline.operated_years(stage), timeline.stages[stage].discount / timeline.study.costs.annuity
    if not timeline.grows:
        mean_left = np.average([timeline.mean_left(stage, year) for year in discount.index], weights=discount)
        return {min(years, key=lambda year: abs(timeline.mean_left(stage, year) - mean_left)): discount.sum()}
    mean_year = np.average(discount.index, weights=discount)
    if not timeline.study.costs.curtailment_eur_per_mwh:
        return {min(years, key=lambda year: abs(year - mean_year)): discount.sum()}
    # Curtailment grows much faster than the years, so it is integrated as a polynomial.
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
    """As a `Case` takes them. Where only curtailment can be saved, they are days that have some."""
    days, curtailed_mwh = timeline.scenarios.days[["date", "days_per_year"]], curtailed_by_date(year)
    earns = year.case.pays_reserve or timeline.study.method == "linear"
    if is_sized_whole(timeline):
        return year.days.assign(period=0) if earns or len(curtailed_mwh) else year.days[:0]
    if fits(timeline) and len(year.days) == len(timeline.dates):
        days = with_curtailed_days(days, year.days, curtailed_mwh)
    elif fits(timeline):
        days = year.days[year.days.days_per_year > NO_WEIGHT]
    days = days if earns else days[days.date.isin(curtailed_mwh.index)]
    return days.assign(period=range(len(days)))


def curtailed_by_date(year: Year) -> pd.Series:
    """In MWh, without storage, on the days on which that costs anything."""
    profiles = year.case.profiles
    curtailed_mw = pd.Series(year.without.operation.curtailed_mw.sum(axis=1))
    curtailed_mwh = profiles.step_hours * curtailed_mw.groupby(profiles.steps.date).sum()
    return curtailed_mwh[(curtailed_mwh > POWER_TOLERANCE_MVA) & bool(year.case.study.costs.curtailment_eur_per_mwh)]


def with_curtailed_days(planned: pd.DataFrame, every: pd.DataFrame, curtailed_mwh: pd.Series) -> pd.DataFrame:
    """Curtailment lies in the few sunniest days, of which the `planned` have too few. So those get days that stand for
    them, and the planned days stand for the rest."""
    if curtailed_mwh.index.isin(planned.date).all():
        return planned
    weight, curtailed_mwh = every.set_index("date").days_per_year, curtailed_mwh.sort_values(kind="stable")
    # Days that are alike form a group. The groups are smaller at the top, where a battery leaves most to be curtailed.
    group = np.floor(CURTAILED_DAYS * (curtailed_mwh.cumsum() - curtailed_mwh / 2) / curtailed_mwh.sum())
    nearest = (curtailed_mwh - curtailed_mwh.groupby(group).transform("mean")).abs().groupby(group).idxmin()
    stand_ins = weight[curtailed_mwh.index].groupby(group).sum().set_axis(nearest.to_numpy())
    others = planned.set_index("date").days_per_year.drop(curtailed_mwh.index, errors="ignore")
    rest = weight.drop(curtailed_mwh.index)
    others = others if len(others) else rest.iloc[len(rest) // 2 :][:1]
    weights = pd.concat([stand_ins, others * rest.sum() / others.sum()]).sort_index()
    return pd.DataFrame({"date": weights.index, "days_per_year": weights.to_numpy()})
