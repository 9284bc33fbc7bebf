"""`python -m ess_pipeline.jobs STAGE KEY OUTPUT THREADS [EXIT_CODE]`: one Snakemake job.

With an exit code, it records that the job's process ended with it. A stage that fails still writes its output, with
the failure in it, so that the other cases finish and this one gets its summary and report.
"""

import logging
import os
import sys
import time
from pathlib import Path

from ess_pipeline.errors import InputError
from ess_pipeline.files import read_json, write_json, write_text
from ess_pipeline.jobs.graph import CACHE, DONE, Job
from ess_pipeline.jobs.workflow import COMPLAINT
from ess_pipeline.study import Study

#: The exit code of a job that stops the workflow with a message.
STOPPED = 3
log = logging.getLogger("ess_pipeline")


def main(stage: str, key: str, output: str, threads: str, exit_code: str = "") -> int:
    # Parallel work runs in processes, so libraries must not start threads of their own. They read this on import.
    os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))
    folder = CACHE / ("campaign" if stage == "track" else stage) / key
    told = read_json(folder / "job.json")
    if exit_code:
        if int(exit_code) == STOPPED or stage in ("report", "campaign", "track"):
            return 1
        write_json(
            Path(output), {"failure": f"The {stage} job was ended (exit code {exit_code}), perhaps for lack of memory."}
        )
        return 0
    _start_log(Path(output).parent / "log.txt" if stage == "track" else folder / "log.txt", stage, told.get("case", ""))
    try:
        if stage in ("report", "campaign", "track"):
            from ess_pipeline.jobs import publish

            getattr(publish, stage)(Job(**told) if stage == "report" else told, Path(output))
        else:
            write_json(Path(output), _run_stage(Job(**told), int(threads)))
    except InputError as error:
        write_text(COMPLAINT, str(error))
        return STOPPED
    return 0


def _run_stage(job: Job, threads: int) -> dict[str, object]:
    for needed in job.needs.values():
        if failure := read_json(Path(needed) / DONE)["failure"]:
            return {"failure": failure}
    from ess_pipeline.jobs import stages, store

    began, folder = time.perf_counter(), Path(job.folder)
    try:
        store.save(folder, getattr(stages, job.stage)(stages.Task(Study(**job.study), folder, job.needs, threads)))
    except InputError as error:
        if not job.case:
            raise InputError("The study cannot be run:", *error.problems) from None
        return {"failure": f"The input is faulty: {error}"}
    except Exception as error:
        log.debug("The stage failed", exc_info=True)
        return {"failure": f"The {job.stage} stage failed: {error or type(error).__name__}. See {folder / 'log.txt'}."}
    log.info("done in %.0f s", time.perf_counter() - began)
    return {"failure": None}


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


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
