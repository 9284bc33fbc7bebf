"""A study file's cases: one, or a campaign's. All are validated before any is run."""

import copy
import hashlib
import itertools
import json
import math
import re
from dataclasses import dataclass
from typing import Any

from pydantic import TypeAdapter, ValidationError

from ess_pipeline.errors import InputError
from ess_pipeline.study.model import Name, Study, flatten
from ess_pipeline.study.sources import BENCHMARK_DATA, BENCHMARK_SITE
from ess_pipeline.study.validate import validate_study

MOST_CASES, MOST_PROBLEMS, LONGEST_NAME = 10_000, 30, 120
RESERVED = ("report.html", "campaign.csv", "year")


@dataclass(frozen=True)
class Campaign:
    name: str
    #: By folder name. A study without a sweep has the one case "".
    cases: dict[str, Study]
    swept: list[str]

    @property
    def is_single(self) -> bool:
        return "" in self.cases


def expand(tree: dict[str, Any], places: dict[str, str] | None = None) -> Campaign:
    places, base, sweep = places or {}, {key: value for key, value in tree.items() if key != "sweep"}, tree.get("sweep")
    if sweep in (None, {}):
        study = validate_study(base, places)
        return Campaign(study.name, {"": study}, [])
    where = f"{places['sweep']}: sweep" if "sweep" in places else "sweep"
    changes = _grid(sweep, where) if isinstance(sweep, dict) else _named(sweep, where)
    swept = list(dict.fromkeys(key for _, values in changes for key in values))
    if "name" in swept:
        raise InputError(f"{where}: the study's name cannot be swept")
    places = places | {key: places.get(f"sweep.{key}", places.get("sweep", "sweep")) for key in swept}
    cases, problems = {}, {}
    for name, values in changes:
        try:
            cases[name] = validate_study(_changed(base, values, where), places)
        except InputError as error:
            problems |= {problem: f"{problem} (case {name})" for problem in error.problems if problem not in problems}
    folded = [name.casefold() for name, _ in changes]
    if len(set(folded)) < len(folded):
        problems[""] = f"{where}: the case {next(name for name in folded if folded.count(name) > 1)} comes twice"
    if problems:
        raise InputError(*list(problems.values())[:MOST_PROBLEMS])
    return Campaign(next(iter(cases.values())).name, cases, swept)


def value_at(study: Study, key: str) -> Any:
    """A swept key's value, for a table: a file by its path, and any other list or section as JSON."""
    value: Any = study.model_dump(mode="json")
    for part in key.split("."):
        value = value.get(part) if isinstance(value, dict) else None
    value = value["path"] if isinstance(value, dict) and "path" in value else value
    return json.dumps(value, ensure_ascii=False) if isinstance(value, list | dict) else value


def _grid(sweep: dict[str, Any], where: str) -> list[tuple[str, dict[str, Any]]]:
    axes = flatten(sweep)
    if wrong := [key for key, values in axes.items() if not isinstance(values, list) or not values]:
        raise InputError(*(f"{where}: {key} needs a list of values, such as [25, 50]" for key in wrong))
    if (count := math.prod(map(len, axes.values()))) > MOST_CASES:
        raise InputError(f"{where}: that is {count} cases, and the most is {MOST_CASES}")
    combinations = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    return [(_case_name(values), values) for values in combinations]


def _named(sweep: Any, where: str) -> list[tuple[str, dict[str, Any]]]:
    if not isinstance(sweep, list) or not 0 < len(sweep) <= MOST_CASES or not all(isinstance(c, dict) for c in sweep):
        raise InputError(f"{where}: give keys with lists of values, or a list of up to {MOST_CASES} named cases")
    changes = []
    for number, case in enumerate(sweep, start=1):
        try:
            name = TypeAdapter(Name).validate_python(case.get("name"))
        except ValidationError:
            raise InputError(f"{where}: case {number} needs a `name` that can be a folder's") from None
        if name.casefold() in RESERVED:
            raise InputError(f"{where}: case {number} cannot be called {name}")
        changes.append((name, flatten({key: value for key, value in case.items() if key != "name"})))
    return changes


def _changed(base: dict[str, Any], values: dict[str, Any], where: str) -> dict[str, Any]:
    tree = copy.deepcopy(base)
    if tree.get("data") is None and any(key.startswith(("data.", "site.")) for key in values):
        tree = {"site": BENCHMARK_SITE.model_dump(), "data": BENCHMARK_DATA.model_dump(mode="json")} | tree
    for key, value in values.items():
        *trail, last = key.split(".")
        section = tree
        for part in trail:
            inner = section.get(part)
            section[part] = {"path": inner} if isinstance(inner, str) and trail[0] == "data" else inner or {}
            if not isinstance(section := section[part], dict):
                raise InputError(f"{where}: {key}: {part} has no keys inside it")
        section[last] = value
    return tree


def _case_name(values: dict[str, Any]) -> str:
    """Such as `energy_eur_per_kwh=280,reserve_eur_per_mwh=50`, whatever else the sweep holds and in whatever order."""
    ends = [key.rpartition(".")[2] for key in values]
    parts = []
    for key, value in sorted(values.items()):
        end = key.rpartition(".")[2]
        value = int(value) if isinstance(value, float) and value.is_integer() else value
        parts.append(f"{end if ends.count(end) == 1 else key}={value if isinstance(value, str) else json.dumps(value)}")
    name = ",".join(parts)
    safe = re.sub(r"[^A-Za-z0-9_=,.+-]+", "_", name).lstrip(".")
    if safe == name and len(name) <= LONGEST_NAME:
        return name
    return f"{safe[: LONGEST_NAME - 8].rstrip('_')}-{hashlib.sha256(name.encode()).hexdigest()[:6]}"
