"""Reading a results folder. A table that is absent is empty, and a figure that is absent is None."""

import json
import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from ess_pipeline.files import FORMULA_MARKS

TEXT_COLUMNS = (
    "grid",
    "bus_name",
    "season",
    "date",
    "role",
    "reason",
    "kind",
    "case",
    "status",
    "message",
    "mlflow_run_id",
    "name",
    "work",
    "along_with",
    "basis",
    "closed",
    "lost",
    "fails_by",
)
FLAGS = {"true": True, "false": False}
ESCAPED_FORMULA = re.compile(f"^'(?= *[{re.escape(''.join(FORMULA_MARKS))}])")


class Record(dict[str, Any]):
    def __missing__(self, key: str) -> None:
        return None


def records(table: pd.DataFrame) -> list[Record]:
    return [Record(row) for row in table.astype(object).where(table.notna(), None).to_dict("records")]


def read_csv(path: Path, text: Collection[str] = ()) -> pd.DataFrame:
    """Text stays as the user wrote it, so "007" is no number and "NA" is not missing."""
    try:
        table = pd.read_csv(path, dtype=str, keep_default_na=False)
    except (FileNotFoundError, pd.errors.EmptyDataError):
        return pd.DataFrame()
    table = table.map(lambda cell: ESCAPED_FORMULA.sub("", cell))
    return table.assign(**{name: _typed(table[name]) for name in table if name not in (*TEXT_COLUMNS, *text)})


def _typed(cells: pd.Series) -> pd.Series:
    flags = cells.str.lower().map(FLAGS) if len(cells) else cells
    return flags if flags.notna().any() else pd.to_numeric(cells, errors="coerce")


def _read_parquet(path: Path) -> pd.DataFrame:
    return pd.read_parquet(path) if path.exists() else pd.DataFrame()


def read_record(path: Path) -> Record:
    return json.loads(path.read_text(encoding="utf-8"), object_hook=Record) if path.exists() else Record()


def _plant_names(network: Record) -> dict[tuple[str, int], str]:
    """From pandapower's file, read as plain JSON because importing pandapower takes longer than the whole report."""
    names = {}
    for element in ("gen", "ext_grid") if network else ():
        table = json.loads(network["_object"][element]["_object"])
        for index, row in zip(table["index"], table["data"], strict=True):
            if name := dict(zip(table["columns"], row, strict=True)).get("name"):
                names[element, index] = str(name)
    return names


@dataclass(frozen=True)
class Results:
    summary: Record
    config: dict[str, Any]
    config_text: str
    details: Record
    sizes: pd.DataFrame
    projects: pd.DataFrame
    near_misses: pd.DataFrame
    alternatives: pd.DataFrame
    outages: pd.DataFrame
    stages: pd.DataFrame
    timeline: pd.DataFrame
    deferral: pd.DataFrame
    scenarios: pd.DataFrame
    convergence: pd.DataFrame
    balance: pd.DataFrame
    generation: pd.DataFrame
    extremes: pd.DataFrame
    storage: pd.DataFrame
    year_days: pd.DataFrame
    year_storage: pd.DataFrame
    year_extremes: pd.DataFrame
    plant_names: dict[tuple[str, int], str]

    @property
    def step_hours(self) -> float:
        return (self.summary["step_minutes"] or 60) / 60

    @property
    def limits(self) -> Record:
        """The voltage and loading limits in force, each None unless it is the same everywhere."""
        return self.details["limits"] or Record()


def read_results(folder: Path, config: Path) -> Results:
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"), object_hook=Record)
    config_text = config.read_text(encoding="utf-8")

    def table(name: str, *text: str) -> pd.DataFrame:
        return read_csv(folder / name, text) if name.endswith(".csv") else _read_parquet(folder / name)

    return Results(
        summary=summary,
        config=yaml.safe_load(config_text),
        config_text=config_text,
        details=read_record(folder / "details.json"),
        sizes=table("sizes.csv"),
        projects=table("projects.csv"),
        near_misses=table("near_misses.csv"),
        alternatives=table("alternatives.csv"),
        outages=table("outages.csv"),
        stages=table("stages.csv", "projects"),
        timeline=table("timeline.csv"),
        deferral=table("deferral.csv"),
        scenarios=table("scenarios.csv"),
        convergence=table("convergence.csv"),
        balance=table("balance.parquet"),
        generation=table("generation.parquet"),
        extremes=table("extremes.parquet"),
        storage=table("storage.parquet"),
        year_days=table("year/scenarios.csv"),
        year_storage=table("year/storage.parquet"),
        year_extremes=table("year/extremes.parquet"),
        plant_names=_plant_names(read_record(folder / "network.json")),
    )
