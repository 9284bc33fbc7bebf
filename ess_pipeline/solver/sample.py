"""A few of a problem's days, whose plan is a cheap and close start for the whole."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ess_pipeline.model.limit import quantities
from ess_pipeline.model.limits import all_limits
from ess_pipeline.model.operation import Operation
from ess_pipeline.model.problem import Operating, take
from ess_pipeline.scenarios.imbalance import by_day, uncovered_mwh
from ess_pipeline.solver.tuning import TUNING


def sample_steps(problem: Operating, uncontrolled: Operation) -> tuple[Operating, np.ndarray]:
    """The day that is worst for each kind of limit, as itself, and ordinary days that stand for all the others."""
    days, values = problem.days, quantities(problem, uncontrolled)
    stress: dict[str, np.ndarray] = {}
    for limit in (limit for limit in all_limits(problem) if limit.part is not None):
        excess_mw = limit.worst_mw(limit.excess(values[limit.source]))
        stress[limit.kind] = stress.get(limit.kind, 0) + np.bincount(problem.day_index, excess_mw**2)
    worst = np.unique([excess.argmax() for excess in stress.values() if excess.max() > 0]).astype(int)

    imbalance = (uncontrolled.plant_mva.real - problem.scheduled.plant_mw).sum(axis=1)
    daily, probe_mwh = by_day(problem.step_hours * imbalance, problem.day_index), 2 * np.abs(imbalance).mean()
    earned = uncovered_mwh(daily, 0) - uncovered_mwh(daily, probe_mwh)
    if markets := problem.prices.markets:
        # What a MW earns on the day then tells the days apart.
        energy = pd.Series(markets.energy).groupby(problem.day_index)
        earned = (
            energy.max()
            - energy.min()
            + problem.step_hours * np.bincount(problem.day_index, markets.capacity.max(axis=1))
        )
    table = pd.DataFrame({"earned": earned, "weight": pd.Series(problem.weight).groupby(problem.day_index).mean()})
    others = table.drop(worst).sort_values("earned", kind="stable")
    count = max(TUNING.ordinary_days, days // TUNING.days_per_ordinary)
    middles = (np.arange(count) + 0.5) / count * others.weight.sum()
    ordinary = others.index[np.searchsorted(others.weight.cumsum(), middles)]
    picks = np.bincount(ordinary, minlength=days)[problem.day_index]
    steps = np.flatnonzero(np.isin(problem.day_index, worst) | (picks > 0))
    weight = np.where(picks > 0, picks * others.weight.sum() / count, problem.weight)
    return take(replace(problem, weight=weight), steps), steps
