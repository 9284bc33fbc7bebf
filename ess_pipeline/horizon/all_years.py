"""Several years of a stage as one case, whose days are the same days in each of those years."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ess_pipeline.grid.profiles import Profiles
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.schedule import Schedule
from ess_pipeline.scenarios.weights import Scenarios


def as_one(cases: dict[int, Case], scenarios: Scenarios, discount: pd.Series) -> tuple[Case, Scenarios]:
    """`cases` are by year, and differ only in growth. Each also takes the `discount` of the years near it."""
    last, dates = cases[max(cases)], list(scenarios.days.date)
    devices, own = last.network.devices, last.profiles.on(dates)

    def labelled(tables: list[pd.DataFrame]) -> pd.DataFrame:
        each = (table.assign(date=table.date + f" in {year}") for year, table in zip(cases, tables, strict=True))
        return pd.concat(each, ignore_index=True)

    # Each device gets shapes of its own, for its active and its reactive power.
    columns = np.concatenate([own.shape_of, own.shape_of if own.scales is None else own.scales.reactive_shape])
    factors = [np.tile((case.network.devices.growth / devices.growth).fillna(1.0), 2) for case in cases.values()]
    actual, forecast = (np.vstack([shares[:, columns] * f for f in factors]) for shares in (own.actual, own.forecast))
    scales = devices[["p_mw", "peak_mw"]].assign(reactive_shape=len(devices) + np.arange(len(devices)))
    hours = labelled([own.hours] * len(cases))
    profiles = Profiles(hours, actual, forecast, np.arange(len(devices)), [], scales=scales)

    each = [case.schedule.on(dates) for case in cases.values()]
    state, plant_mva = np.vstack([own.state for own in each]), np.vstack([own.plant_mva for own in each])
    schedule = Schedule(labelled([s.hours for s in each]), state, plant_mva, labelled([s.violations for s in each]))

    shares = [np.average(np.interp(discount.index, list(cases), unit), weights=discount) for unit in np.eye(len(cases))]
    days = labelled([scenarios.days.assign(days_per_year=share * scenarios.days.days_per_year) for share in shares])
    return replace(last, profiles=profiles, schedule=schedule), replace(scenarios, days=days)
