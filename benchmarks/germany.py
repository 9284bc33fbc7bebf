"""`python -m benchmarks.germany FOLDER`: 2024's sizes and rules on 2025; and what our own forecast does to the size.

FOLDER has `2024` and `2025`, each with `load.csv`, `generation.csv` (a column `pv`) and their `_forecast.csv`. They
shape the loads and the PV of the benchmark's grid. The studies stay in `results/germany/`, for other benchmarks.
"""

import sys
from contextlib import chdir
from pathlib import Path
from typing import Any

import pandapower as pp
import pandas as pd

import ess_pipeline
from benchmarks.growth import CORES
from ess_pipeline.files import write_json
from ess_pipeline.networks.benchmark import benchmark_network

FOLDER = ess_pipeline.HOME / "results" / "germany"
MEASURED = ("load", "generation")


def write_study(source: Path, year: int) -> dict[str, Any]:
    FOLDER.mkdir(parents=True, exist_ok=True)
    net = benchmark_network()
    net.sgen["profile"] = "pv"
    pp.to_json(net, str(FOLDER / "network.json"))
    names = [name + ending for name in MEASURED for ending in ("", "_forecast")]
    study = {
        "name": str(year),
        "site": {"latitude": 51, "longitude": 10, "timezone": "Europe/Berlin"},
        "grid": {"network": str(FOLDER / "network.json")},
        "data": {name: str(source.resolve() / str(year) / f"{name}.csv") for name in names},
    }
    write_json(FOLDER / f"{year}.yaml", study)
    return study


def next_year(first: dict[str, Any], second: dict[str, Any]) -> None:
    print(
        "| Sized on | Operated on | MWh | MVA | Failing days | Steps that fail by the rules alone |\n"
        + "|---" * 6
        + "|"
    )
    checked = second | {"name": "checked", "storage": {"fixed": f"results/{first['name']}"}}
    for sized_on, operated_on, study in ((first, first, first), (first, second, checked)):
        summary = ess_pipeline.run(study | {"year": {"without_foresight": True}}, CORES, progress=False).summary
        cells = [sized_on["name"], operated_on["name"], *_sizes(summary)]
        cells += [
            f"{summary['year_failing_days']} of {summary['year_days']}",
            str(summary["foresight_violating_steps"]),
        ]
        print("| " + " | ".join(cells) + " |", flush=True)


def forecasts(study: dict[str, Any]) -> None:
    print("\n| Forecast | Error of load, % | Error of PV, % | MWh | MVA |\n" + "|---" * 5 + "|")
    study = study | {"name": "forecasts", "year": {"check": False}}
    own = study | {"data": {name: study["data"][name] for name in MEASURED}}
    theirs = _forecast_row("The operators'", study)
    _forecast_row("Ours", own)
    _forecast_row("Ours, scaled", own | {"forecasts": {"error_percent": dict(zip(MEASURED, theirs, strict=True))}})


def _forecast_row(name: str, study: dict[str, Any]) -> list[float]:
    """Returns the mean absolute errors, in % of the mean."""
    result, errors = ess_pipeline.run(study, CORES, progress=False), []
    for file, column in zip(MEASURED, ("load", "pv"), strict=True):
        paths = (result.folder / "inputs" / f"{file}{ending}.csv" for ending in ("", "_forecast"))
        actual, forecast = (pd.read_csv(path, index_col="time")[column] for path in paths)
        errors.append(float(100 * (forecast - actual).abs().mean() / actual.mean()))
    print("| " + " | ".join([name, *(f"{error:.1f}" for error in errors), *_sizes(result.summary)]) + " |", flush=True)
    return errors


def _sizes(summary: dict[str, Any]) -> list[str]:
    return [f"{summary[name]:.1f}" for name in ("energy_mwh", "converter_mva")]


def main(source: str) -> None:
    first, second = (write_study(Path(source), year) for year in (2024, 2025))
    with chdir(FOLDER):
        next_year(first, second)
        forecasts(second)


if __name__ == "__main__":
    main(*sys.argv[1:])
