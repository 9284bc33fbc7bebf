"""A results folder as a Python object."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from ess_pipeline.errors import InputError, some
from ess_pipeline.files import read_json, read_table
from ess_pipeline.results.summary import FIELDS, FORMAT_VERSION

SIZE_COLUMNS = ["grid", "bus", "bus_name", "energy_mwh", "converter_mva"]


@dataclass(frozen=True, eq=False)
class Results:
    """What a study found. `summary`, `sizes` and `warnings` are as they were when it was read."""

    folder: Path
    #: The fields of `summary.json`. For a campaign, each case's summary by the case's name.
    summary: dict[str, Any]
    #: `sizes.csv`, with no rows if there is no plan. For a campaign, every case's, with the column `case`.
    sizes: pd.DataFrame
    #: What was assumed, where that can move the plan.
    warnings: list[str]
    #: A campaign's cases, by name.
    cases: dict[str, "Results"] = field(default_factory=dict)
    _answer: bytes = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_answer", _answer_in(self.folder))

    @property
    def report(self) -> Path:
        return self.folder / "report.html"

    def table(self, name: str) -> pd.DataFrame:
        """Any table of the folder, such as `balance`, `year/extremes` or `campaign`."""
        if _answer_in(self.folder) != self._answer:
            raise InputError(
                f"{self.folder} has changed since these results were read. Give each study a name of its own to keep "
                "both, or read the new ones with read_results."
            )
        paths = [path for suffix in ("csv", "parquet") for path in self.folder.rglob(f"[!.]*.{suffix}")]
        known = {path.relative_to(self.folder).as_posix().rpartition(".")[0]: path for path in sorted(paths)}
        if (path := known.get(name.removesuffix(".csv").removesuffix(".parquet"))) is None:
            raise InputError(f"{self.folder} has no table {name!r}. It has {some(known, 30) or 'none'}.")
        table = read_table(path)
        return table.assign(time=pd.to_datetime(table.time, utc=True)) if "time" in table else table

    def __repr__(self) -> str:
        answer = f"{len(self.cases)} cases: {some(self.cases)}" if self.cases else self.summary["message"]
        return "\n".join([*(f"Warning: {each}" for each in self.warnings), answer, f"Report: {self.report}"])


def _answer_in(folder: Path) -> bytes:
    return b"".join(path.read_bytes() for name in ("summary.json", "campaign.csv") if (path := folder / name).is_file())


def read_results(folder: str | os.PathLike[str]) -> Results:
    """Open `results/<name>`, or a case's folder in it, as this release or an earlier one wrote it."""
    path = Path(folder).resolve()
    try:
        if (path / "campaign.csv").is_file():
            return _campaign(path)
        if (path / "summary.json").is_file():
            return _study(path)
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"{folder}: its files are damaged ({error}). Run the study again.") from None
    inner = sorted({file.parent.name for name in ("summary.json", "campaign.csv") for file in path.glob(f"*/{name}")})
    hint = f"These folders in it do: {some(inner)}." if inner else "A study's are in results/<name>."
    raise InputError(f"{folder} holds no results. {hint}")


def _study(folder: Path) -> Results:
    # An earlier release lacks the later fields.
    summary = dict.fromkeys(FIELDS) | dict(read_json(folder / "summary.json"))
    if (summary["format_version"] or 0) > FORMAT_VERSION:
        raise InputError(f"{folder} was written by a later release, in format {summary['format_version']}. Upgrade.")
    sizes, details = folder / "sizes.csv", folder / "details.json"
    return Results(
        folder,
        summary,
        sizes=read_table(sizes) if sizes.exists() or summary["sites"] else pd.DataFrame(columns=SIZE_COLUMNS),
        warnings=read_json(details).get("warnings", []) if details.exists() else [],
    )


def _campaign(folder: Path) -> Results:
    cases = {name: _study(folder / name) for name in read_table(folder / "campaign.csv")["case"]}
    sizes = {name: case.sizes for name, case in cases.items()}
    built = {name: table for name, table in sizes.items() if len(table)} or sizes
    return Results(
        folder,
        summary={name: case.summary for name, case in cases.items()},
        sizes=pd.concat(built, names=["case"]).reset_index("case").reset_index(drop=True),
        warnings=list(dict.fromkeys(warning for case in cases.values() for warning in case.warnings)),
        cases=cases,
    )
