"""`python -m benchmarks.corpus [PATTERN]`: every stage but the tracking, on each public network as its file has it.

Each runs on one core. Their folders stay in `results/corpus/`.
"""

import argparse
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.in_process import run_here
from ess_pipeline import HOME
from ess_pipeline.errors import InputError
from ess_pipeline.files import write_json
from ess_pipeline.grid.build import build_network
from ess_pipeline.measurements.recording import Log
from ess_pipeline.measurements.simbench import read_simbench
from ess_pipeline.networks.names import EXISTING_STORAGE, NEGATIVE_LOAD
from ess_pipeline.processes import one_thread_per_library
from ess_pipeline.study import Study

FOLDER = HOME / "results" / "corpus"
#: The first serves only as the forecast's past.
DAYS = ("2016-06-06", "2016-06-07", "2016-06-08")


def write_study(network: Path) -> dict:
    """In the working directory. The limits are the defaults, but for the voltage limits that the file has."""
    study = {
        "name": "corpus",
        "site": {"latitude": 36.1, "longitude": -79.95, "timezone": "Etc/GMT+5"},
        "grid": {"network": str(network)},
        "limits": {"network_voltages": True},
        "scenarios": {"per_season": 2},
        "year": {"check": False},
    }
    return study | {"data": _own_profiles(network) if network.stem.startswith("SimBench") else _sample_data(study)}


def _own_profiles(network: Path) -> dict:
    for role in ("load", "generation"):
        table = read_simbench(network.read_bytes(), role, Log())
        table = table[pd.to_datetime(table.time, dayfirst=True).dt.strftime("%F").isin(DAYS)]
        table.loc[:, table.ne(0).any()].reindex(columns=table.columns, fill_value=1e-9).to_csv(
            f"{role}.csv", index=False
        )
    return {role: {"path": f"{role}.csv", "values": "per_unit", "stuck_hours": None} for role in ("load", "generation")}


def _sample_data(study: dict) -> dict:
    """The built-in loads and weather, and a made-up wind for each sgen that must have a column."""
    load = pd.read_csv(HOME / "resources" / "load_profiles.csv", index_col="time")
    load = load[load.index.str[:10].isin(DAYS)]
    load.to_csv("load.csv")
    data = {"load": "load.csv", "weather": "benchmark"}
    devices = build_network(Study(grid=study["grid"]))[1].devices
    others = devices[(devices.kind == "other") & ~devices.type.isin([EXISTING_STORAGE, NEGATIVE_LOAD])]
    if len(others):
        wind = 0.55 + 0.4 * np.sin(np.arange(len(load)) / 7)
        pd.DataFrame({f"sgen {index}": wind for index in others["index"]}, load.index).to_csv("generation.csv")
        data["generation"] = "generation.csv"
    return data


def _one(network: Path, most_seconds: float) -> None:
    def end(outcome: str, message: str = "") -> None:
        print(json.dumps([outcome, f"{time.process_time():.0f}", " ".join(message.split())]), flush=True)
        os._exit(0)

    signal.signal(signal.SIGPROF, lambda *_: end("too slow"))
    signal.setitimer(signal.ITIMER_PROF, most_seconds)
    try:
        write_json(Path("study.yaml"), tree := write_study(network))
        summary = run_here(tree)
    except InputError as error:
        end("refused", str(error))
    status = summary["status"] if summary["holds_in_ac"] is not False else "does not hold"
    end({"optimal": "holds"}.get(status, status), summary["message"])


def _in_a_process(name: str, network: Path, most_seconds: float) -> str:
    folder = FOLDER / "runs" / name
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    command = [sys.executable, "-m", "benchmarks.corpus", "--file", str(network), "--seconds", str(most_seconds)]
    settings = os.environ | {"PYTHONPATH": str(HOME)}
    done = subprocess.run(command, cwd=folder, env=settings, capture_output=True, text=True)
    (folder / "errors.txt").write_text(done.stderr, encoding="utf-8")
    crash = ["crashed", "", done.stderr.strip().rpartition("\n")[2]]
    cells = crash if done.returncode else json.loads(done.stdout.splitlines()[-1])
    print(f"| {name} | {' | '.join(cells)} |", flush=True)
    return cells[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pattern", nargs="?", default="", help="only the networks whose names have it")
    parser.add_argument(
        "--seconds", type=float, default=100, help="of the processor, after which a network is too slow"
    )
    parser.add_argument("--at-once", type=int, default=2, help="how many networks to run side by side")
    parser.add_argument("--file", type=Path, help="run this file alone, in the working directory")
    options = parser.parse_args()
    if options.file:
        return _one(options.file, options.seconds)
    from benchmarks.public_networks import corpus

    one_thread_per_library()
    files = {name: path for name, path in corpus(FOLDER / "networks").items() if re.search(options.pattern, name)}
    print("| Network | Outcome | CPU, s | Message |\n|---|---|---|---|")
    with ThreadPoolExecutor(options.at_once) as pool:
        outcomes = list(pool.map(lambda name: _in_a_process(name, files[name], options.seconds), files))
    for (source, outcome), count in sorted(
        Counter(zip((name.split()[0] for name in files), outcomes, strict=True)).items()
    ):
        print(f"{source}: {count} {outcome}")


if __name__ == "__main__":
    main()
