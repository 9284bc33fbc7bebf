"""Broken limits by date, and the one order in which their days are taken."""

import numpy as np
import pandas as pd

from ess_pipeline.model.limit import quantities, violations
from ess_pipeline.model.limits import all_limits
from ess_pipeline.model.operation import Operation
from ess_pipeline.model.problem import Problem, take

#: Kinds of violation besides the limits of the grid and the plants. The first: a step has no power flow.
COLLAPSE, STORED_ENERGY, RESERVATION, UNSOLVED = "collapse", "stored energy", "reservation", "unsolved"
#: The flows of so many nodes times steps take about 100 MB.
NODE_STEPS_IN_MEMORY = 400_000


def broken_limits(problem: Problem, operation: Operation) -> pd.DataFrame:
    """See `limit.violations`."""
    limits, found = all_limits(problem), []
    for steps in problem.batches(NODE_STEPS_IN_MEMORY):
        own = violations(limits, quantities(take(problem, steps), take(operation, steps)))
        found.append(own.assign(step=steps[own.step]))
    return together(*found)


def in_steps(is_broken: np.ndarray, kind: str, label: str, excess: np.ndarray) -> pd.DataFrame:
    """Rows like those of `broken_limits`, from two arrays [step]."""
    step = np.flatnonzero(is_broken)
    figures = dict.fromkeys(("excess", "reading", "excess_mw"), excess[step].astype(float))
    return pd.DataFrame({"step": step, "kind": kind, "label": label, **figures}).astype(
        {"kind": object, "label": object}
    )


def together(*tables: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([each for each in tables if len(each)] or tables[:1], ignore_index=True)


def dated(found: pd.DataFrame, steps: pd.DataFrame) -> pd.DataFrame:
    """With the `date` and `hour` of each row's step, which is a position in `steps`."""
    return found.assign(date=steps.date.to_numpy()[found.step], hour=steps.hour.to_numpy()[found.step])


def worst_dates(found: pd.DataFrame) -> list[str]:
    """The worst first. Each element whose limit breaks ranks the days by energy beyond it and by power, and the kinds
    of limit take turns."""
    daily = found.groupby(["kind", "label", "date"]).excess_mw.agg(["sum", "max"]).reset_index()
    daily["rank"] = daily.groupby(["kind", "label"])[["sum", "max"]].rank(ascending=False, method="first").min(axis=1)
    daily = daily.sort_values(["rank", "sum"], ascending=[True, False]).drop_duplicates(["kind", "date"])
    return list(daily.assign(turn=daily.groupby("kind").cumcount()).sort_values("turn", kind="stable").date.unique())
