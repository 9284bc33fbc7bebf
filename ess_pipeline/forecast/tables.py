"""What the forecast stages hand on."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ess_pipeline.measurements.calendar import local_dates
from ess_pipeline.measurements.tables import Measurements, Meters
from ess_pipeline.study.markets import PRODUCTS


@dataclass(frozen=True)
class Series:
    """Values and their day-ahead forecast, which is NaN where there is none. Columns are (file, name)."""

    actual: pd.DataFrame
    forecast: pd.DataFrame
    notes: list[str]

    @property
    def in_use(self) -> pd.DataFrame:
        """The forecast, with each step that has none taken as foreseen."""
        return self.forecast.fillna(self.actual)


@dataclass(frozen=True)
class Forecasts:
    """Every measured day. Columns are (file, name); the PV model's is ("pv", "pv")."""

    #: `time` (UTC), `date` (local), `step` and `hour` since that day began, whether every series `is_forecast`, and any
    #: prices: of reserve, `up` and `down`; `energy_price`; and of capacity, `<product>_price`.
    steps: pd.DataFrame
    step_hours: float
    actual: pd.DataFrame
    forecast: pd.DataFrame
    #: By column: `file`, `column`, and the RMSE of the `forecast` and of `persistence`, in % of the mean.
    quality: pd.DataFrame
    notes: list[str]
    meters: dict[str, Meters] = field(default_factory=dict)


def combine(measurements: Measurements, series: list[Series], timezone: str) -> Forecasts:
    actual = pd.concat([each.actual for each in series], axis=1)
    forecast = pd.concat([each.forecast for each in series], axis=1)
    dates = local_dates(actual.index, timezone).strftime("%Y-%m-%d")
    steps = pd.DataFrame({"time": actual.index, "date": dates})
    steps["step"] = steps.groupby("date").cumcount()
    steps["hour"] = steps.step * measurements.step_hours
    steps["is_forecast"] = forecast.notna().all(axis=1).to_numpy()
    if measurements.reserve_prices is not None:
        steps[["up", "down"]] = measurements.reserve_prices[["up", "down"]].to_numpy()
    if measurements.energy_prices is not None:
        steps["energy_price"] = measurements.energy_prices.price.to_numpy()
    if measurements.capacity_prices is not None:
        capacity = measurements.capacity_prices.reindex(columns=PRODUCTS, fill_value=0.0).add_suffix("_price")
        steps[capacity.columns] = capacity.to_numpy()
    notes = [note for each in series for note in each.notes]
    if forecast[dates == dates[0]].isna().all().any():
        notes.append(f"The first day, {dates[0]}, has no past to forecast from, so it is taken as foreseen.")
    return Forecasts(
        steps=steps,
        step_hours=measurements.step_hours,
        actual=actual.reset_index(drop=True),
        forecast=pd.concat([each.in_use for each in series], axis=1).reset_index(drop=True),
        quality=_quality(actual, forecast),
        notes=notes,
        meters=measurements.meters,
    )


def _quality(actual: pd.DataFrame, forecast: pd.DataFrame) -> pd.DataFrame:
    """Persistence repeats the value of 24 hours before. PV is judged in daylight alone."""
    persistence = actual.shift(24, freq="h").reindex(actual.index)
    judged = persistence.notna() & forecast.notna()
    if "pv" in actual:
        judged["pv", "pv"] &= (actual["pv", "pv"] > 0) | (forecast["pv", "pv"] > 0)
    mean = actual[judged].abs().mean()
    errors = {"forecast": forecast, "persistence": persistence}
    table = pd.DataFrame({name: np.sqrt(((e - actual)[judged] ** 2).mean()) / mean * 100 for name, e in errors.items()})
    return table.rename_axis(["file", "column"]).reset_index()
