"""The entries of `data` as they were understood, and the forecasts that were made of them."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from ess_pipeline.files import write_table
from ess_pipeline.forecast.tables import Series
from ess_pipeline.measurements.tables import Measurements
from ess_pipeline.study.sources import Data


def write_inputs(folder: Path, measurements: Measurements, forecast: Sequence[Series] = ()) -> None:
    tables = {entry: getattr(measurements, entry) for entry in Data.model_fields}
    for series in forecast:
        for name in series.actual.columns.unique(0):
            tables[name], tables[f"{name}_forecast"] = series.actual[name], series.in_use[name]
    for name, table in tables.items():
        if table is not None:
            time = pd.Series(table.index.strftime("%Y-%m-%d %H:%M:%S+00:00"), table.index, name="time")
            write_table(folder / f"{name}.csv", pd.concat([time, table], axis=1))
