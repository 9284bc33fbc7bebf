"""The days planned on, and weights that make them add up to the year."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.optimize import nnls

DAYS_PER_YEAR = 365
#: How firmly the weights match the year's means, and its number of days, against staying near the clusters' sizes.
MATCH, TOTAL = 30, 3000
#: With fewer days the match is looser, since it could only be had by emptying some seasons.
ENOUGH_DAYS = 20
#: A miss in one step of size counts this much, against one in a day's whole reserve. The steps are many.
#: A market pays several times what reserve saves.
MISS_COUNTS = {"energy": 0.4, "power": 0.2, "market": 3}


@dataclass(frozen=True)
class Scenarios:
    #: By scenario: `date`, `season`, `role` (typical, stressed, failing), `members`, `days_per_year`.
    days: pd.DataFrame
    #: By date, for every measured day: `season`, then each figure whose yearly mean the weights match.
    year: pd.DataFrame
    notes: list[str]
    #: Days that were not to be picked, since no storage can make them hold.
    left_out: list[str] = field(default_factory=list)

    def with_days(self, dates: list[str], role: str) -> "Scenarios":
        """Those days too, each standing for itself, and every weight matched again."""
        added = pd.DataFrame({"date": dates, "season": self.year.season[dates].to_numpy(), "role": role, "members": 1})
        days = pd.concat([self.days, added[~added.date.isin(self.days.date)]], ignore_index=True)
        return replace(self, days=matched(days, self.year))

    def without_days(self, dates: list[str]) -> "Scenarios":
        return replace(self, days=matched(self.days[~self.days.date.isin(dates)].reset_index(drop=True), self.year))


def on_one_scale(year: pd.DataFrame) -> pd.DataFrame:
    """The figures of `Scenarios.year` as shares of their means, times how much a miss in each counts."""
    figures = year.drop(columns="season")
    means = figures.abs().mean()
    counts = [MISS_COUNTS.get(name.split()[0], 1) for name in figures]
    return figures * counts / means.clip(lower=0.01 * means.max() + 1e-9)


def matched(days: pd.DataFrame, year: pd.DataFrame) -> pd.DataFrame:
    """Weights near the clusters' sizes that reproduce the year's means. Each day counts at least as itself."""
    figures = on_one_scale(year).join(pd.get_dummies(year.season, dtype=float) * 0.1)
    match = MATCH * min(1, (days.role == "typical").sum() / ENOUGH_DAYS) ** 3
    rows = np.vstack([match * figures.to_numpy().T, np.full(len(year), TOTAL)])
    chosen = rows[:, year.index.get_indexer(days.date)]
    typical = (days.role == "typical").to_numpy()
    share = np.full(len(days), 1 / len(year))
    prior = days.members[typical].to_numpy() / days.members.sum()
    spread = np.diag(prior**-0.5)
    target = np.concatenate([rows.mean(axis=1) - chosen @ share, spread @ (prior - share[typical])])
    share[typical] += nnls(np.vstack([chosen[:, typical], spread]), target, maxiter=100 * len(days))[0]
    return days.assign(days_per_year=DAYS_PER_YEAR * share / share.sum())
