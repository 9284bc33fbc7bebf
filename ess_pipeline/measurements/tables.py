"""What the measurements stage hands on."""

from dataclasses import dataclass, field

import pandas as pd

from ess_pipeline.measurements.names import MW_PER_HEADER_UNIT


@dataclass(frozen=True)
class Meters:
    """What the numbers of a file of load or generation are."""

    #: The study's key. Energy per step has been turned into energy per hour.
    values: str | None = None
    #: By column, where its header gives a unit of power or energy: that unit, spelt as `values` would be.
    header_units: dict[str, str] = field(default_factory=dict)
    step_hours: float = 1.0
    built_in: bool = False

    def mw_per_unit(self, unit: str) -> float:
        """The MW that a mean of 1 stands for, in a column of that unit."""
        is_per_step = unit.endswith("h") and unit != self.values
        return MW_PER_HEADER_UNIT[unit] / (self.step_hours if is_per_step else 1)


@dataclass(frozen=True)
class Measurements:
    """Means over the steps of whole local days. Only a forecast has gaps.

    Every table has the same index: the starts of the steps, in UTC, named `time`. Days that were left out are
    absent, and a day has 23, 24 or 25 hours. A table is None where the study names no such file.
    """

    load: pd.DataFrame
    load_forecast: pd.DataFrame | None
    #: `ghi`, and whichever of `dni`, `dhi` (W/m2), `temp_air` (deg C) and `wind_speed` (m/s) the file has.
    weather: pd.DataFrame | None
    weather_forecast: pd.DataFrame | None
    generation: pd.DataFrame | None
    generation_forecast: pd.DataFrame | None
    #: `up` and `down`, EUR/MWh.
    reserve_prices: pd.DataFrame | None
    #: `price`, EUR/MWh; and any of `symmetric`, `up` and `down`, in EUR per MW and hour.
    energy_prices: pd.DataFrame | None
    capacity_prices: pd.DataFrame | None
    #: `days` and `days_left_out`; `hours_interpolated` and `hours_filled`, summed over the columns; the `steps`, and
    #: `steps_filled`, those with a gap in any column.
    counts: dict[str, int]
    #: How each file was understood and what was mended, in sentences for `check` and the report.
    notes: list[str]
    #: What the user should look at before trusting the answer.
    warnings: list[str]
    #: For `load` and `generation`.
    meters: dict[str, Meters] = field(default_factory=dict)
    step_hours: float = 1.0
