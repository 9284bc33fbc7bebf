"""The PV chain, and forecasts that use the past alone."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ess_pipeline.forecast.demand import forecast_demand, nearest_days
from ess_pipeline.forecast.pv import clear_sky_persistence, model_pv, pv_output, sun_position
from ess_pipeline.forecast.tables import combine
from ess_pipeline.measurements.calendar import local_dates
from ess_pipeline.measurements.prepare import prepare
from ess_pipeline.study import Study
from ess_pipeline.study.sources import Site
from ess_pipeline.study.yaml_file import read_yaml

ROOT = Path(__file__).parents[2]
HEBEI = ROOT.parent / "shared" / "data" / "hebei" / "study.yaml"
ZURICH = Site(latitude=47, longitude=8, timezone="Europe/Zurich")


def local_hours(first, last):
    return pd.date_range(first, last, freq="h", tz=ZURICH.timezone, inclusive="left").tz_convert("UTC")


@settings(max_examples=8, deadline=None, derandomize=True, database=None)
@given(st.integers(1, 29), st.sampled_from(["2024-03-15", "2024-10-12"]))
def test_a_forecast_does_not_change_when_later_measurements_do(day, first):
    """Both months have a clock change."""
    time = local_hours(first, pd.Timestamp(first) + pd.Timedelta(days=30))
    one = pd.DataFrame(np.random.default_rng(day).uniform(1, 500, (len(time), 2)), time, ["ghi", "temp_air"])
    number, sun = pd.factorize(local_dates(time, ZURICH.timezone))[0], sun_position(time, ZURICH)
    other = one.mul(np.where(number >= day, 7, 1), axis=0)
    for forecast in (nearest_days, lambda table, zone: clear_sky_persistence(table, sun, zone)):
        first_forecast, second_forecast = (forecast(table, ZURICH.timezone) for table in (one, other))
        known = (number > 0) & (number <= day)
        assert first_forecast[known].notna().all(axis=None)
        pd.testing.assert_frame_equal(first_forecast[known], second_forecast[known])


def test_a_weekly_pattern_is_forecast_exactly():
    time = local_hours("2024-01-01", "2024-02-12")
    local = time.tz_convert(ZURICH.timezone)
    table = pd.DataFrame({"office": np.where(local.dayofweek < 5, 10 + local.hour, 3.0)}, time)
    np.testing.assert_allclose(nearest_days(table, ZURICH.timezone)[14 * 24 :], table[14 * 24 :])


def test_pv_by_hand():
    """800 W/m2, all diffuse, on a flat panel: 25.1 K of warming, and an inverter at about 96 %."""
    time = local_hours("2024-06-21 12:00", "2024-06-21 13:00")
    weather = pd.DataFrame({"ghi": 800.0, "dhi": 800.0, "temp_air": 25.0, "wind_speed": 1.0}, time)
    expected = 0.8 * (1 - 0.004 * 800 / (25 + 6.84)) * 0.96
    assert pv_output(weather, sun_position(time, ZURICH), 0, 180).iloc[0] == pytest.approx(expected, rel=0.005)


def test_an_east_facing_panel_peaks_before_a_west_facing_one_and_neither_works_at_night():
    time = local_hours("2024-06-21", "2024-06-22")
    sun = sun_position(time, ZURICH)
    weather = pd.DataFrame({"ghi": 900 * np.cos(np.radians(sun.zenith)).clip(lower=0)})
    east, west = (pv_output(weather, sun, 40, azimuth).to_numpy() for azimuth in (90, 270))
    assert east.argmax() <= 11 and west.argmax() >= 15
    assert east[:4].sum() == west[23] == 0


@pytest.mark.skipif(not HEBEI.exists(), reason="../shared/data/hebei is absent")
def test_on_real_data_every_forecast_beats_persistence(monkeypatch):
    monkeypatch.chdir(ROOT)
    study = Study(**read_yaml(HEBEI)[0])
    measured, zone = prepare(study.data, study.site), study.site.timezone
    quality = combine(
        measured, [forecast_demand(measured, zone), model_pv(measured, study.site, study.pv)], zone
    ).quality
    assert len(quality) == 9
    assert (quality.forecast < quality.persistence).all()
