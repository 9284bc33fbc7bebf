"""Results folders with made-up numbers. Run as a script, it logs a campaign of them from the working directory."""

import itertools
import json
import multiprocessing
import os
import shutil
import signal
import sys
from pathlib import Path

import sqlalchemy

from ess_pipeline.files import write_json, write_text
from ess_pipeline.study.model import Study
from ess_pipeline.tracking.runs import Case, track

RESULTS = Path("results")
SWEPT = ("costs.reserve_eur_per_mwh", "costs.energy_eur_per_kwh")


def make_case(name="study", reserve=50, energy=280, *, fingerprint=None, parameters=None, **summary):
    folder = RESULTS / name
    mwh = round(20 * reserve / energy, 2)
    plan = {"total_cost_eur": 9e4 * reserve + 1e3 * energy * mwh, "energy_mwh": mwh, "converter_mva": 1 + mwh / 2}
    summary = {"status": "optimal", "message": "Build two batteries.", "holds_in_ac": True, "sites": 2} | plan | summary
    write_json(folder / "summary.json", summary)
    write_text(folder / "config.yaml", f"name: {json.dumps(name)}\n")
    write_text(folder / "report.html", f"<h1>Report at {reserve}</h1>")
    if summary["status"] == "optimal":
        header = "grid,bus,bus_name,energy_mwh,converter_mva,power_mw\n"
        write_text(
            folder / "sizes.csv", f"{header}north,12,Mill Lane,{mwh - 1},1,0.9\nsouth,30,Bus 3,1,{mwh / 2},0.5\n"
        )
        write_text(folder / "convergence.csv", "iteration,violation_pu\n1,0.03\n2,0.001\n3,0\n")
    parameters = Study().flat() | dict(zip(SWEPT, (reserve, energy), strict=True)) | (parameters or {})
    return Case(name, folder, fingerprint or f"{reserve}-{energy}", parameters, {"data.load": "ab" * 32})


def log_campaign(reserves=(25, 50), energies=(280,), name="prices"):
    cases = [make_case(f"reserve={r},energy={e}", r, e) for r in reserves for e in energies]
    write_text(RESULTS / "campaign.csv", "".join(f"{line}\n" for line in ["case", *(c.name for c in cases)]))
    write_text(RESULTS / "report.html", f"<h1>{len(cases)} cases</h1>")
    return track(name, cases, RESULTS, SWEPT)


def log_until_write(number, store):
    """Log in a folder of that name, and be killed before the write of that number is committed."""
    Path(str(number)).mkdir()
    os.chdir(str(number))
    shutil.copy(store, ".")
    count = itertools.count(1)

    @sqlalchemy.event.listens_for(sqlalchemy.Engine, "commit")
    def _(connection):
        if connection.connection.dbapi_connection.in_transaction and next(count) == number:
            os.kill(os.getpid(), signal.SIGKILL)

    log_campaign((25,))


def kill_at_each_write(store):
    """Forking spares each process the import of MLflow."""
    for number in itertools.count(1):
        process = multiprocessing.get_context("fork").Process(target=log_until_write, args=(number, store))
        process.start()
        process.join()
        print(number, process.exitcode, flush=True)
        if process.exitcode != -signal.SIGKILL:
            return


if __name__ == "__main__":
    if sys.argv[1:]:
        kill_at_each_write(sys.argv[1])
    else:
        # Processes that run at once share the store, but each writes results of its own.
        RESULTS = Path(f"results-{os.getpid()}")
        print(json.dumps(log_campaign()))
