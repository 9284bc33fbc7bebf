"""One Snakemake job, in a child process, so that its end can be recorded however it comes.

A stage that fails still writes its output, with the failure in it, so that the other cases finish and this one gets
its summary and report.
"""

import gc
import logging
import multiprocessing
import signal
import sys
from pathlib import Path
from typing import Any

from ess_pipeline.errors import InputError, RunError
from ess_pipeline.files import read_json, write_json, write_text
from ess_pipeline.jobs.folders import BAD_INPUT, COMPLAINTS, DONE, TOLD, job_folder
from ess_pipeline.jobs.graph import Job
from ess_pipeline.jobs.timing import timed
from ess_pipeline.processes import end_with, one_thread_per_library, release_workers
from ess_pipeline.study import Study

#: The exit code of a job that stops the workflow with a message.
STOPPED = 3
#: The jobs in publish.py. No later job could report their failure.
LAST = ("report", "publish", "track")
log = logging.getLogger("ess_pipeline")


def supervise(stage: str, key: str, threads: int, launcher: int) -> int:
    """Returns the exit code. The job ends with the process `launcher`, which is the one that Snakemake knows."""
    one_thread_per_library()
    worker = multiprocessing.Process(target=_work, args=(stage, key, threads, launcher))
    worker.start()
    worker.join()
    if worker.exitcode in (0, STOPPED, -signal.SIGINT):
        return abs(worker.exitcode)
    failure = f"The {stage} job was ended (exit code {worker.exitcode}), perhaps for lack of memory."
    if stage in LAST:
        return _complain(stage, key, RunError(f"{failure} The same command takes up from there."))
    write_json(Path(job_folder(stage, key), DONE), {"failure": failure})
    return 0


def _work(stage: str, key: str, threads: int, launcher: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    end_with(launcher)
    # As in launch.py, for the systems on which this process starts anew.
    gc.set_threshold(100_000)
    folder = Path(job_folder(stage, key))
    told = read_json(folder / TOLD)
    _start_log(folder / "log.txt", stage, told.get("case", ""))
    try:
        with timed(folder):
            if stage in LAST:
                _publish(stage, told, folder)
            else:
                write_json(folder / DONE, {"failure": _run_stage(Job(**told), threads)})
    except (InputError, RunError) as error:
        sys.exit(_complain(stage, key, error))
    finally:
        release_workers()
        gc.freeze()


def _complain(stage: str, key: str, error: Exception) -> int:
    write_text(COMPLAINTS / f"{stage}-{key}{BAD_INPUT if isinstance(error, InputError) else '.txt'}", str(error))
    return STOPPED


def _publish(stage: str, told: dict[str, Any], folder: Path) -> None:
    from ess_pipeline.jobs import publish

    try:
        if stage == "report":
            publish.report(Job(**told))
        else:
            getattr(publish, stage)(told, Path(told["output"]))
    except (InputError, RunError):
        raise
    except Exception as error:
        raise RunError(_failure(stage, error, folder)) from None


def _run_stage(job: Job, threads: int) -> str | None:
    """Returns its failure, or that of a stage before it."""
    for needed in job.needs.values():
        if failure := read_json(Path(needed) / DONE)["failure"]:
            return failure
    from ess_pipeline import store
    from ess_pipeline.jobs import stages

    folder = Path(job.folder)
    try:
        store.save(
            folder / store.RESULT,
            getattr(stages, job.stage)(stages.Task(Study(**job.study), folder, job.needs, threads)),
        )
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
    logging.basicConfig(handlers=[logging.FileHandler(path, "w", "utf-8")], format="%(asctime)s %(name)s: %(message)s")
    logging.captureWarnings(True)
    terminal = logging.StreamHandler()
    terminal.setLevel(logging.INFO)
    terminal.setFormatter(logging.Formatter("[%(label)s] %(message)s", defaults={"label": f"{stage} {case}".strip()}))
    log.addHandler(terminal)
    log.setLevel(logging.DEBUG)
