"""A study on three buses and a week of made-up loads, and the real command to run it."""

import csv
import json
import math
import os
import random
import re
import sqlite3
import subprocess
import sys
from collections import Counter
from contextlib import closing
from datetime import datetime, timedelta
from pathlib import Path

CHECKOUT = Path(__file__).parents[1]
STUDY = {
    "name": "tiny",
    "site": {"latitude": 46.5, "longitude": 6.6, "timezone": "Europe/Zurich"},
    "data": {"load": "load.csv"},
    "grid": {"network": "grid.json"},
    "scenarios": {"per_season": 1},
    "year": {"check": False},
    "schedule": "without_storage",
    "limits": {"substation_power_factor": None},
}


def write_grid(path):
    """The line is too weak for the evening peak, so only a battery at its end keeps the limits."""
    import pandapower as pp

    net = pp.create_empty_network()
    high, station, village = (pp.create_bus(net, kv, name=n) for kv, n in ((110, "HV"), (20, "MV"), (20, "village")))
    pp.create_ext_grid(net, high)
    pp.create_transformer(net, high, station, "25 MVA 110/20 kV")
    pp.create_line_from_parameters(net, station, village, 2, 0.2, 0.1, 10, max_i_ka=0.1)
    pp.create_load(net, village, p_mw=4, q_mvar=0.4, name="village")
    pp.to_json(net, str(path))


def write_load(path, seed=0):
    noise, hours = random.Random(seed), [datetime(2024, 1, 8) + timedelta(hours=hour) for hour in range(8 * 24)]
    rows = [f"{hour},{1 + math.exp(-((hour.hour - 18) ** 2) / 8) + noise.uniform(0, 0.1):.4f}" for hour in hours]
    path.write_text("\n".join(["time,village", *rows]) + "\n")


def write_study(folder, **keys):
    (folder / "study.yaml").write_text(json.dumps(STUDY | keys, ensure_ascii=False), encoding="utf-8")


def write_inputs(folder, **keys):
    folder.mkdir(parents=True, exist_ok=True)
    write_grid(folder / "grid.json")
    write_load(folder / "load.csv")
    write_study(folder, **keys)


def start(folder, *options, tracking_uri=""):
    """Snakemake, in a process group of its own, with all that it prints in one stream as on a screen."""
    command = [sys.executable, "-m", "snakemake", "--snakefile", CHECKOUT / "Snakefile", "--cores", "2"]
    command += ["--workflow-profile", CHECKOUT / "profiles/default", "--configfile", "study.yaml", *options]
    environment = {name: value for name, value in os.environ.items() if name != "MLFLOW_TRACKING_URI"}
    environment |= {"MLFLOW_TRACKING_URI": tracking_uri} if tracking_uri else {}
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "encoding": "utf-8"}
    return subprocess.Popen(command, cwd=folder, env=environment, start_new_session=True, **streams)


def finish(process, succeeds=True):
    screen, _ = process.communicate()
    assert (process.returncode == 0) == succeeds, screen
    assert "Traceback" not in screen, screen
    return screen


def run(folder, *options, succeeds=True, **settings):
    return finish(start(folder, *options, **settings), succeeds)


def stages_run(screen):
    return Counter(re.findall(r"steps done: (\w+)", screen))


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def summary(results):
    return json.loads((results / "summary.json").read_text(encoding="utf-8"))


def rows(results):
    with (results / "campaign.csv").open(encoding="utf-8", newline="") as file:
        return {row["case"]: row for row in csv.DictReader(file)}


def live_runs(folder):
    """Name and status by run id, read from the store's file because importing MLflow takes seconds."""
    with closing(sqlite3.connect(folder / "mlflow.db")) as store:
        found = store.execute("SELECT run_uuid, name, status FROM runs WHERE lifecycle_stage = 'active'")
        return {run_id: (name, status) for run_id, name, status in found}
