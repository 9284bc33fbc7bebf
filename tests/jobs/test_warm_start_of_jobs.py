"""The process that forks a run's jobs is a shortcut that nothing depends on."""

import os
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from ess_pipeline import HOME
from ess_pipeline.jobs import warm

OWNER = """
import os, sys
from ess_pipeline.jobs import warm
warm.start()
print(os.environ[warm.ADDRESS], flush=True)
sys.stdin.read()
"""


def test_a_job_runs_by_itself_where_there_is_no_such_process(tmp_path, monkeypatch):
    monkeypatch.setenv(warm.ADDRESS, str(tmp_path / "gone"))
    assert warm.ask(["network", "0f", "1"]) is None


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_it_runs_no_job_of_another_run_and_ends_when_its_own_is_killed(tmp_path, monkeypatch):
    streams = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    settings = os.environ | {"PYTHONPATH": str(HOME), "TMPDIR": str(tmp_path.parent)}
    with subprocess.Popen([sys.executable, "-c", OWNER], cwd=tmp_path, env=settings, **streams) as owner:
        monkeypatch.setenv(warm.ADDRESS, address := owner.stdout.readline().strip())
        (server,) = psutil.Process(owner.pid).children()
        assert warm.ask(["network", "0f", "1"]) is None and not list(tmp_path.iterdir())
        assert server.is_running()
        owner.kill()
        # The server has the same output, so that ends only when it does.
        assert owner.stdout.read() == ""
    assert not Path(address).parent.exists()
