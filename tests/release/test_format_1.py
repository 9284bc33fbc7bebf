"""What the release a616d2f wrote still opens, and a script written against it still runs.

The archive is a working directory after that release ran its `study.yaml`, without the cache: two battery prices on
`tiny_study`'s grid and first three days.
"""

import sqlite3
import tarfile
from contextlib import closing
from pathlib import Path

import pytest
import yaml
from tiny_study import live_runs, run, summary

import ess_pipeline
from ess_pipeline.study.sweep import expand
from ess_pipeline.study.yaml_file import read_yaml

CASE = "energy_eur_per_kwh=280"


@pytest.fixture(autouse=True)
def released(tmp_path, monkeypatch):
    with tarfile.open(Path(__file__).with_name("a616d2f.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    return tmp_path / "results" / "village"


def test_its_study_files_open_with_their_values(released):
    from ess_pipeline.study.model import flatten

    study = expand(*read_yaml(Path("study.yaml"))).cases[CASE]
    written = read_yaml(released / CASE / "config.yaml")[0]
    assert flatten(written).items() <= study.flat().items()
    assert expand(written).cases[""].flat() == study.flat()


def test_its_results_open_whole(released):
    results = ess_pipeline.read_results(released)
    case = results.cases[CASE]
    assert summary(released / CASE).items() <= case.summary.items()
    assert case.sizes.energy_mwh.sum() == pytest.approx(case.summary["energy_mwh"])
    assert list(results.sizes.case.unique()) == list(results.table("campaign").case) == list(results.summary)
    assert len(case.table("year/balance")) == 24 * case.summary["year_days"]


def test_its_store_opens_in_another_folder_with_runs_metrics_and_artifacts(released):
    from mlflow.artifacts import load_text

    from ess_pipeline.tracking.store import open_store

    written = summary(released / CASE)
    with open_store() as store:
        logged = store.client.get_run(written["mlflow_run_id"])
        sizes = load_text(f"{logged.info.artifact_uri}/sizes.csv")
    assert logged.data.metrics["total_cost_eur"] == written["total_cost_eur"]
    assert logged.data.params["costs.energy_eur_per_kwh"] == "280"
    assert sizes == (released / CASE / "sizes.csv").read_text(encoding="utf-8")


@pytest.mark.slow
def test_its_plan_is_checked_and_its_campaign_runs_again_beside_its_runs(released, tmp_path):
    before, runs, tree = summary(released / CASE), live_runs(tmp_path), read_yaml(Path("study.yaml"))[0]
    columns = {path: set(ess_pipeline.read_results(released / CASE).table(path)) for path in ("sizes", "balance")}
    keys = {"name": "check", "sweep": None, "storage": {"fixed": str(released / CASE)}}

    checked = ess_pipeline.run(tree | keys, cores=2).summary
    run(tmp_path)

    assert (checked["energy_mwh"], checked["year_failing_days"]) == (pytest.approx(before["energy_mwh"]), 0)
    after = ess_pipeline.read_results(released / CASE)
    assert before.keys() <= summary(released / CASE).keys()
    assert all(names <= set(after.table(path)) for path, names in columns.items())
    assert runs.items() <= live_runs(tmp_path).items()
    with closing(sqlite3.connect("mlflow.db")) as store:
        assert all(tmp_path.as_uri() in place for (place,) in store.execute("SELECT artifact_uri FROM runs"))


def test_a_script_on_its_twelve_functions_runs():
    from ess_pipeline.forecast.demand import forecast_demand
    from ess_pipeline.forecast.pv import model_pv
    from ess_pipeline.forecast.tables import combine
    from ess_pipeline.grid.build import build_network
    from ess_pipeline.grid.profiles import match_profiles
    from ess_pipeline.grid.uncontrolled import hourly_stress
    from ess_pipeline.measurements.prepare import prepare
    from ess_pipeline.planning.case import Case
    from ess_pipeline.planning.plan import make_plan
    from ess_pipeline.planning.schedule import make_schedule
    from ess_pipeline.scenarios.selection import select_scenarios
    from ess_pipeline.study import Study

    study = Study(**yaml.safe_load(Path("results/village", CASE, "config.yaml").read_text(encoding="utf-8")))
    measured, zone = prepare(study.data, study.site), study.site.timezone
    forecasts = combine(measured, [forecast_demand(measured, zone), model_pv(measured, study.site, study.pv)], zone)
    net, network = build_network(study)
    profiles = match_profiles(network, forecasts)
    scenarios = select_scenarios(hourly_stress(network, profiles), study)
    case = Case(study, network, profiles, make_schedule(study, network, profiles, threads=1))
    plan = make_plan(case, scenarios=scenarios, points=None, start=None, threads=1)

    sites = plan.operation.sites
    assert plan.status == "optimal" and plan.scenarios.days.days_per_year.sum() == pytest.approx(365)
    assert net.bus.name[plan.bus_of_node[sites.node[sites.energy_mwh.idxmax()]]] == "village"
    assert plan.history.energy_mwh.iloc[-1] == pytest.approx(sites.energy_mwh.sum())
    assert case.pose(scenarios.days)[0].reserve.scheduled_mw.shape == plan.operation.plant_mva.shape
