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
    "element",
    "outage",
    "limit",
    "direction",
    "months",
    "from_time",
    "to_time",
    "worst_time",
    "alternative",
    "option",
    "next_best_option",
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
    outages: pd.DataFrame
    stages: pd.DataFrame
    timeline: pd.DataFrame
    deferral: pd.DataFrame
    scenarios: pd.DataFrame
    convergence: pd.DataFrame
    balance: pd.DataFrame
    generation: pd.DataFrame
    extremes: pd.DataFrame
    year_days: pd.DataFrame
    year_extremes: pd.DataFrame
    plant_names: dict[tuple[str, int], str]
    need: pd.DataFrame
    tender: pd.DataFrame
    cash_flow: pd.DataFrame
    envelope: pd.DataFrame
    #: With a horizon, the tables of days and outages are of one year: see `_shown_stage`.
    shown_year: int | None

    @property
    def step_hours(self) -> float:
        return (self.summary["step_minutes"] or 60) / 60

    @property
    def limits(self) -> Record:
        """The voltage and loading limits in force, each None unless it is the same everywhere."""
        return self.details["limits"] or Record()


def _shown_stage(stages: pd.DataFrame, details: Record) -> Record | None:
    """The first that fails; else the one with the event that sets a battery's size; else the last."""
    exported = [each for each in records(stages) if each["holds_in_ac"] is not None]
    years = [site["event"]["year"] for site in details["why"] or [] if site["event"]]
    telling = [each for each in exported if not each["holds_in_ac"]]
    telling += [each for each in exported if years and each["year"] <= max(years) <= each["last_year"]]
    return next(iter(telling + exported[-1:]), None)


def read_results(folder: Path, config: Path) -> Results:
    config_text, details = config.read_text(encoding="utf-8"), read_record(folder / "details.json")
    stages = read_csv(folder / "stages.csv", ["projects"])
    shown = _shown_stage(stages, details)
    days = folder / "stages" / str(shown["year"]) if shown else folder
    whole = ("sizes", "projects", "near_misses", "timeline", "deferral", "convergence", "need", "tender", "cash_flow")
    tables = {name: read_csv(folder / f"{name}.csv") for name in whole}
    tables |= {name: read_csv(days / f"{name}.csv") for name in ("outages", "scenarios", "envelope")}
    tables |= {name: _read_parquet(days / f"{name}.parquet") for name in ("balance", "generation", "extremes")}
    return Results(
        summary=json.loads((folder / "summary.json").read_text(encoding="utf-8"), object_hook=Record),
        config=yaml.safe_load(config_text),
        config_text=config_text,
        details=details,
        stages=stages,
        shown_year=shown["last_year"] if shown else None,
        year_days=read_csv(days / "year/scenarios.csv"),
        year_extremes=_read_parquet(days / "year/extremes.parquet"),
        plant_names=_plant_names(read_record(folder / "network.json")),
        **tables,
    )
