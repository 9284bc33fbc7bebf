"""`python -m benchmarks.whole [NAME ...]`: what users type, from nothing, on 2 cores, against a yardstick.

That is release 0.1.0, unless `YARDSTICKS` names another study. Those of `STUDIES` need `--studies`: the folder of
those study files, whose parent is copied.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pandapower as pp
import pandas as pd

from benchmarks.growth import WIDE
from benchmarks.measure import measured
from benchmarks.networks import case39_with, oberrhein
from benchmarks.release import unpacked
from ess_pipeline import HOME
from ess_pipeline.files import write_json

COMMANDS = {
    "check": ["check"],
    "published": ["run", str(HOME / "config" / "published.yaml"), "--cores", "2"],
    "quick": ["run", str(HOME / "config" / "quick.yaml"), "--cores", "2"],
    "benchmark": ["run", "--cores", "2"],
    "markets": ["run", "config/markets.yaml", "--cores", "2"],
    "grids": ["run", "grids.yaml", "--cores", "2"],
    "outages": ["run", "outages.yaml", "--cores", "2"],
    "example": ["run", "study.yaml", "--cores", "2"],
    "ten_years": ["run", "study.yaml", "--cores", "2"],
}
#: By name: the study file, and what this version is told besides. The release plans by the hour.
STUDIES = {
    "substation": ("substation.yaml", []),
    "rural": ("rural.yaml", ["--config", "time={step_minutes: 60}"]),
    "quarters": ("rural.yaml", []),
    "any_year": ("substation.yaml", ["--config", "horizon={first_year: 2027, build_years: []}"]),
}
#: For what the release cannot do: the study of today to compare with.
YARDSTICKS = {"markets": "benchmark", "any_year": "substation", "ten_years": "example"}


def typed(words: list[str], folder: Path, package: Path) -> None:
    settings = {name: value for name, value in os.environ.items() if name != "MLFLOW_TRACKING_URI"}
    command = [sys.executable, "-m", "ess_pipeline.cli", *words]
    subprocess.run(command, cwd=folder, env=settings | {"PYTHONPATH": str(package)}, check=True, capture_output=True)


def write_grids(folder: Path) -> None:
    """10 MV grids under `case39`."""
    pp.to_json(case39_with(10), str(folder / "grids.json"))
    write_json(folder / "grids.yaml", {"name": "grids", "grid": {"network": "grids.json"}, **WIDE})


def write_outages(folder: Path) -> None:
    """`mv_oberrhein`, with all of them."""
    pp.to_json(oberrhein(), str(folder / "grid.json"))
    write_json(
        folder / "outages.yaml", {"name": "outages", "grid": {"network": "grid.json"}, "security": {"outages": "all"}}
    )


def write_example(folder: Path, times: int) -> None:
    """What `init` writes, with its measurements repeated. Weeks stay whole."""
    typed(["init", "."], folder, HOME)
    for path in (folder / "load.csv", folder / "weather.csv"):
        year = pd.read_csv(path, index_col="time")[: 364 * 24]
        stamps = pd.date_range(year.index[0], periods=times * len(year), freq="h", name="time")
        pd.concat(times * [year]).set_axis(stamps).to_csv(path)


def words_of(name: str, is_release: bool) -> list[str]:
    if name in COMMANDS:
        return COMMANDS[name]
    file, more = STUDIES[name]
    return ["run", file, "--cores", "2", *([] if is_release else more)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(COMMANDS), help=f"among {', '.join(COMMANDS | STUDIES)}")
    parser.add_argument("--studies", type=Path)
    parser.add_argument("--keep", type=Path, help="an empty folder to run in, which keeps the results")
    options = parser.parse_args()
    print("| Command | Time, s | Against, s | Ratio | Peak, GB |\n" + "|---" * 5 + "|")
    with tempfile.TemporaryDirectory() as scratch, unpacked() as release:
        for name in options.names:
            runs = []
            other = (YARDSTICKS[name], HOME) if name in YARDSTICKS else (name, release)
            for version, (command, package) in {"now": (name, HOME), "before": other}.items():
                (folder := Path(options.keep or scratch, version, name)).mkdir(parents=True)
                if name in STUDIES:
                    folder = shutil.copytree(options.studies.parent, folder / "data") / options.studies.name
                for shipped in ("config", "resources") if command == "markets" else ():
                    shutil.copytree(HOME / shipped, folder / shipped)
                if name == "grids":
                    write_grids(folder)
                if name == "outages":
                    write_outages(folder)
                if command in ("example", "ten_years"):
                    write_example(folder, 10 if command == "ten_years" else 1)
                runs.append(measured(typed, words_of(command, package is release), folder, package))
            now, before = runs
            cells = f"{now.seconds:.0f} | {before.seconds:.0f} | {now.seconds / before.seconds:.2f} | {now.peak_gb:.2f}"
            print(f"| {name} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
