"""Every series comes to the study's step."""

import numpy as np
import pandas as pd
import pytest
from measurement_samples import SITE, loads, save, weather
from pytest import approx

from ess_pipeline.measurements.prepare import prepare
from ess_pipeline.study.sources import Data


def measured(folder, minutes=None, **files):
    data = Data(**{role: save(folder, table, f"{role}.csv") for role, table in files.items()})
    return prepare(data, SITE, step_minutes=minutes)


@pytest.mark.parametrize(
    ("step", "asked", "minutes"),
    [("5min", None, 15), ("15min", None, 15), ("30min", None, 30), ("h", None, 60), ("15min", 60, 60), ("h", 15, 15)],
)
def test_the_step_is_the_loads_own_unless_the_study_gives_one(tmp_path, step, asked, minutes):
    load = loads(step=step)
    result = measured(tmp_path, asked, load=load)
    assert (60 * result.step_hours, len(result.load)) == (minutes, 3 * 24 * 60 // minutes)
    assert result.load.mean().to_numpy() == approx(load.mean().to_numpy())


def test_a_gap_in_one_quarter_leaves_the_others_as_they_were_measured(tmp_path):
    load = loads(step="15min")
    with_gaps = load.copy()
    with_gaps.iloc[[40, 41, 42], 1] = np.nan
    result = measured(tmp_path, load=with_gaps)
    known = with_gaps.notna().to_numpy()
    assert result.load.to_numpy()[known] == approx(load.to_numpy()[known])
    assert result.load.notna().all(axis=None) and result.counts["steps_filled"] == 3


def test_hourly_sunlight_follows_the_sun_within_its_hour_and_wind_stays_level(tmp_path):
    hourly = weather()
    generation = pd.DataFrame({"park": hourly.ghi, "wind": loads().iloc[:, 0]})
    result = measured(tmp_path, load=loads(step="15min"), weather=hourly, generation=generation)
    for solar in (result.weather.ghi, result.generation.park):
        quarters = solar.to_numpy().reshape(-1, 4)
        assert quarters.mean(axis=1) == approx(hourly.ghi.to_numpy(), rel=0.01, abs=0.01)
        assert (np.diff(quarters[8]) > 0).all() and (np.diff(quarters[18]) < 0).all()
    assert result.generation.wind.to_numpy() == approx(generation.wind.to_numpy().repeat(4))
