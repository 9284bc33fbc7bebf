"""Days that stand for a year in which PV is curtailed.

Curtailment lies in the few sunniest days, of which the planned days have too few to tell how it grows.
"""

import numpy as np
import pandas as pd

from ess_pipeline.model.limit import POWER_TOLERANCE_MVA
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.year import Checked
from ess_pipeline.scenarios.weights import Scenarios

CUT_DAYS = 16


def with_cut_days(case: Case, scenarios: Scenarios, without: Checked) -> pd.DataFrame:
    """As `Scenarios.days`. Those on which PV is cut `without` storage get stand-ins, and the planned days the rest."""
    planned, weight = scenarios.days, without.days.set_index("date").days_per_year
    cut_mwh = pd.Series(without.operation.curtailed_mw.sum(axis=1)).groupby(case.hours(without.days).date).sum()
    cut_mwh = cut_mwh[(cut_mwh > POWER_TOLERANCE_MVA) & cut_mwh.index.isin(scenarios.year.index)].sort_values()
    if cut_mwh.index.isin(planned.date).all():
        return planned
    # Days that are alike form a group. The groups are smaller at the top, where a battery leaves most to be cut.
    group = np.floor(CUT_DAYS * (cut_mwh.cumsum() - cut_mwh / 2) / cut_mwh.sum())
    nearest = (cut_mwh - cut_mwh.groupby(group).transform("mean")).abs().groupby(group).idxmin()
    stand_ins = weight[cut_mwh.index].groupby(group).sum().set_axis(nearest.to_numpy())
    others = planned.set_index("date").days_per_year.drop(cut_mwh.index, errors="ignore")
    rest = weight.drop(cut_mwh.index)
    others = others if len(others) else rest.iloc[len(rest) // 2 :][:1]
    weights = pd.concat([stand_ins, others * rest.sum() / others.sum()]).sort_index()
    days = pd.DataFrame({"date": weights.index, "role": "typical", "members": 1, "days_per_year": weights.to_numpy()})
    return days.assign(season=days.date.map(scenarios.year.season))
