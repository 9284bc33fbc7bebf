"""Running a study from Python: the same workflow, cache and tracking as the command's."""

import os
import subprocess
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from ess_pipeline.errors import InputError, RunError
from ess_pipeline.jobs.folders import BAD_INPUT, RESULTS, complaints
from ess_pipeline.jobs.results_folder import check_results_folder
from ess_pipeline.jobs.workflow import study_copy
from ess_pipeline.objects import as_tree
from ess_pipeline.results.reading import Results, read_results
from ess_pipeline.study import Study
from ess_pipeline.study.sweep import expand
from ess_pipeline.study.yaml_file import read_yaml

#: Where a run ends with no message of ours, so many of its last lines are the error.
LAST_LINES = 20


def run(
    study: Mapping[str, Any] | Study | str | os.PathLike[str], cores: int | None = None, *, progress: bool = True
) -> Results:
    """Run a study or a campaign in the working directory, on `cores` or else on all.

    `study` is a study file's path, or its keys. In these, a pandapower network or a time-indexed DataFrame may stand
    wherever a path may. Bad input raises `InputError`, and a run that ends without an answer `RunError`. An infeasible
    study is an answer: see `summary["status"]`.
    """
    if cores is not None and (isinstance(cores, bool) or not str(cores).isdigit() or int(cores) < 1):
        raise InputError(f"cores should be a whole number from 1, not {cores!r}")
    tree, places = read_yaml(Path(study)) if isinstance(study, str | os.PathLike) else (as_tree(study), {})
    campaign = expand(tree, places)
    check_results_folder(campaign)
    exit_code, lines = _command(["run", str(study_copy(tree)), "--cores", str(cores or "all")], progress)
    if exit_code == 0:
        return read_results(RESULTS / campaign.name)
    said = complaints()
    if problems := dict.fromkeys(text for path, text in said.items() if path.suffix == BAD_INPUT):
        raise InputError(*dict.fromkeys(line for text in problems for line in text.splitlines()))
    raise RunError(*(dict.fromkeys(said.values()) or lines[-LAST_LINES:]))


def _command(words: list[str], progress: bool) -> tuple[int, list[str]]:
    """Snakemake has an event loop and signal handlers of its own, so it cannot share a notebook's process."""
    # This process may have found the package by a path that only it knows.
    start = "import sys; sys.path[:] = sys.argv.pop().split('\\t'); from ess_pipeline.cli import main; sys.exit(main())"
    command = [sys.executable, "-P", "-c", start, *words, "\t".join(map(os.path.abspath, sys.path))]
    # A notebook's own backend for plots is of no use to the report.
    settings = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    lines = []
    with subprocess.Popen(
        command,
        env=settings | {"PYTHONIOENCODING": "utf-8"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
    ) as process:
        try:
            for line in process.stdout or ():
                lines.append(line.rstrip())
                if progress:
                    _show(line)
        except BaseException:
            _kill(process.pid)
            raise
    return process.returncode, lines


def _show(line: str) -> None:
    """A terminal may lack the letters of a bus's name."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    print(line.encode(encoding, "backslashreplace").decode(encoding), end="", flush=True)


def _kill(pid: int) -> None:
    """With its jobs. The next run takes up from there."""
    with suppress(psutil.Error):
        for process in [top := psutil.Process(pid), *top.children(recursive=True)]:
            with suppress(psutil.Error):
                process.kill()
