"""`python -m benchmarks.whole`: the commands that users type, from nothing, on 2 cores; and the year check's pace."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.cases import build_case
from benchmarks.measure import measured
from benchmarks.speed import runpp_each
from ess_pipeline import HOME
from ess_pipeline.files import read_json
from ess_pipeline.jobs.folders import CACHE
from ess_pipeline.jobs.timing import TIMES
from ess_pipeline.study import Study

#: `runpp` is timed on this many hours, and scaled to the year's.
RUNPP_HOURS = 480
COMMANDS = {
    "check": ["check"],
    "quick": ["run", str(HOME / "config" / "quick.yaml"), "--cores", "2"],
    "published": ["run", str(HOME / "config" / "published.yaml"), "--cores", "2"],
    "benchmark": ["run", "--cores", "2"],
}


def typed(words: list[str], folder: str) -> None:
    environment = {name: value for name, value in os.environ.items() if name != "MLFLOW_TRACKING_URI"}
    command = [sys.executable, "-m", "ess_pipeline.cli", *words]
    subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)


def main(keep: str | None = None) -> None:
    """The results stay under the folder `keep`, if one is given."""
    print("| Command | Time, s | Peak, GB |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        for name, words in COMMANDS.items():
            (folder := Path(keep or scratch) / name).mkdir(parents=True)
            _, seconds, peak_gb = measured(typed, words, str(folder))
            print(f"| {name} | {seconds:.1f} | {peak_gb:.2f} |", flush=True)
        summary = read_json(folder / "results" / "benchmark" / "summary.json")
        rounds = len(read_json(folder / "results" / "benchmark" / "details.json")["rounds"])
        year_seconds = read_json(next((folder / CACHE / "year").glob(f"*/{TIMES}")))["work_seconds"]
    net, case, _ = build_case(Study(year={"check": False}))
    replay_seconds = runpp_each(net, case, RUNPP_HOURS)[1] * 24 * summary["year_days"] / RUNPP_HOURS
    print(
        f"\nThe year check ({rounds} rounds, {summary['year_failing_days']} failing days): {year_seconds:.0f} s "
        f"against {replay_seconds:.0f} s for runpp, {replay_seconds / year_seconds:.1f} times"
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
