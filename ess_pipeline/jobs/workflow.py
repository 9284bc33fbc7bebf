"""What the Snakefile needs: the study from Snakemake's options, each job's inputs, and the files that mark them done."""

import os
import sys
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from ess_pipeline.errors import InputError
from ess_pipeline.files import read_json, write_json
from ess_pipeline.jobs.graph import CACHE, DONE, Graph, digest
from ess_pipeline.study.sweep import expand
from ess_pipeline.study.yaml_file import read_yaml, scalar

#: The job that finds bad input leaves its message here, to be shown last.
COMPLAINT = CACHE / "complaint.txt"
#: In a results folder, `.done-<fingerprint>` lists the files of the study that it holds.
STAMP = ".done-"
MOST_THREADS = 16


class Workflow:
    def __init__(self, study_files: Sequence[Path], overrides: Mapping[str, Any]) -> None:
        """Exits with the study's errors, if it has any."""
        tree: dict[str, Any] = {}
        places: dict[str, str] = {}
        try:
            for path in study_files:
                own, own_places = read_yaml(Path(os.path.relpath(path)))
                tree, places = _merged(tree, own), places | own_places
            self.graph = Graph(expand(_merged(tree, _typed(overrides)), places))
        except InputError as error:
            print(f"The study cannot be run:\n{error}", file=sys.stderr)
            raise SystemExit(2) from None
        graph = self.graph
        self.counts = Counter(job.stage for job in graph.jobs.values())
        self.case_stamps = [f"{case.folder}/{STAMP}{case.fingerprint}" for case in graph.cases]
        self.campaign_stamps = [] if graph.campaign.is_single else [f"{graph.folder}/{STAMP}{graph.fingerprint}"]
        store = os.environ.get("MLFLOW_TRACKING_URI", "")
        self.tracked = f"{CACHE}/track/{digest([graph.fingerprint, store, str(Path.cwd())])}/{DONE}"
        self._forget_what_is_gone(store_is_gone=not store and not Path("mlflow.db").exists())

    def _forget_what_is_gone(self, store_is_gone: bool) -> None:
        for stamp in map(Path, self.case_stamps + self.campaign_stamps):
            if stamp.exists() and not all((stamp.parent / name).exists() for name in read_json(stamp)):
                stamp.unlink(missing_ok=True)
        if store_is_gone:
            Path(self.tracked).unlink(missing_ok=True)

    def inputs(self, stage: str, key: str) -> dict[str, str]:
        return {name: f"{folder}/{DONE}" for name, folder in self.graph.jobs[f"{CACHE}/{stage}/{key}"].needs.items()}

    def threads(self, stage: str, cores: int | None) -> int:
        """One case gets every core; many cases share them out, since whole jobs in parallel waste least."""
        return max(1, min(cores or 1, MOST_THREADS) // max(self.counts[stage], 1))

    def start(self) -> None:
        """Take the folder's lock, which ends with this process however it ends, and tell each job what to do."""
        CACHE.mkdir(parents=True, exist_ok=True)
        self.lock = FileLock(CACHE / "lock", thread_local=False)
        try:
            self.lock.acquire(timeout=0)
        except Timeout:
            print("Another study is running in this folder; waiting for it to end.", file=sys.stderr)
            self.lock.acquire()
        COMPLAINT.unlink(missing_ok=True)
        for folder, job in self.graph.jobs.items():
            write_json(Path(folder) / "job.json", asdict(job))
        write_json(CACHE / "campaign" / self.graph.fingerprint / "job.json", self.graph.summary())

    def end(self) -> None:
        """Show the answer, or the complaint, below Snakemake's own lines."""
        if COMPLAINT.exists():
            print(f"\n{COMPLAINT.read_text(encoding='utf-8')}", file=sys.stderr)
        elif Path(self.tracked).exists():
            print(f"\n{read_json(Path(self.tracked))['answer']}")


def _merged(base: dict[str, Any], other: Mapping[str, Any]) -> dict[str, Any]:
    inner = {k: _merged(base[k], v) for k, v in other.items() if isinstance(v, dict) and isinstance(base.get(k), dict)}
    return base | dict(other) | inner


def _typed(value: Any) -> Any:
    """Snakemake hands nested `--config` values over as text."""
    if isinstance(value, Mapping):
        return {key: _typed(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_typed(item) for item in value]
    return scalar(value) if isinstance(value, str) else value
