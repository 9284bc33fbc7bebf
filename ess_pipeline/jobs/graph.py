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


@dataclass(frozen=True)
class CaseResult:
    name: str
    folder: str
    fingerprint: str
    study: dict[str, Any]
    #: sha256 by the key that names the file.
    inputs: dict[str, str]


class Graph:
    def __init__(self, campaign: Campaign, stages: dict[str, Stage]) -> None:
        self.campaign, self.stages, self.folder = campaign, stages, RESULTS / campaign.name
        #: By the hash that is their key, each after those that it reads.
        self.jobs: dict[str, Job] = {}
        self._file_hash = cache(_file_hash)
        self.cases = [self._add(name, study) for name, study in campaign.cases.items()]
        self.fingerprint = digest([campaign.swept, [(case.name, case.fingerprint) for case in self.cases]])

    def _add(self, case: str, study: Study) -> CaseResult:
        tree = study.model_dump(mode="json")
        inputs = {key: self._file_hash(path) for key, path in input_files(tree).items()}
        values = study.flat() | {f"{key}.sha256": value for key, value in inputs.items()}
        # A limit that the user did not state gets a warning where it sets a size, so the jobs are told only the stated.
        values["stated_limits"] = "substation_power_factor" in study.limits.model_fields_set
        stated = study.model_dump(mode="json", exclude_unset=True)

        @cache
        def folder_of(name: str) -> str:
            stage = self.stages[name]
            needs = {each.stage: folder_of(each.stage) for each in stage.reads if each.is_read_in(study)}
            key = digest([code_hash(), name, [keys.of(study, values) for keys in stage.keys], needs])
            return self.jobs.setdefault(key, Job(name, job_folder(name, key), needs, stated, case)).folder

        needs, results = {LAST_STAGE: folder_of(LAST_STAGE)}, (self.folder / case).as_posix()
        fingerprint = digest([tree, needs, case])
        self.jobs[fingerprint] = Job("report", results, needs, tree, case)
        return CaseResult(case, results, fingerprint, tree, inputs)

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
