"""Small made-up files of measurements."""

import numpy as np
import pandas as pd
import pytest
from pvlib.location import Location

from ess_pipeline.errors import InputError
from ess_pipeline.measurements.prepare import prepare
from ess_pipeline.measurements.read import read_file
from ess_pipeline.study.sources import Data, Site, Source

SITE = Site(latitude=46.52, longitude=6.57, timezone="Europe/Zurich")


def local_time(start="2021-06-07", days=3, step="h", zone=SITE.timezone):
    end = pd.Timestamp(start) + pd.Timedelta(days=days)
    return pd.date_range(start, end, freq=step, tz=zone, inclusive="left", name="time")


def loads(*args, **kwargs):
    time = local_time(*args, **kwargs)
    random = np.random.default_rng(0)
    values = {"Zürich Nord": random.uniform(800, 2500, len(time)), "b": random.uniform(-3, 25, len(time))}
    return pd.DataFrame(values, time).round(2)


def weather(*args, **kwargs):
    time = local_time(*args, **kwargs)
    sky = Location(SITE.latitude, SITE.longitude).get_clearsky(time + (time[1] - time[0]) / 2, model="haurwitz")
    return pd.DataFrame({"ghi": 0.9 * sky["ghi"].to_numpy(), "temp_air": 10.0 + time.hour / 2}, time).round(1)


def save(folder, content, name="file.csv"):
    path = folder / name
    if isinstance(content, pd.DataFrame):
        content = content.to_csv()
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return str(path)


def read(folder, content, role="load", log=None, **keys):
    return read_file(Source(path=save(folder, content), **keys), role, SITE, log)


def study(folder, site=SITE, **files):
    """Each file is its content, or its content and its keys."""
    pairs = {role: file if isinstance(file, tuple) else (file, {}) for role, file in files.items()}
    sources = {role: Source(path=save(folder, file, f"{role}.csv"), **keys) for role, (file, keys) in pairs.items()}
    return prepare(Data(**sources), site)


def refusal(action, *args, **kwargs):
    with pytest.raises(InputError) as error:
        action(*args, **kwargs)
    return str(error.value)


def assert_same(actual, expected, tolerance=1e-9):
    assert list(actual.columns) == list(expected.columns)
    assert list(actual.index) == list(expected.index)
    np.testing.assert_allclose(actual, expected, atol=tolerance)
