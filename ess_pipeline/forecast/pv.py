"""PV output per unit of peak power, from the weather, with pvlib."""

import numpy as np
import pandas as pd
import pvlib

from ess_pipeline.forecast.errors import with_error
from ess_pipeline.forecast.tables import Series
from ess_pipeline.measurements.calendar import local_dates
from ess_pipeline.measurements.tables import Measurements
from ess_pipeline.study.model import ErrorPercent, Pv
from ess_pipeline.study.sources import Site

DEFAULTS = {"temp_air": 20.0, "wind_speed": 1.0}
UNITS = {"temp_air": "degrees C", "wind_speed": "m/s"}
POWER_PER_KELVIN = -0.004
INVERTER_EFFICIENCY = 0.96
#: The clear-sky index is forecast as the mean of yesterday's and of this many past days'.
PAST_DAYS = 14


def model_pv(measurements: Measurements, site: Site, pv: Pv, errors: ErrorPercent | None = None) -> Series:
    """The realised PV output and its day-ahead forecast, through the same chain. Empty without weather."""
    weather, predicted = measurements.weather, measurements.weather_forecast
    if weather is None:
        nothing = measurements.load.iloc[:, :0].set_axis(pd.MultiIndex.from_arrays([[], []]), axis=1)
        return Series(nothing, nothing, [])
    sun = sun_position(weather.index, site, measurements.step_hours)
    azimuth_deg = pv.azimuth_deg if pv.azimuth_deg is not None else 180.0 * (site.latitude >= 0)
    notes = [f"PV is tilted {pv.tilt_deg:g} degrees at an azimuth of {azimuth_deg:g} degrees."]
    notes += [
        f"The weather has no {name}: {value:g} {UNITS[name]} is used."
        for name, value in DEFAULTS.items()
        if name not in weather
    ]
    if predicted is None:
        predicted = clear_sky_persistence(weather, sun, site.timezone)
        notes.append("There is no weather forecast: PV is forecast from past days' clear-sky index, which is coarser.")
    actual, forecast = (
        pv_output(table, sun, pv.tilt_deg, azimuth_deg).to_frame(("pv", "pv")) for table in (weather, predicted)
    )
    if measurements.weather_forecast is None and errors and errors.pv is not None:
        forecast = with_error(actual, forecast, errors.pv, "pv")
        notes.append(f"The errors of that forecast are scaled to {errors.pv:g} % of PV's mean.")
    return Series(actual, forecast, notes)


def sun_position(starts: pd.DatetimeIndex, site: Site, step_hours: float = 1.0) -> pd.DataFrame:
    """At the middle of each step, indexed by its start."""
    middle = starts + pd.Timedelta(hours=step_hours / 2)
    return pvlib.solarposition.get_solarposition(middle, site.latitude, site.longitude).set_axis(starts)


def pv_output(weather: pd.DataFrame, sun: pd.DataFrame, tilt_deg: float, azimuth_deg: float) -> pd.Series:
    """AC power per unit of DC peak: Erbs, Hay-Davies, Faiman, then PVWatts with an inverter of the same rating."""
    ghi = weather.ghi.clip(lower=0)
    extra = pvlib.irradiance.get_extra_radiation(weather.index)
    dni, dhi = _components(weather.assign(ghi=ghi), sun.zenith)
    plane = pvlib.irradiance.get_total_irradiance(
        tilt_deg, azimuth_deg, sun.apparent_zenith, sun.azimuth, dni.clip(0, extra), ghi, dhi, extra, model="haydavies"
    ).poa_global.fillna(0)
    cell_c = pvlib.temperature.faiman(plane, *(weather.get(name, value) for name, value in DEFAULTS.items()))
    dc = pvlib.pvsystem.pvwatts_dc(plane, cell_c, 1.0, POWER_PER_KELVIN)
    return pvlib.inverter.pvwatts(dc, 1 / INVERTER_EFFICIENCY, INVERTER_EFFICIENCY).where(ghi.notna())


def _components(weather: pd.DataFrame, zenith: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Direct and diffuse irradiance: as measured, one from the other, or both from the global."""
    if "dhi" in weather:
        dhi = weather.dhi.clip(0, weather.ghi)
        return weather.dni if "dni" in weather else pvlib.irradiance.dni(weather.ghi, dhi, zenith).fillna(0), dhi
    if "dni" in weather:
        return weather.dni, (weather.ghi - weather.dni * np.cos(np.radians(zenith)).clip(lower=0)).clip(lower=0)
    parts = pvlib.irradiance.erbs(weather.ghi, zenith, weather.index)
    return parts.dni, parts.dhi


def clear_sky_persistence(weather: pd.DataFrame, sun: pd.DataFrame, timezone: str) -> pd.DataFrame:
    """A weather forecast from the days before: their clear-sky index, and their temperature and wind at that hour."""
    date = local_dates(weather.index, timezone)
    clear = pvlib.clearsky.haurwitz(sun.apparent_zenith).ghi
    index = (weather.ghi.groupby(date).sum() / clear.groupby(date).sum().clip(lower=1)).clip(0, 1.2)
    expected = ((index + index.rolling(PAST_DAYS, min_periods=1).mean()) / 2).shift()
    others = weather[[name for name in DEFAULTS if name in weather]]
    # By step, not by clock hour, so that a doubled hour does not see its twin.
    step = others.groupby(date).cumcount().to_numpy()
    before = others.groupby(step).shift().ffill().fillna(DEFAULTS)
    return before.assign(ghi=clear * expected.reindex(date).to_numpy())
