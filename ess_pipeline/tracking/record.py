"""What a case's results become in MLflow: parameters, metrics and tags, under keys that it accepts."""

import csv
import hashlib
import json
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ess_pipeline import __version__

SIZE_COLUMNS = ("energy_mwh", "converter_mva", "power_mw")
#: Significant digits, and the decimals beyond which all is the solver's rounding.
MONEY_DIGITS, OTHER_DIGITS, MOST_DECIMALS = 5, 4, 6
# MLflow's limits.
KEY_LENGTH = 250
VALUE_LENGTH = 6000


@dataclass(frozen=True)
class Case:
    """One finished study, or one case of a campaign."""

    name: str
    folder: Path
    """Its results."""
    fingerprint: str
    """A hash of the study, the inputs and the code."""
    parameters: dict[str, Any]
    """The resolved study, by dotted key."""
    inputs: dict[str, str]
    """Each input's SHA-256, by its key."""


def legal_key(key: str) -> str:
    """The key itself if MLflow takes it; else what it takes of it, with a hash so that two keys stay two."""
    legal = re.sub(r"[^\w.\- ]", "_", key)
    if legal == key and len(key) <= KEY_LENGTH:
        return key
    return f"{legal[: KEY_LENGTH - 9]}-{hashlib.sha256(key.encode()).hexdigest()[:8]}"


def parameters(case: Case) -> dict[str, str]:
    return {legal_key(key): _text(value) for key, value in case.parameters.items()}


def outcome(summary: dict[str, Any]) -> dict[str, str]:
    return {key: _text(summary.get(key) or "") for key in ("status", "message", "option")}


def provenance(case: Case) -> dict[str, str]:
    hashes = {legal_key(f"sha256.{key}"): digest for key, digest in case.inputs.items()}
    return {"ess_pipeline.version": __version__, **hashes}


def metrics(case: Case, summary: dict[str, Any]) -> Iterator[tuple[str, float, int]]:
    """Each metric's key, value and step."""
    for key, value in summary.items():
        if isinstance(value, int | float) and math.isfinite(value):
            yield legal_key(key), rounded(key, value), 0
    for key, value in _sizes(case.folder / "sizes.csv").items():
        yield key, rounded(key, value), 0
    for row in _rows(case.folder / "convergence.csv"):
        step = int(float(row.pop("iteration")))
        for column, cell in row.items():
            if (value := _number(cell)) is not None:
                yield legal_key(f"convergence.{column}"), rounded(column, value), step


def rounded(key: str, value: float) -> float:
    """To the digits that mean something. A count stays as it is."""
    if float(value).is_integer() and abs(value) < 10**MONEY_DIGITS:
        return float(value)
    if "_eur" in key:
        return float(round(float(f"{value:.{MONEY_DIGITS}g}")))
    return round(float(f"{value:.{OTHER_DIGITS}g}"), MOST_DECIMALS) + 0.0


def run_name(case: Case, cases: Sequence[Case], swept: Sequence[str]) -> str:
    """The UI cuts names short, so a grid's cases lead with the values that differ: "25, 200 (reserve, energy)"."""
    keys = [key for key in swept if len({_text(each.parameters.get(key)) for each in cases}) > 1]
    values = [", ".join(_text(each.parameters.get(key)) for key in keys) for each in cases]
    is_grid = all("=" in each.name for each in cases)
    if not (keys and is_grid) or len(set(values)) < len(values):
        return case.name
    words = (re.sub(r"_(eur|pu|percent|per)(_.*)?$", "", key.rpartition(".")[2]) for key in keys)
    return f"{values[cases.index(case)]} ({', '.join(words)})"


def _sizes(path: Path) -> dict[str, float]:
    """Keys such as `site_energy_mwh/12_north_Mill_Lane`. The bus index keeps them apart; the UI groups by the `/`."""
    sizes: dict[str, float] = defaultdict(float)
    for row in _rows(path):
        site = "_".join(re.findall(r"\w+", f"{row['bus']} {row['grid']} {row['bus_name']}"))[:100]
        for column in SIZE_COLUMNS:
            if (value := _number(row.get(column, ""))) is not None:
                sizes[f"site_{column}/{site}"] += value
    return sizes


def _rows(path: Path) -> list[dict[str, str]]:
    if not path.exists():
        return []
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def _number(cell: str) -> float | None:
    try:
        value = float(cell)
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _text(value: Any) -> str:
    """As in the study file. 50 and 50.0 read the same, because the UI compares parameters as text."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)
    return text if len(text) <= VALUE_LENGTH else f"{text[: VALUE_LENGTH - 1]}…"
