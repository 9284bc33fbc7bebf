"""`python -m ess_pipeline.jobs STAGE KEY OUTPUT THREADS [EXIT_CODE]`: one Snakemake job.

With an exit code, it records that the job's process ended with it. A stage that fails still writes its output, with
the failure in it, so that the other cases finish and this one gets its summary and report.
"""

import gc
import logging
import os
import signal
import sys
import threading
import time
from pathlib import Path
from typing import Any

from ess_pipeline.errors import InputError
from ess_pipeline.files import read_json, write_json, write_text
from ess_pipeline.jobs.graph import CACHE, DONE, Job
from ess_pipeline.jobs.timing import timed
from ess_pipeline.jobs.workflow import COMPLAINTS
from ess_pipeline.study import Study

#: The exit code of a job that stops the workflow with a message.
STOPPED = 3
#: The jobs in publish.py. No later job could report their failure.
LAST = ("report", "campaign", "track")
log = logging.getLogger("ess_pipeline")


def main(stage: str, key: str, output: str, threads: str, exit_code: str = "") -> int:
    # Parallel work runs in processes, so libraries must not start threads of their own. They read this on import.
    os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))
    told = read_json(CACHE / ("campaign" if stage == "track" else stage) / key / "job.json")
    folder = Path(output).parent if stage == "track" else CACHE / stage / key
    try:
        if exit_code:
            return _record_end(stage, Path(output), int(exit_code))
        _start_log(folder / "log.txt", stage, told.get("case", ""))
        with timed(folder):
            if stage in LAST:
                _publish(stage, told, Path(output), folder)
            else:
                write_json(Path(output), {"failure": _run_stage(Job(**told), int(threads))})
    except InputError as error:
        write_text(COMPLAINTS / f"{stage}-{key}.txt", str(error))
        return STOPPED
    return 0


def _record_end(stage: str, output: Path, exit_code: int) -> int:
    if exit_code in (STOPPED, 128 + signal.SIGINT):
        return exit_code
    failure = f"The {stage} job was ended (exit code {exit_code}), perhaps for lack of memory."
    if stage in LAST:
        raise InputError(f"{failure} The same command takes up from there.")
    write_json(output, {"failure": failure})
    return 0


def _publish(stage: str, told: dict[str, Any], output: Path, folder: Path) -> None:
    from ess_pipeline.jobs import publish

    try:
        getattr(publish, stage)(Job(**told) if stage == "report" else told, output)
    except InputError:
        raise
    except Exception as error:
        raise InputError(_failure(stage, error, folder)) from None


def _run_stage(job: Job, threads: int) -> str | None:
    """Returns its failure, or that of a stage before it."""
    for needed in job.needs.values():
        if failure := read_json(Path(needed) / DONE)["failure"]:
            return failure
    from ess_pipeline.jobs import stages, store

    folder = Path(job.folder)
    try:
        store.save(folder, getattr(stages, job.stage)(stages.Task(Study(**job.study), folder, job.needs, threads)))
    except InputError as error:
        if not job.case:
            raise InputError("The study cannot be run:", *error.problems) from None
        return f"The input is faulty: {error}"
    except Exception as error:
        return _failure(job.stage, error, folder)
    return None


def _failure(stage: str, error: Exception, folder: Path) -> str:
    log.debug("The stage failed", exc_info=error)
    return f"The {stage} stage failed: {str(error).rstrip('.') or type(error).__name__}. See {folder / 'log.txt'}."


def _start_log(path: Path, stage: str, case: str) -> None:
    """Progress goes to the terminal. The job's log also has the libraries' warnings and any traceback."""
    path.parent.mkdir(parents=True, exist_ok=True)
    logging.basicConfig(handlers=[logging.FileHandler(path, "w", "utf-8")], format="%(asctime)s %(name)s: %(message)s")
    logging.captureWarnings(True)
    terminal = logging.StreamHandler()
    terminal.setLevel(logging.INFO)
    terminal.setFormatter(logging.Formatter("[%(label)s] %(message)s", defaults={"label": f"{stage} {case}".strip()}))
    log.addHandler(terminal)
    log.setLevel(logging.DEBUG)


def _end_with(parent: int) -> None:
    """A pool's workers would wait for ever on a job that was killed."""
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)


if __name__ == "__main__":
    own = [os.getpid()]
    os.register_at_fork(after_in_child=lambda: threading.Thread(target=_end_with, args=own, daemon=True).start())
    # Ctrl-C ends the job without a traceback. No file is left half-written, as after any kill.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    # Imports make objects that all stay alive, so searching them for garbage, then and at exit, only takes time.
    gc.set_threshold(100_000)
    code = main(*sys.argv[1:])
    gc.freeze()
    sys.exit(code)
