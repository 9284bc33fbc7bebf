"""The jobs of a study or campaign. A job's folder is named by a hash of all that it depends on.

So cases share every stage whose inputs they share, and a changed key, file or line of code never meets a stale result.
The Snakefile imports this, so it stays light.
"""

import hashlib
import json
from dataclasses import asdict, dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import ess_pipeline
from ess_pipeline.jobs.declare import Stage
from ess_pipeline.jobs.folders import RESULTS, job_folder
from ess_pipeline.study import Study
from ess_pipeline.study.sweep import Campaign
from ess_pipeline.study.validate import input_files

LIBRARIES = ("clarabel", "cvxpy", "numpy", "pandapower", "pandas", "pvlib", "scikit-learn", "scipy")
#: The stage whose files are a case's results. A study has the stages that lead to it.
LAST_STAGE = "validate"
#: A stage with this key knows a study's horizon, as do those that read it. The others get the study's last year.
HORIZON = "horizon"


@dataclass(frozen=True)
class Job:
    """All that a job's process is told."""

    stage: str
    folder: str
    #: By stage, the folders that it reads.
    needs: dict[str, str]
    study: dict[str, Any]
    #: The first case that needs it, for progress lines; "" outside a campaign.
    case: str
    #: What it is submitted with, unless `--set-threads` says otherwise.
    threads: int = 1


@dataclass(frozen=True)
class CaseResult:
    name: str
    folder: str
    fingerprint: str
    study: dict[str, Any]
    #: sha256 by the key that names the file.
    inputs: dict[str, str]
    #: The folders of the jobs that make its files.
    validated: str
    report: str


class Graph:
    def __init__(self, campaign: Campaign, stages: dict[str, Stage]) -> None:
        self.campaign, self.stages, self.folder = campaign, stages, RESULTS / campaign.name
        #: By the hash that is their key, each after those that it reads.
        self.jobs: dict[str, Job] = {}
        self._file_hash = cache(_file_hash)
        self._folders: dict[tuple[str, str, str], str] = {}
        self.cases = [self._add(name, study) for name, study in campaign.cases.items()]
        self.fingerprint = digest([campaign.swept, [(case.name, case.fingerprint) for case in self.cases]])

    def _add(self, case: str, study: Study) -> CaseResult:
        tree = study.model_dump(mode="json")
        inputs = {key: self._file_hash(path) for key, path in input_files(tree).items()}
        files = {f"{key}.sha256": value for key, value in inputs.items()}
        needs = {LAST_STAGE: self._folder_of(LAST_STAGE, study, files, case)}
        fingerprint = digest([tree, needs, case])
        self.jobs[fingerprint] = Job("report", report := job_folder("report", fingerprint), needs, tree, case)
        return CaseResult(case, (self.folder / case).as_posix(), fingerprint, tree, inputs, needs[LAST_STAGE], report)

    def _folder_of(self, name: str, study: Study, files: dict[str, str], case: str) -> str:
        """Adds that stage's job, and those that it reads. `files` are the hashes of the study's input files."""
        stage = self.stages[name]
        if not self._knows_horizon(name):
            study = study.at_its_end
        if (known := (name, case, study.model_dump_json())) not in self._folders:
            reads = (each.stage for each in stage.reads if each.is_read_in(study))
            needs = {read: self._folder_of(read, study, files, case) for read in reads}
            values = study.flat() | files | {"prices_reserve": study.prices_reserve}
            key = digest([code_hash(), name, [keys.of(study, values) for keys in stage.keys], needs])
            job = Job(name, job_folder(name, key), needs, study.model_dump(mode="json"), case)
            self._folders[known] = self.jobs.setdefault(key, job).folder
        return self._folders[known]

    def _knows_horizon(self, name: str) -> bool:
        stage = self.stages[name]
        return any(HORIZON in keys.starts for keys in stage.keys) or any(
            self._knows_horizon(each.stage) for each in stage.reads
        )

    def summary(self) -> dict[str, Any]:
        """What the last jobs are told."""
        cases = [asdict(case) for case in self.cases]
        return {
            "name": self.campaign.name,
            "folder": self.folder.as_posix(),
            "swept": self.campaign.swept,
            "cases": cases,
        }


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def _file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@cache
def code_hash() -> str:
    """Of the package, its built-in inputs and the versions of the libraries that compute."""
    roots = (Path(ess_pipeline.__file__).parent, ess_pipeline.HOME / "resources")
    files = sorted(path for root in roots for path in root.rglob("*") if path.is_file() and path.suffix != ".pyc")
    return digest([[_file_hash(path) for path in files], [version(name) for name in LIBRARIES]])
