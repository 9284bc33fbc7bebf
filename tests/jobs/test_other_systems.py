"""What Windows and macOS do differently, as far as any system can imitate it."""

import os
import shutil
import subprocess
import sys
from pathlib import PureWindowsPath

import pandapower as pp
import pytest
from tiny_study import CHECKOUT, STUDY, finish, summary, write_inputs

from ess_pipeline.errors import InputError
from ess_pipeline.jobs import folders
from ess_pipeline.study import model
from ess_pipeline.study.sweep import expand

#: Each process that starts with this on its PYTHONPATH notes so, and then lacks what only POSIX has.
WITHOUT_POSIX = """
import multiprocessing, os, sys

multiprocessing.set_start_method("spawn")
with open(os.path.join(os.path.dirname(__file__), "started.txt"), "a") as file:
    print(*sys.orig_argv, file=file)


def refused(name, plain):
    def call(*arguments, **options):
        if name == "fork" or sys._getframe(1).f_globals["__name__"].startswith(("ess_pipeline", "__main__")):
            raise AttributeError(f"Windows has no os.{name}")
        return plain(*arguments, **options)

    return call


for name in ("fork", "register_at_fork", "execv", "getuid", "killpg", "setsid"):
    setattr(os, name, refused(name, getattr(os, name, None)))
"""


@pytest.mark.slow
def test_a_whole_study_under_spawn_and_without_hooks_keeps_the_users_path_and_the_answer(tmp_path, monkeypatch):
    from benchmarks.in_process import run_here

    keys = {"year": {"check": True}, "storage": {"candidates": ["village"]}}
    write_inputs(tmp_path, **keys)
    # With a long idle spur, the week is enough work to share among processes.
    net = pp.from_json(str(tmp_path / "grid.json"))
    spur = pp.create_buses(net, 45, 20)
    pp.create_lines_from_parameters(net, [1, *spur[:-1]], spur, 0.1, 0.2, 0.1, 10, 0.1)
    pp.to_json(net, str(tmp_path / "grid.json"))
    monkeypatch.chdir(tmp_path)
    here = run_here(STUDY | keys)
    for stage in ("optimise", "validate", "report"):
        shutil.rmtree(tmp_path / "results" / ".cache" / stage)
    shutil.rmtree(tmp_path / "results" / "tiny")
    (own := tmp_path / "own modules").mkdir()
    (own / "sitecustomize.py").write_text(WITHOUT_POSIX)
    settings = {name: value for name, value in os.environ.items() if name != "MLFLOW_TRACKING_URI"}
    settings["PYTHONPATH"] = os.pathsep.join([str(own), str(CHECKOUT)])
    command = [sys.executable, "-m", "ess_pipeline.cli", "run", "study.yaml", "--cores", "2", "--no-hooks"]
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "encoding": "utf-8"}

    screen = finish(subprocess.Popen(command, cwd=tmp_path, env=settings, **streams))

    answer, started = summary(tmp_path / "results/tiny"), (own / "started.txt").read_text()
    assert answer["message"] in screen and answer["mlflow_run_id"] and "leaked" not in screen
    assert "launch.py optimise" in started and "spawn_main" in started and "LokyProcess" in started
    assert answer["year_total_cost_eur"] == pytest.approx(here["year_total_cost_eur"], rel=1e-6)


def test_the_rules_paths_have_forward_slashes_on_windows(monkeypatch):
    monkeypatch.setattr(folders, "CACHE", PureWindowsPath("results", ".cache"))
    assert folders.job_folder("year", "0f") == "results/.cache/year/0f"


@pytest.mark.parametrize("name", ["a:b", "what?", 'the "plan"', "CON", "aux.2030", "com1", "etc."])
def test_a_name_that_windows_forbids_is_refused_there_alone(name, monkeypatch):
    trees = {"name": name}, {"sweep": [{"name": name}]}
    monkeypatch.setattr(model, "sys", type("Linux", (), {"platform": "linux"}))
    assert [expand(trees[0]).name, *expand(trees[1]).cases] == [name, name]
    monkeypatch.setattr(model.sys, "platform", "win32")
    for tree in trees:
        with pytest.raises(InputError, match="Windows allows no folder"):
            expand(tree)
    assert expand({"name": "console, aux. 2030"}).is_single
