"""Measures a campaign: `python -m benchmarks.campaign`, on an idle machine.

The campaign runs twice from nothing, in temporary folders: on 1 core and on 2. Overhead is all of the 1-core run's
time that is not a stage's or a report's own work, so starting interpreters and importing libraries count against it.
"""

import argparse
import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from ess_pipeline import HOME
from ess_pipeline.files import read_json
from ess_pipeline.jobs.folders import CACHE
from ess_pipeline.jobs.timing import TIMES
from ess_pipeline.study.sweep import expand
from ess_pipeline.study.validate import input_files
from ess_pipeline.study.yaml_file import read_yaml

LARGE_SWEEP = {"costs.reserve_eur_per_mwh": [*range(20, 120, 5)], "costs.energy_eur_per_kwh": [*range(150, 400, 10)]}


def prepare(folder: Path, study: dict[str, Any]) -> Path:
    """A working directory with the study, and links to the files that it names by relative paths."""
    folder.mkdir()
    (folder / "study.json").write_text(json.dumps(study))
    for case in expand(study).cases.values():
        for path in input_files(case.model_dump(mode="json")).values():
            if not (folder / path).exists():
                if not (folder / path).resolve().is_relative_to(folder.resolve().parent):
                    raise SystemExit(f"Give {path} by its absolute path: the campaign runs in a temporary folder.")
                (folder / path).parent.mkdir(parents=True, exist_ok=True)
                (folder / path).symlink_to(path.resolve())
    return folder


def seconds(folder: Path, *options: str, expected: str) -> float:
    command = [sys.executable, "-m", "snakemake", "--snakefile", str(HOME / "Snakefile"), "--configfile", "study.json"]
    command += ["--workflow-profile", str(HOME / "profiles/default"), *options]
    environment = {name: value for name, value in os.environ.items() if name != "MLFLOW_TRACKING_URI"}
    print(f"{folder.name}: snakemake {' '.join(options)}", file=sys.stderr)
    began = time.perf_counter()
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode or expected not in done.stdout + done.stderr:
        raise SystemExit(done.stdout + done.stderr)
    return time.perf_counter() - began


def shares(folder: Path, total: float) -> dict[str, float]:
    """Seconds by kind. Only on one core do the jobs' times add up to the run's."""
    times = [(path.parent.parent.name, read_json(path)) for path in (folder / CACHE).glob(f"*/*/{TIMES}")]
    parts = {
        "The stages' and reports' own work": sum(each["work_seconds"] for stage, each in times if stage != "track"),
        "Their imports": sum(each["import_seconds"] for stage, each in times if stage != "track"),
        "Tracking, with its imports": sum(sum(each.values()) for stage, each in times if stage == "track"),
    }
    return parts | {f"Snakemake, and starting {len(times)} interpreters": total - sum(parts.values())}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--study", type=Path, default=HOME / "config/prices.yaml", help="a study file with a sweep")
    parser.add_argument("--keep", help="an empty folder to run in, which keeps the results")
    options = parser.parse_args()
    study, _ = read_yaml(options.study)
    with tempfile.TemporaryDirectory() as scratch:
        name = options.keep or scratch
        large = prepare(Path(name, "large"), study | {"sweep": LARGE_SWEEP})
        dry = seconds(large, "--cores", "2", "--dry-run", expected="total")
        # Any cold cache then counts against the speed-up.
        two, one = (seconds(prepare(Path(name, n), study), "--cores", n, expected="Report:") for n in ("2", "1"))
        again = seconds(Path(name, "2"), "--cores", "2", expected="Nothing to be done")
        parts = shares(Path(name, "1"), one)
    overhead = 1 - next(iter(parts.values())) / one
    rows = [
        ("2 cores against 1", f"{one / two:.2f} times ({two:.0f} s, {one:.0f} s)"),
        ("Start-up, scheduling and tracking", f"{overhead:.0%}"),
        ("Nothing to do", f"{again:.1f} s"),
        ("Dry run of 500 cases", f"{dry:.1f} s"),
    ]
    machine = f"{os.cpu_count()} cores ({platform.machine()}), Python {platform.python_version()}"
    print(f"{len(expand(study).cases)} cases on {machine}\n\n| Measure | Result |\n|---|---|")
    for measure, result in rows:
        print(f"| {measure} | {result} |")
    print("\n| On 1 core | Seconds | Share |\n|---|---|---|")
    for kind, value in parts.items():
        print(f"| {kind} | {value:.1f} | {value / one:.0%} |")


if __name__ == "__main__":
    main()
