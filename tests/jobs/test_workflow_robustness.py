"""What can go wrong around a campaign, with real processes. Each test starts from a copy of one that has run."""

import os
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, contextmanager, suppress

import psutil
import pytest
from marks import thorough
from tiny_study import (
    contents,
    finish,
    live_runs,
    rows,
    run,
    stages_run,
    start,
    summary,
    write_inputs,
    write_load,
    write_study,
)

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("one campaign")]

NAME = 'Zürich\'s "plan" $(touch run)'
BASE, INFEASIBLE, FAULTY = "é `touch run`; a=b, *", "no storage", "wrong bus"
ANSWERED = [{"name": BASE}, {"name": INFEASIBLE, "storage": {"candidates": []}}]
NUMBERS = ("total_cost_eur", "energy_mwh", "converter_mva")


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    """A campaign with a case of each outcome: its folder and its screen."""
    folder = tmp_path_factory.mktemp("first") / "a folder's name"
    write_inputs(folder, name=NAME, sweep=[*ANSWERED, {"name": FAULTY, "storage": {"candidates": ["nowhere"]}}])
    return folder, run(folder, succeeds=False)


@pytest.fixture(scope="module")
def finished(first, tmp_path_factory):
    """The same without its faulty case, run again after the folder has moved."""
    folder = shutil.copytree(first[0], tmp_path_factory.mktemp("finished") / "moved")
    write_study(folder, name=NAME, sweep=ANSWERED)
    return folder, run(folder)


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished[0], tmp_path / "copy")


def results(folder):
    return folder / "results" / NAME


def numbers(case):
    return [summary(case)[key] for key in NUMBERS]


def wait_until(condition, process):
    while not (found := condition()):
        assert process.poll() is None, process.communicate()[0]
        time.sleep(0.01)
    return found


def jobs(process, stage):
    with suppress(psutil.Error):
        children = psutil.Process(process.pid).children(recursive=True)
        return [child for child in children if any(f"/{stage}/" in file.path for file in child.open_files())]


def test_a_case_without_an_answer_is_a_row_with_its_reason(first):
    folder, screen = first
    table = rows(results(folder))

    assert [row["status"] for row in table.values()] == ["optimal", "infeasible", "failed"]
    assert "nowhere" in table[FAULTY]["message"] and "loading" in table[INFEASIBLE]["message"]
    assert screen.endswith(f"These cases have no answer: {FAULTY}\n")
    assert all((results(folder) / case / "report.html").exists() for case in (*table, "."))
    ended = {NAME: "FINISHED", BASE: "FINISHED", INFEASIBLE: "FINISHED", FAULTY: "FAILED"}
    assert sorted(live_runs(folder).values()) == sorted(ended.items())
    assert [stages_run(screen)[stage] for stage in ("demand", "schedule", "linearise", "optimise")] == [1, 1, 1, 3]


def test_awkward_names_stay_text(first):
    folder, _ = first
    assert {path.name for path in (folder / "results").iterdir()} == {".cache", NAME}
    assert list(rows(results(folder))) == [BASE, INFEASIBLE, FAULTY]
    assert not list(folder.rglob("run"))


def test_a_moved_folder_keeps_its_results_and_runs(first, finished):
    folder, screen = finished

    assert stages_run(screen) == {"publish": 1, "track": 1}
    assert live_runs(folder) == live_runs(first[0])
    with closing(sqlite3.connect(folder / "mlflow.db")) as store:
        assert all(str(folder) in place for (place,) in store.execute("SELECT artifact_uri FROM runs"))


def test_a_case_that_left_the_sweep_leaves_the_results(finished):
    assert {path.name for path in results(finished[0]).iterdir() if path.is_dir()} == {BASE, INFEASIBLE}


@thorough
def test_a_new_case_runs_alone_and_is_tried_again_after_its_job_was_killed(folder):
    write_study(folder, name=NAME, sweep=[*ANSWERED, {"name": "dear", "costs": {"energy_eur_per_kwh": 400}}])
    before = contents(results(folder) / BASE)

    process = start(folder)
    wait_until(lambda: jobs(process, "optimise"), process)[0].kill()
    finish(process, succeeds=False)

    assert "The optimise job was ended" in rows(results(folder))["dear"]["message"]

    screen = run(folder)

    assert stages_run(screen) == dict.fromkeys(("optimise", "sensitivity", "validate", "report", "publish", "track"), 1)
    assert numbers(results(folder) / "dear")[0] > numbers(results(folder) / BASE)[0]
    assert contents(results(folder) / BASE) == before
    assert [status for name, status in live_runs(folder).values() if name == "dear"] == ["FINISHED"]


def test_after_kill_9_the_same_command_gives_the_same_numbers(folder, finished):
    for path in (results(folder), folder / "mlruns", *folder.glob("results/.cache/[orv]*")):
        shutil.rmtree(path)
    (folder / "mlflow.db").unlink()

    # While a stage works, while the results are copied, and while the MLflow store is created.
    for sign in (
        "results/.cache/optimise/*/log.txt",
        "results/[!.]*/.publishing/new",
        ".mlflow.db.*.partial",
    ):
        process = start(folder)
        wait_until(lambda sign=sign: list(folder.glob(sign)), process)
        os.killpg(process.pid, signal.SIGKILL)
        process.communicate()
    run(folder)

    assert numbers(results(folder) / BASE) == numbers(results(finished[0]) / BASE)
    assert contents(results(folder)).keys() == contents(results(finished[0])).keys()
    assert not list(folder.rglob("*.partial"))
    assert sorted(live_runs(folder).values()) == sorted((name, "FINISHED") for name in (NAME, BASE, INFEASIBLE))


@thorough
def test_an_older_input_is_noticed_and_going_back_leaves_nothing_stale(folder):
    before, earlier = contents(results(folder)), numbers(results(folder) / BASE)
    write_load(folder / "load.csv", seed=1)
    os.utime(folder / "load.csv", (0, 0))
    write_study(folder, name=NAME)

    screen = run(folder)

    assert stages_run(screen)["measurements"] == 1 and "network" not in stages_run(screen)
    assert numbers(results(folder)) != earlier
    assert not [name for name in contents(results(folder)) if name.startswith((BASE, INFEASIBLE, "campaign"))]

    write_load(folder / "load.csv")
    write_study(folder, name=NAME, sweep=ANSWERED)
    screen = run(folder)

    assert stages_run(screen) == {"publish": 1, "track": 1}
    assert contents(results(folder)).keys() == before.keys()
    assert contents(results(folder))["campaign.csv"] == before["campaign.csv"]


@contextmanager
def mlflow_server(folder, port):
    command = [sys.executable, "-m", "mlflow", "server", "--host", "127.0.0.1", "--port", str(port), "--workers", "1"]
    settings = {
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
        "MLFLOW_DISABLE_TELEMETRY": "true",
        "MLFLOW_MODEL_CATALOG_URI": "",
    }

    def listens():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    server = subprocess.Popen(command, cwd=folder, env=os.environ | settings, start_new_session=True)
    try:
        wait_until(listens, server)
        yield
    finally:
        with suppress(ProcessLookupError):
            os.killpg(server.pid, signal.SIGKILL)
        server.wait()


@thorough
def test_results_are_kept_while_the_server_is_down_and_logged_once_it_is_up(folder, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
    address, before = f"http://127.0.0.1:{port}", contents(results(folder))

    screen = run(folder, tracking_uri=address, succeeds=False)

    assert "The results are kept" in screen.splitlines()[-1]
    assert contents(results(folder)) == before

    with mlflow_server(tmp_path, port):
        screen = run(folder, tracking_uri=address)

    assert stages_run(screen) == {"track": 1}
    assert len(live_runs(tmp_path)) == 3
    assert live_runs(tmp_path)[summary(results(folder) / BASE)["mlflow_run_id"]] == (BASE, "FINISHED")


def test_bad_input_ends_with_its_message_and_leaves_the_results_alone(folder):
    before = contents(results(folder)), live_runs(folder)
    write_study(folder, name=NAME, sweep=ANSWERED, costs={"yeers": 10})

    assert "did you mean years?" in run(folder, succeeds=False).splitlines()[-1]

    write_study(folder, name=NAME, sweep=ANSWERED)
    (folder / "load.csv").write_text("time,village\nsoon,much\n")
    screen = run(folder, succeeds=False)

    assert screen.splitlines()[-1].startswith("load.csv") and "Error in rule" not in screen
    assert (contents(results(folder)), live_runs(folder)) == before


def test_a_dry_run_counts_the_jobs_that_would_restore_a_deleted_file(folder):
    (results(folder) / BASE / "sizes.csv").unlink()

    counts = [line.split() for line in run(folder, "--dry-run").splitlines()]

    assert counts.count(["publish", "1"]) == 1 and ["total", "3"] in counts
    assert not (results(folder) / BASE / "sizes.csv").exists()
