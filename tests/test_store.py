import json

import numpy as np
import pandas as pd
import pytest

from ess_pipeline import store
from ess_pipeline.jobs.graph import Job
from ess_pipeline.study import Study

HOURS = pd.DatetimeIndex(["2024-03-31 00:00", "2024-03-31 01:00"], tz="UTC", name="time")


def round_trip(folder, value):
    store.save(folder / store.RESULT, value)
    return store.load(folder / store.RESULT)


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame({"é, a": [0.1, np.nan], 7: [True, False], "time": HOURS, "kind": ["a", None]}, HOURS),
        pd.DataFrame({("load", "a"): [1, 2], ("pv", "a"): [3.0, 4.0]}),
        pd.DataFrame([[1, 2]], columns=["twice", "twice"]),
    ],
)
def test_a_table_keeps_its_labels_and_types(tmp_path, table):
    pd.testing.assert_frame_equal(round_trip(tmp_path, table), table)


def test_nested_results_come_back_as_they_were(tmp_path):
    job, study = Job("pv", "folder", {"class": "a key like the store's own"}, {}, ""), Study(name="é")
    arrays = [np.array([[1 + 2j, np.inf]]), np.zeros((0, 3), int), np.array([True])]
    series = pd.Series([1 / 3, 2.0], HOURS)

    back = round_trip(
        tmp_path, {"plain": [job, study, None, 1 / 3, {(1, 2): {"a"}}, range(3)], "arrays": arrays, "series": series}
    )

    assert back["plain"] == [job, study, None, 1 / 3, {(1, 2): {"a"}}, range(3)]
    for found, array in zip(back["arrays"], arrays, strict=True):
        np.testing.assert_array_equal(found, array, strict=True)
    pd.testing.assert_series_equal(back["series"], series)


def test_numbers_that_json_lacks_come_back(tmp_path):
    np.testing.assert_array_equal(round_trip(tmp_path, [np.inf, -np.inf, np.float64("nan")]), [np.inf, -np.inf, np.nan])


@pytest.mark.parametrize("kind", ["collections:Counter", "ess_pipeline.files:write_text", "ess_pipeline.files:Path"])
def test_a_cache_can_name_only_the_package_s_own_records(tmp_path, kind):
    (tmp_path / store.RESULT).write_text(json.dumps([[1], [["dict", []], [kind, [[0]]]]]))
    with pytest.raises(ValueError, match="not a stage's result"):
        store.load(tmp_path / store.RESULT)


def test_large_arrays_come_back_whole_and_may_be_changed_without_changing_the_file(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "MAPPED_BYTES", 40)
    arrays = [np.arange(3, dtype="int8"), np.arange(12.0).reshape(3, 4).T, np.arange(5) * 1j, np.ones(2, bool)]
    store.save(path := tmp_path / "result", arrays)
    store.load(path)[1][:] = 0
    for found, given in zip(store.load(path), arrays, strict=True):
        assert type(found) is np.ndarray and found.flags.aligned and np.array_equal(found, given)
