"""What the Snakefile needs: the study from Snakemake's options, each job's inputs, and the marks of finished jobs."""

import atexit
import json
import os
import shutil
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from ess_pipeline.errors import InputError
from ess_pipeline.files import read_json, write_json, write_text
from ess_pipeline.jobs import warm
from ess_pipeline.jobs.declare import ResultOf, declared_stages
from ess_pipeline.jobs.folders import CACHE, COMPLAINTS, DONE, STAMP, TOLD, complaints, job_folder
from ess_pipeline.jobs.graph import Graph, Job, digest
from ess_pipeline.jobs.results_folder import check_results_folder
from ess_pipeline.jobs.terminal import hush
from ess_pipeline.study.sweep import expand
from ess_pipeline.study.yaml_file import read_value, read_yaml

MOST_THREADS = 16
#: For each job that can use several, where no `--cores` is given: on a cluster.
CLUSTER_THREADS = 2


class StudyJobs:
    def __init__(self, study_files: Sequence[Path], overrides: Sequence[str] | None, cores: int | None) -> None:
        """`overrides` are the words after `--config`. Exits with the study's errors, if it has any."""
        tree: dict[str, Any] = {}
        places: dict[str, str] = {}
        with _exiting_on_bad_input():
            for path in study_files:
                own, own_places = read_yaml(Path(os.path.relpath(path)))
                tree, places = _merged(tree, own), places | own_places
            # Snakemake's own reading of them loses the quotes that tell a bus's name from its index.
            for key, _, text in (word.partition("=") for word in overrides or ()):
                tree = _merged(tree, {key: read_value(text, f"--config {key}")})
            self.campaign = expand(tree, places)
        self.cores, self.is_main = cores, False

    def result_of(self, stage: str, when: str = "", unless: str = "") -> ResultOf:
        return ResultOf(stage, when, unless, lambda key: self.graph.jobs[key].needs)

    def threads(self, wildcards: Any) -> int:
        """One case gets every core; many cases share them out, since whole jobs in parallel waste least."""
        job = self.graph.jobs[wildcards.key]
        # A cluster's node reads the workflow again, with other cores. It must ask for what the job was submitted with.
        return self._threads(job) if self.is_main else int(read_json(Path(job.folder, TOLD))["threads"])

    def _threads(self, job: Job) -> int:
        if self.cores is None:
            return CLUSTER_THREADS
        return max(1, min(self.cores, MOST_THREADS) // min(self.counts[job.stage], len(self.graph.cases)))

    def list_jobs(self, rules: Iterable[Any]) -> None:
        """Once the stages' rules are known."""
        self.graph = graph = Graph(self.campaign, declared_stages(rules))
        self.counts = Counter(job.stage for job in graph.jobs.values())
        self.reports = [f"{case.report}/{DONE}" for case in graph.cases]
        self.validated = list(dict.fromkeys(f"{case.validated}/{DONE}" for case in graph.cases))
        self.published = f"{graph.folder.as_posix()}/{STAMP}{graph.fingerprint}"
        store = os.environ.get("MLFLOW_TRACKING_URI", "")
        # A folder per name, in which only the last tracking counts: the summaries hold its run ids.
        place = digest([graph.fingerprint, store, str(Path.cwd())])
        self.tracked = f"{job_folder('track', digest(graph.campaign.name))}/done-{place}.json"

    def open(self, dry_run: bool, verbose: bool) -> None:
        """Before Snakemake looks at the files, and only in the process that the user started."""
        self.is_main = True
        if not verbose:
            hush(dry_run, lambda: not dry_run and COMPLAINTS.exists())
        with _exiting_on_bad_input():
            check_results_folder(self.campaign)
        if dry_run and not CACHE.exists():
            return
        CACHE.mkdir(parents=True, exist_ok=True)
        # Unlike Snakemake's own lock, this one ends with its process, however that ends.
        self.lock = FileLock(CACHE / "lock", thread_local=False)
        try:
            self.lock.acquire(timeout=0)
        except Timeout:
            if dry_run:
                return
            print("Another study is running in this folder; waiting for it to end.", file=sys.stderr)
            self.lock.acquire()
        shutil.rmtree(COMPLAINTS, ignore_errors=True)
        self._forget()
        if not dry_run:
            self._tell_jobs()
            atexit.register(self._show_ending, is_answered := self._is_answered())
            if not is_answered:
                warm.start()

    def _forget(self) -> None:
        """What has been deleted is made again. So is what failed, since the fault may have been the machine's."""
        # The stamp goes first: Snakemake does not remake a missing input of a file that exists.
        if (stamp := Path(self.published)).exists():
            noted = read_json(stamp)
            if noted["failure"] or not all((stamp.parent / name).exists() for name in noted["files"]):
                stamp.unlink()
        for mark in (Path(job_folder(job.stage, key), DONE) for key, job in self.graph.jobs.items()):
            if mark.exists() and read_json(mark)["failure"]:
                mark.unlink()
        if not os.environ.get("MLFLOW_TRACKING_URI") and not Path("mlflow.db").exists():
            shutil.rmtree(CACHE / "track", ignore_errors=True)

    def _tell_jobs(self) -> None:
        for job in self.graph.jobs.values():
            # A job that all cases share belongs to none, and a fault in its input is the study's.
            shared = self.counts[job.stage] == 1 and job.stage != "report"
            own = {"case": "" if shared else job.case, "threads": self._threads(job)}
            write_json(Path(job.folder, TOLD), vars(job) | own)
        for stage, output in (("publish", self.published), ("track", self.tracked)):
            write_json(Path(job_folder(stage, self.graph.fingerprint), TOLD), self.graph.summary() | {"output": output})

    def _show_ending(self, was_answered: bool) -> None:
        if said := complaints():
            print("", *dict.fromkeys(said.values()), sep="\n", file=sys.stderr)
        elif self._is_answered():
            # Where no job ran, the standard output may be a drawing or a table that Snakemake was asked for.
            print(f"\n{read_json(Path(self.tracked))['answer']}", file=sys.stderr if was_answered else sys.stdout)

    def _is_answered(self) -> bool:
        """Whether the last tracking is of the results as they stand, and not of those before a run that broke off."""
        tracked, stamp = Path(self.tracked), Path(self.published)
        return tracked.exists() and stamp.exists() and stamp.stat().st_mtime <= tracked.stat().st_mtime


@contextmanager
def _exiting_on_bad_input() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        print(f"The study cannot be run:\n{error}", file=sys.stderr)
        raise SystemExit(2) from None


def study_copy(tree: dict[str, Any]) -> Path:
    """A file for `--configfile`. Snakemake reads that too, and knows fewer encodings than we do."""
    write_text(copy := CACHE / "studies" / f"{digest(tree)}.json", json.dumps(tree, ensure_ascii=False))
    return copy


def _merged(base: dict[str, Any], other: Mapping[str, Any]) -> dict[str, Any]:
    inner = {k: _merged(base[k], v) for k, v in other.items() if isinstance(v, dict) and isinstance(base.get(k), dict)}
    return base | dict(other) | inner
