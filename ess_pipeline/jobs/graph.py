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
from ess_pipeline.study import Study
from ess_pipeline.study.sweep import Campaign
from ess_pipeline.study.validate import input_files

RESULTS = Path("results")
CACHE = RESULTS / ".cache"
#: Written last in a stage's folder. It holds the failure, if there was one.
DONE = "done.json"
LIBRARIES = ("clarabel", "cvxpy", "numpy", "pandapower", "pandas", "pvlib", "scikit-learn", "scipy")

GRID_LIMITS = ("limits.voltage_", "limits.levels", "limits.network_voltages", "limits.max_loading_percent")
RUNNING_COSTS = ("costs.reserve", "costs.losses", "costs.curtailment", "costs.years", "costs.discount_rate", "plants")
CASE = ("network", "profiles", "schedule")


def stages(study: Study) -> dict[str, tuple[tuple[str, ...], tuple[str, ...]]]:
    """By stage: the stages that it reads, and the starts of the study keys that it depends on."""
    checked = study.year.check
    final = "year" if checked else "optimise"
    table = {
        "measurements": ((), ("site", "data") + ("grid",) * bool(study.data.generation)),
        "pv": (("measurements",), ("pv",)),
        "demand": (("measurements",), ()),
        "network": ((), ("grid", "growth", "plants", "limits.tap_range", "limits.ratings", "data.generation.")),
        "choices": (("network",), ("storage.candidates", "storage.site_limits", "storage.fixed", "limits.levels")),
        "profiles": (("measurements", "pv", "demand", "network"), ()),
        "scenarios": (("network", "profiles"), ("scenarios",)),
        "schedule": (("network", "profiles") + ("scenarios",) * (not checked), GRID_LIMITS),
        "linearise": (("network", "schedule", "scenarios"), ()),
        "optimise": ((*CASE, "choices", "scenarios", "linearise"), ("storage", "costs", "plants", "limits", "method")),
    }
    if checked:
        table["year_without_storage"] = (CASE, (*RUNNING_COSTS, "limits"))
        table["year"] = ((*CASE, "optimise", "year_without_storage"), ())
    known = ("year", "year_without_storage") if checked else ("scenarios",)
    table["without_storage"] = ((*CASE, *known), (*RUNNING_COSTS, "limits", "method"))
    if study.plan_apart:
        table["apart"] = ((*CASE, final), ())
    if study.year.without_foresight:
        table["without_foresight"] = ((*CASE, "year"), ())
    table["validate"] = (
        tuple(name for name in table if name not in ("linearise", "choices")),
        ("stated",),
    )
    return table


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
    job: str


class Graph:
    def __init__(self, campaign: Campaign) -> None:
        self.campaign, self.folder = campaign, RESULTS / campaign.name
        self.jobs: dict[str, Job] = {}
        self._file_hashes: dict[Path, str] = {}
        self.cases = [self._add(name, study) for name, study in campaign.cases.items()]
        self.fingerprint = digest([campaign.swept, [(case.name, case.fingerprint) for case in self.cases]])

    def _add(self, case: str, study: Study) -> CaseResult:
        tree, flat = study.model_dump(mode="json"), study.flat()
        for path in set(input_files(tree).values()) - set(self._file_hashes):
            self._file_hashes[path] = _file_hash(path)
        inputs = {key: self._file_hashes[path] for key, path in input_files(tree).items()}
        values = flat | {f"{key}.sha256": value for key, value in inputs.items()}
        # A limit that the user did not state gets a warning where it sets a size, so the jobs are told only the stated.
        values["stated"] = "substation_power_factor" in study.limits.model_fields_set
        stated = study.model_dump(mode="json", exclude_unset=True)
        folders: dict[str, str] = {}
        for stage, (reads, keys) in stages(study).items():
            own = {key: value for key, value in values.items() if key.startswith(keys)}
            if stage == "network":
                own = {key: value for key, value in own.items() if ".reserve_" not in key and value not in (None, {})}
            needs = {name: folders[name] for name in reads}
            folders[stage] = folder = (CACHE / stage / digest([code_hash(), own, needs])).as_posix()
            self.jobs.setdefault(folder, Job(stage, folder, needs, stated, case))
        fingerprint = digest([tree, folders["validate"], case])
        job = (CACHE / "report" / fingerprint).as_posix()
        self.jobs[job] = Job("report", (self.folder / case).as_posix(), {"validate": folders["validate"]}, tree, case)
        return CaseResult(case, self.jobs[job].folder, fingerprint, tree, inputs, job)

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
