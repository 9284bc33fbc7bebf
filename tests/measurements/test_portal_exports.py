"""Real exports and measurements, which live outside the checkout."""

from pathlib import Path

import pandas as pd
import pytest
import yaml
from measurement_samples import SITE, assert_same, refusal, save

from ess_pipeline.measurements.prepare import prepare
from ess_pipeline.measurements.read import read_file
from ess_pipeline.study.sources import Data, Site, Source

ROOT = Path(__file__).parents[2]
SHARED = ROOT.parent / "shared" / "data"
EXPORTS = SHARED / "exports"
pytestmark = pytest.mark.skipif(not SHARED.is_dir(), reason="other people's data, in ../shared/data, are absent")

#: How each is read. Any other is weather, and needs no key.
METERS = {
    "entsoe_load_CH_2019_old.csv": ("load", {}),
    "ausgrid_Adamstown_FY2021.csv": ("load", {"timezone": "Australia/Sydney"}),
    "pvgis_hourly.csv": ("generation", {"columns": {"beam": "Gb(i)"}}),
}


def export(name, **keys):
    return Source(path=str(EXPORTS / name), **keys)


def test_every_export_reads_to_its_expected_cells():
    expected = pd.read_csv(EXPORTS / "expected.csv", parse_dates=["stamp_utc"])
    assert set(expected["file"]) == {path.name for path in EXPORTS.iterdir()} - {"expected.csv"}
    for name, cells in expected.groupby("file"):
        role, keys = METERS.get(name, ("weather", {}))
        recording = read_file(export(name, **keys), role, SITE)
        assert recording.values.iloc[:, 0][cells["stamp_utc"]].tolist() == cells["value"].tolist(), name
        assert {recording.stamps} == set(cells["stamp_is"]), name
        assert {recording.step.total_seconds() / 60} == set(cells["minutes"]), name


def test_tilted_irradiance_is_refused_and_a_slope_of_zero_is_ghi(tmp_path):
    assert "tilted plane" in refusal(read_file, export("pvgis_hourly.csv"), "weather", SITE)
    flat = save(tmp_path, (EXPORTS / "pvgis_hourly.csv").read_text().replace("Slope: 30", "Slope: 0"))
    ghi = read_file(Source(path=flat), "weather", SITE).values["ghi"]
    assert ghi["2016-01-01 08:10Z"] == pytest.approx(26.71 + 8.28 + 0.21)


def test_one_typical_year_in_two_formats_gives_the_same_hours():
    site = Site(latitude=45, longitude=8, timezone="Europe/Rome")
    csv, epw = (prepare(Data(load="benchmark", weather=export(f"pvgis_tmy.{end}")), site) for end in ("csv", "epw"))
    assert_same(csv.weather[["ghi", "temp_air"]][:200], epw.weather[["ghi", "temp_air"]][:200])


def test_one_file_as_load_and_its_forecast():
    name = "entsoe_load_CH_2019_old.csv"
    load = export(name, columns={"CH": "Actual Total Load"})
    forecast = export(name, columns={"CH": "Day-ahead Total Load Forecast"})
    result = prepare(Data(load=load, load_forecast=forecast), SITE)
    assert (result.load["CH"].iloc[0], result.load_forecast["CH"].iloc[0]) == (7037, 8600)
    assert len(result.load) == 8760


def test_hebei(monkeypatch):
    monkeypatch.chdir(ROOT)
    study = yaml.safe_load((SHARED / "hebei" / "study.yaml").read_text())
    result = prepare(Data(**study["data"]), Site(**study["site"]))
    # The weather station froze from the afternoon of 8 December 2018 for a day.
    assert (result.counts["days"], result.counts["days_left_out"]) == (348, 0)
    assert any("stuck (24 h, from 2018-12-08)" in warning for warning in result.warnings)
    assert not any("solar noon" in warning for warning in result.warnings)
    assert result.load.shape == (348 * 96, 8)
    assert result.load.notna().all(axis=None)
