"""What the Snakefile needs: the study from Snakemake's options, each job's inputs, and the marks of finished jobs."""

import atexit
import json
import os
import shutil
import sys
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from ess_pipeline.errors import InputError
from ess_pipeline.files import read_json, write_json, write_text
from ess_pipeline.jobs import warm
from ess_pipeline.jobs.declare import ResultOf, declared_stages
from ess_pipeline.jobs.folders import CACHE, COMPLAINTS, DONE, STAMP, TOLD, complaints, job_folder
from ess_pipeline.jobs.graph import Graph, digest
from ess_pipeline.jobs.terminal import hush
from ess_pipeline.study.sweep import expand
from ess_pipeline.study.yaml_file import read_value, read_yaml

MOST_THREADS = 16


class StudyJobs:
    def __init__(self, study_files: Sequence[Path], overrides: Sequence[str] | None, cores: int | None) -> None:
        """`overrides` are the words after `--config`. Exits with the study's errors, if it has any."""
        tree: dict[str, Any] = {}
        places: dict[str, str] = {}
        try:
            for path in study_files:
                own, own_places = read_yaml(Path(os.path.relpath(path)))
                tree, places = _merged(tree, own), places | own_places
            # Snakemake's own reading of them loses the quotes that tell a bus's name from its index.
            for key, _, text in (word.partition("=") for word in overrides or ()):
                tree = _merged(tree, {key: read_value(text, f"--config {key}")})
            self.campaign = expand(tree, places)
        except InputError as error:
            print(f"The study cannot be run:\n{error}", file=sys.stderr)
            raise SystemExit(2) from None
        self.cores = cores or 1

    def result_of(self, stage: str, when: str = "", unless: str = "", of: str = "") -> ResultOf:
        return ResultOf(stage, when, unless, of, lambda key: self.graph.jobs[key].needs)

    def threads(self, wildcards: Any) -> int:
        """One case gets every core; many cases share them out, since whole jobs in parallel waste least."""
        side_by_side = min(self.counts[self.graph.jobs[wildcards.key].stage], len(self.graph.cases))
        return max(1, min(self.cores, MOST_THREADS) // side_by_side)

    def list_jobs(self, rules: Iterable[Any]) -> None:
        """Once the stages' rules are known."""
        self.graph = graph = Graph(self.campaign, declared_stages(rules))
        self.counts = Counter(job.stage for job in graph.jobs.values())
        self.case_stamps = [f"{case.folder}/{STAMP}{case.fingerprint}" for case in graph.cases]
        together = f"{graph.folder.as_posix()}/{STAMP}all-{graph.fingerprint}"
        self.campaign_stamps = [] if graph.campaign.is_single else [together]
        store = os.environ.get("MLFLOW_TRACKING_URI", "")
        # A folder per name, in which only the last tracking counts: the summaries hold its run ids.
        place = digest([graph.fingerprint, store, str(Path.cwd())])
        self.tracked = f"{job_folder('track', digest(graph.campaign.name))}/done-{place}.json"

    def open(self, dry_run: bool, verbose: bool) -> None:
        """Before Snakemake looks at the files, and only in the process that the user started."""
        if not verbose:
            hush(dry_run, lambda: not dry_run and COMPLAINTS.exists())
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
        # The stamps go first: Snakemake does not remake a missing input of a file that exists.
        for stamp in filter(Path.exists, map(Path, self.case_stamps + self.campaign_stamps)):
            noted = read_json(stamp)
            if noted["failure"] or not all((stamp.parent / name).exists() for name in noted["files"]):
                stamp.unlink()
        for mark in (Path(job_folder(job.stage, key), DONE) for key, job in self.graph.jobs.items()):
            if mark.exists() and read_json(mark)["failure"]:
                mark.unlink()
        if not os.environ.get("MLFLOW_TRACKING_URI") and not Path("mlflow.db").exists():
            shutil.rmtree(CACHE / "track", ignore_errors=True)

    def _tell_jobs(self) -> None:
        for key, job in self.graph.jobs.items():
            # A job that all cases share belongs to none, and a fault in its input is the study's.
            shared = self.counts[job.stage] == 1 and job.stage != "report"
            write_json(Path(job_folder(job.stage, key), TOLD), vars(job) | ({"case": ""} if shared else {}))
        for stage, outputs in (("campaign", self.campaign_stamps), ("track", [self.tracked])):
            for output in outputs:
                told = self.graph.summary() | {"output": output}
                write_json(Path(job_folder(stage, self.graph.fingerprint), TOLD), told)

    def _show_ending(self, was_answered: bool) -> None:
        if said := complaints():
            print("", *dict.fromkeys(said.values()), sep="\n", file=sys.stderr)
        elif self._is_answered():
            # Where no job ran, the standard output may be a drawing or a table that Snakemake was asked for.
            print(f"\n{read_json(Path(self.tracked))['answer']}", file=sys.stderr if was_answered else sys.stdout)

    def _is_answered(self) -> bool:
        """Whether the last tracking is of the results as they stand, and not of those before a run that broke off."""
        tracked, stamps = Path(self.tracked), map(Path, self.case_stamps + self.campaign_stamps)
        return tracked.exists() and all(s.exists() and s.stat().st_mtime <= tracked.stat().st_mtime for s in stamps)


def study_copy(tree: dict[str, Any]) -> Path:
    """A file for `--configfile`. Snakemake reads that too, and knows fewer encodings than we do."""
    write_text(copy := CACHE / "studies" / f"{digest(tree)}.json", json.dumps(tree, ensure_ascii=False))
    return copy


def _merged(base: dict[str, Any], other: Mapping[str, Any]) -> dict[str, Any]:
    inner = {k: _merged(base[k], v) for k, v in other.items() if isinstance(v, dict) and isinstance(base.get(k), dict)}
    return base | dict(other) | inner
