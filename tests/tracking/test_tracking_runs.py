"""What is logged, and what logging again does."""

import json
from pathlib import Path

import pandas as pd
import pytest
from made_up_results import log_campaign, make_case
from tracking_support import artifact, assert_whole_campaign, client, runs

from ess_pipeline import __version__
from ess_pipeline.files import write_table
from ess_pipeline.tracking import view
from ess_pipeline.tracking.runs import TrackingError, track

pytestmark = pytest.mark.usefixtures("folder")


def log(case):
    return track("study", [case])[case.name]


def test_a_study_is_one_run_with_its_parameters_numbers_and_files():
    run_id = log(make_case(reserve=70.0, year_days=None))
    (run,) = runs("study")
    assert (run.info.run_id, run.info.run_name, run.info.status) == (run_id, "study", "FINISHED")
    parameters = {"costs.reserve_eur_per_mwh": "70", "method": "ac", "storage.max_sites": "null", "year.check": "true"}
    assert parameters.items() <= run.data.params.items()
    metrics = {"total_cost_eur": 7.7e6, "energy_mwh": 5, "holds_in_ac": 1, "site_energy_mwh/12_north_Mill_Lane": 4}
    assert metrics.items() <= run.data.metrics.items()
    assert "year_days" not in run.data.metrics
    tags = {"status": "optimal", "message": "Build two batteries.", "sha256.data.load": "ab" * 32}
    assert (tags | {"ess_pipeline.version": __version__}).items() <= run.data.tags.items()
    history = client().get_metric_history(run_id, "convergence.violation_pu")
    assert sorted((point.step, point.value) for point in history) == [(1, 0.03), (2, 0.001), (3, 0)]
    for name in ("report.html", "sizes.csv", "config.yaml"):
        assert artifact(run_id, name) == Path("results/study", name).read_text()


def test_only_failures_end_as_failed_runs():
    track("study", [make_case(status, status=status) for status in ("infeasible", "not_converged", "failed")])
    ended = {run.info.run_name: run.info.status for run in runs("study")}
    assert ended == {"infeasible": "FINISHED", "not_converged": "FAILED", "failed": "FAILED"}


def test_users_text_stays_text():
    name = 'it\'s "50%" `or` 1=1 €'
    plants = {"plants.G(1).sn_mva": 1, "plants.G[1].sn_mva": 2, f"plants.{'x' * 300}/../a.sn_mva": 3}
    case = make_case(name, parameters=plants | {"storage.candidates": list(range(5000))}, message="long " * 3000)
    names = ["=A(1)", "=A[1]", "NA", "变电站", "../" + "y" * 300, ""]
    sizes = pd.DataFrame({"grid": "-a,b", "bus": range(6), "bus_name": names, "energy_mwh": range(6)})
    write_table(case.folder / "sizes.csv", sizes)
    assert track(name, [case]) == track(name, [case])
    (run,) = runs(name)
    assert run.info.run_name == name
    assert sorted(value for key, value in run.data.params.items() if key.startswith("plants.")) == ["1", "2", "3"]
    sites = {key.partition("/")[2]: value for key, value in run.data.metrics.items() if "/" in key}
    assert len(sites) == 6
    assert {"0_a_b_A_1": 0, "1_a_b_A_1": 1, "2_a_b_NA": 2, "3_a_b_变电站": 3}.items() <= sites.items()


def test_gaps_and_infinities_in_the_convergence_history_are_skipped():
    case = make_case()
    (case.folder / "convergence.csv").write_text("iteration,step_mw\n0,inf\n1,\n2,0.5\n")
    assert [(point.step, point.value) for point in client().get_metric_history(log(case), "convergence.step_mw")] == [
        (2, 0.5)
    ]


def test_only_a_changed_study_adds_a_run():
    first = log(make_case())
    client().update_run(first, name="renamed by the user")
    assert log(make_case(optimize_seconds=3)) == first
    second = log(make_case(reserve=60))
    assert {run.info.run_id for run in runs("study")} == {first, second}
    assert log(make_case()) == first != second


def test_a_retried_failure_replaces_its_run():
    failed = log(make_case(status="failed", message="Out of memory."))
    assert log(make_case(status="failed", message="Out of memory.")) == failed
    log(make_case(status="failed", message="Disk full."))
    assert [run.data.tags["message"] for run in runs("study")] == ["Disk full."]
    solved = log(make_case())
    assert [(run.info.run_id, run.info.status) for run in runs("study")] == [(solved, "FINISHED")]
    assert client().get_run(failed).info.lifecycle_stage == "deleted"


def test_a_new_sweep_value_adds_one_child_and_refreshes_the_parent():
    before = log_campaign((25, 50))
    after = log_campaign((25, 50, 100))
    assert before.items() < after.items()
    assert_whole_campaign(after)


def test_a_case_that_leaves_the_campaign_keeps_its_run_and_can_return():
    both = log_campaign((25, 50))
    kept = log_campaign((25,))
    assert [run.info.run_id for run in runs("prices") if "mlflow.parentRunId" in run.data.tags] == [*kept.values()]
    assert len(runs("prices")) == 3
    assert log_campaign((25, 50)) == both
    assert_whole_campaign(both)


def test_runs_beyond_the_first_page_of_a_search_are_found(monkeypatch):
    monkeypatch.setattr("ess_pipeline.tracking.experiment.PAGE", 2)
    first = log(make_case())
    mlflow = client()
    experiment = mlflow.get_run(first).info.experiment_id
    for _ in range(3):
        mlflow.create_run(experiment)
    assert log(make_case()) == first


def test_deleted_runs_come_back_with_their_notes():
    run_ids = log_campaign()
    for run in runs("prices"):
        client().set_tag(run.info.run_id, "mlflow.note.content", "mine")
        client().delete_run(run.info.run_id)
    assert log_campaign() == run_ids
    assert_whole_campaign(run_ids)
    assert {run.data.tags["mlflow.note.content"] for run in runs("prices")} == {"mine"}


def test_a_deleted_experiment_comes_back_with_only_the_runs_logged_again():
    old = log(make_case(reserve=10))
    client().delete_experiment(client().get_run(old).info.experiment_id)
    new = log(make_case(reserve=20))
    assert [run.info.run_id for run in runs("study")] == [new]
    assert artifact(old, "report.html") == "<h1>Report at 10</h1>"


def test_a_half_logged_run_is_discarded_but_a_users_open_run_is_not():
    case = make_case(reserve=10)
    (case.folder / "sizes.csv").unlink()
    (case.folder / "sizes.csv").mkdir()
    with pytest.raises(TrackingError, match=r"sizes\.csv"):
        log(case)
    (half,) = runs("study")
    users = client().create_run(half.info.experiment_id).info.run_id
    whole = log(make_case("other"))
    assert {run.info.run_id: run.info.status for run in runs("study")} == {users: "RUNNING", whole: "FINISHED"}
    assert client().get_run(half.info.run_id).info.status == "KILLED"


def test_the_saved_view_follows_the_sweep_until_the_user_edits_it():
    def saved(swept):
        track("study", [make_case()], swept=swept)
        return json.loads(client().get_experiment_by_name("study").tags[view.TAG])

    assert "params.`method`" in saved(["method"])["state"]
    section = saved(["growth"])
    assert "params.`growth.pv`" in section["state"] and "method" not in section["state"]
    edited = section | {"updatedAt": section["updatedAt"] + 1}
    client().set_experiment_tag(client().get_experiment_by_name("study").experiment_id, view.TAG, json.dumps(edited))
    assert saved(["method"]) == edited


def test_a_missing_summary_is_named():
    case = make_case()
    (case.folder / "summary.json").unlink()
    with pytest.raises(TrackingError, match=r"summary\.json cannot be read"):
        log(case)
