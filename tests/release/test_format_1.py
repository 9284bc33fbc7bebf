"""What earlier releases wrote still opens, and a script written against them still runs.

Each archive is a working directory after that commit ran its `study.yaml` on `tiny_study`'s grid, without the cache.
a616d2f has two battery prices. fced454 has wires, outages and two stages.
"""

import sqlite3
import tarfile
from contextlib import closing
from pathlib import Path

import pytest
import yaml
from tiny_study import live_runs, run, summary

import ess_pipeline
from benchmarks.in_process import run_here
from ess_pipeline.study.sweep import expand
from ess_pipeline.study.yaml_file import read_yaml

CASE = "energy_eur_per_kwh=280"


@pytest.fixture
def commit():
    return "a616d2f"


@pytest.fixture(autouse=True)
def released(commit, tmp_path, monkeypatch):
    with tarfile.open(Path(__file__).with_name(f"{commit}.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    return tmp_path / "results" / "village"


def test_its_study_files_open_with_their_values(released):
    from ess_pipeline.study.model import flatten

    written = read_yaml(released / CASE / "config.yaml")[0]
    assert flatten(written).items() <= expand(written).cases[""].flat().items()
    assert CASE in expand(*read_yaml(Path("study.yaml"))).cases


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

    checked = run_here(tree | keys)
    run(tmp_path)

    assert (checked["energy_mwh"], checked["sites"]) == (pytest.approx(before["energy_mwh"]), before["sites"])
    after = ess_pipeline.read_results(released / CASE)
    assert before.keys() <= summary(released / CASE).keys()
    assert all(names <= set(after.table(path)) for path, names in columns.items())
    assert runs.items() <= live_runs(tmp_path).items()
    with closing(sqlite3.connect("mlflow.db")) as store:
        assert all(tmp_path.as_uri() in place for (place,) in store.execute("SELECT artifact_uri FROM runs"))


@pytest.mark.parametrize("commit", ["fced454"])
def test_a_staged_result_opens_whole_with_its_values_and_its_run(released):
    from ess_pipeline.study.model import flatten
    from ess_pipeline.tracking.store import open_store

    results, written = ess_pipeline.read_results(released), read_yaml(released / "config.yaml")[0]
    assert summary(released).items() <= results.summary.items()
    assert flatten(written).items() <= expand(written).cases[""].flat().items()
    tables = [path.relative_to(released).as_posix() for path in released.rglob("*.[cp][sa]*")]
    assert {"stages/2027/outages/setpoints.parquet", "deferral.csv", "projects.csv"} <= set(tables)
    assert all(len(results.table(name).columns) for name in tables)
    with open_store() as store:
        logged = store.client.get_run(results.summary["mlflow_run_id"])
    assert logged.data.metrics["total_cost_eur"] == results.summary["total_cost_eur"]


@pytest.mark.slow
@pytest.mark.parametrize("commit", ["fced454"])
def test_a_staged_plan_is_checked_as_it_was_stored(released):
    before, tree = summary(released), read_yaml(released / "config.yaml")[0]
    given = {"name": "check", "horizon": None, "storage": tree["storage"] | {"fixed": str(released)}}
    checked = run_here(tree | given)
    assert (checked["energy_mwh"], checked["projects"]) == (pytest.approx(before["energy_mwh"]), before["projects"])
    assert checked["holds_in_ac"]
    assert before.keys() <= checked.keys()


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
    assert case.pose(scenarios.days)[0].steps == 24 * len(scenarios.days)
    assert plan.operation.plant_mva.shape == case.schedule.plant_mva.shape
