"""`python -m benchmarks.whole [NAME ...]`: what users type, from nothing, on 2 cores, against release 0.1.0."""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pandapower as pp

from benchmarks.growth import WIDE
from benchmarks.measure import measured
from benchmarks.networks import case39_with
from benchmarks.release import unpacked
from ess_pipeline import HOME
from ess_pipeline.files import write_json

COMMANDS = {
    "check": ["check"],
    "published": ["run", str(HOME / "config" / "published.yaml"), "--cores", "2"],
    "quick": ["run", str(HOME / "config" / "quick.yaml"), "--cores", "2"],
    "benchmark": ["run", "--cores", "2"],
    "grids": ["run", "grids.yaml", "--cores", "2"],
}


def typed(words: list[str], folder: Path, package: Path) -> None:
    settings = {name: value for name, value in os.environ.items() if name != "MLFLOW_TRACKING_URI"}
    command = [sys.executable, "-m", "ess_pipeline.cli", *words]
    subprocess.run(command, cwd=folder, env=settings | {"PYTHONPATH": str(package)}, check=True, capture_output=True)


def write_grids(folder: Path) -> None:
    """10 MV grids under `case39`."""
    pp.to_json(case39_with(10), str(folder / "grids.json"))
    write_json(folder / "grids.yaml", {"name": "grids", "grid": {"network": "grids.json"}, **WIDE})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(COMMANDS), help=f"among {', '.join(COMMANDS)}")
    parser.add_argument("--keep", type=Path, help="an empty folder to run in, which keeps the results")
    options = parser.parse_args()
    print("| Command | Time, s | The release, s | Ratio | Peak, GB |\n" + "|---" * 5 + "|")
    with tempfile.TemporaryDirectory() as scratch, unpacked() as release:
        for name in options.names:
            runs = []
            for version, package in (("now", HOME), ("release", release)):
                (folder := Path(options.keep or scratch, version, name)).mkdir(parents=True)
                if name == "grids":
                    write_grids(folder)
                runs.append(measured(typed, COMMANDS[name], folder, package))
            now, before = runs
            cells = f"{now.seconds:.0f} | {before.seconds:.0f} | {now.seconds / before.seconds:.2f} | {now.peak_gb:.2f}"
            print(f"| {name} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
