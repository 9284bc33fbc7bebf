"""A study file's cases: one, or a campaign's. All are validated before any is run."""

import hashlib
import itertools
import json
import math
import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

from pydantic import TypeAdapter, ValidationError

from ess_pipeline.errors import InputError, some
from ess_pipeline.study.model import FolderName, Study
from ess_pipeline.study.sources import BENCHMARK_DATA, BENCHMARK_SITE
from ess_pipeline.study.validate import MOST_PROBLEMS, place, refusal, validate_study

MOST_CASES, LONGEST_NAME = 10_000, 120
RESERVED = ("report.html", "campaign.csv", "year")
NAME: TypeAdapter[str] = TypeAdapter(FolderName)

#: A key's parts. A plant's or a column's name may hold a dot, so they are kept apart.
Trail = tuple[str, ...]


@dataclass(frozen=True)
class Campaign:
    name: str
    #: By folder name. A study without a sweep has the one case "".
    cases: dict[str, Study]
    swept: list[str]

    @property
    def is_single(self) -> bool:
        return "" in self.cases


@dataclass(frozen=True)
class _Change:
    case: str
    values: dict[Trail, Any]
    #: The key of the study file under which the values stand.
    origin: str


def expand(tree: dict[str, Any], places: dict[str, str] | None = None) -> Campaign:
    """Raises one InputError with the problems of every case."""
    places, base, sweep = places or {}, {key: value for key, value in tree.items() if key != "sweep"}, tree.get("sweep")
    if sweep in (None, {}):
        study = validate_study(base, places)
        return Campaign(study.name, {"": study}, [])
    changes, faults = _grid(sweep) if isinstance(sweep, dict) else _named(sweep)
    counts = Counter(change.case.casefold() for change in changes)
    faults += [("sweep", f"the case {name} comes twice") for name, count in counts.items() if count > 1]
    cases, problems = _validate(changes or [_Change("", {}, "sweep")], base, places)
    if problems := [f"{place(key, places)}{key}: {cause}" for key, cause in faults] + problems:
        raise refusal(problems)
    swept = dict.fromkeys(".".join(trail) for change in changes for trail in change.values)
    return Campaign(next(iter(cases.values())).name, cases, list(swept))


def value_at(study: Study, key: str) -> Any:
    """A swept key's value, for a table: a file by its path, and any other list or section as JSON."""
    value: Any = study.model_dump(mode="json")
    for part in key.split("."):
        value = value.get(part) if isinstance(value, dict) else None
    value = study.flat().get(key) if value is None else value
    value = value["path"] if isinstance(value, dict) and "path" in value else value
    return json.dumps(value, ensure_ascii=False) if isinstance(value, list | dict) else value


def in_cases(cases: list[str], total: int) -> str:
    """The end of a sentence that is not true of every case."""
    return "" if len(cases) >= total else f" ({'case' if len(cases) == 1 else 'cases'} {some(cases, 3)})"


def _grid(sweep: dict[str, Any]) -> tuple[list[_Change], list[tuple[str, str]]]:
    axes, faults = {}, []
    for trail, values in _leaves(sweep).items():
        if trail == ("name",):
            faults.append(("sweep.name", "the study's name cannot be swept"))
        elif isinstance(values, list) and values:
            axes[trail] = values
        else:
            faults.append((".".join(["sweep", *trail]), "needs a list of values, such as [25, 50]"))
    if math.prod(map(len, axes.values())) > MOST_CASES:
        return [], [*faults, ("sweep", f"a campaign has at most {MOST_CASES:,} cases, and this has more")]
    combinations = (dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values()))
    return [_Change(_case_name(values), values, "sweep") for values in combinations], faults


def _named(sweep: Any) -> tuple[list[_Change], list[tuple[str, str]]]:
    if not isinstance(sweep, list) or not 0 < len(sweep) <= MOST_CASES or not all(isinstance(c, dict) for c in sweep):
        return [], [("sweep", f"give keys with lists of values, or a list of up to {MOST_CASES:,} named cases")]
    changes, faults = [], []
    for at, case in enumerate(sweep):
        try:
            name = NAME.validate_python(case.get("name"))
        except ValidationError as error:
            name, cause = f"number {at + 1}", error.errors()[0].get("ctx", {}).get("error", "put a number in quotes")
            faults.append((f"sweep.{at}.name", f"a case needs a name that can be a folder's; {cause}"))
        if name.casefold() in RESERVED:
            faults.append((f"sweep.{at}.name", f"a case cannot be called {name}"))
        changes.append(_Change(name, _leaves({k: v for k, v in case.items() if k != "name"}), f"sweep.{at}"))
    return changes, faults


def _leaves(tree: dict[str, Any], above: Trail = ()) -> dict[Trail, Any]:
    """Outer keys may be dotted. Inner ones are taken as written."""
    leaves: dict[Trail, Any] = {}
    for key, value in tree.items():
        trail = (*above, key) if above else tuple(key.split(".", 8))
        leaves |= _leaves(value, trail) if isinstance(value, dict) and value else {trail: value}
    return leaves


def _validate(
    changes: list[_Change], base: dict[str, Any], places: dict[str, str]
) -> tuple[dict[str, Study], list[str]]:
    cases: dict[str, Study] = {}
    found: dict[str, list[str]] = {}
    tried = 0
    for change in changes:
        tried += 1
        try:
            cases[change.case] = _case(change, base, places)
        except InputError as error:
            for problem in error.problems:
                found.setdefault(problem, []).append(change.case)
        if len(found) > MOST_PROBLEMS:
            break
    return cases, [problem + in_cases(names, tried) for problem, names in found.items()]


def _case(change: _Change, base: dict[str, Any], places: dict[str, str]) -> Study:
    """Looking up where the swept keys stand is slow in a long file, so it waits for an error."""
    tree = _changed(base, change, places)
    try:
        return validate_study(tree)
    except InputError:
        return validate_study(tree, _moved(places, change))


def _moved(places: dict[str, str], change: _Change) -> dict[str, str]:
    """A swept key stands in the sweep, and no longer where the study has it."""
    moved: dict[str, str] = {}
    for trail in change.values:
        if here := place(".".join([change.origin, *trail]), places).removesuffix(": "):
            moved |= {key: here for depth in range(len(trail)) if (key := ".".join(trail[:depth])) not in places}
            moved[".".join(trail)] = here
    inside = tuple(f"{'.'.join(trail)}." for trail in change.values)
    return {key: where for key, where in places.items() if not key.startswith(inside)} | moved


def _changed(base: dict[str, Any], change: _Change, places: dict[str, str]) -> dict[str, Any]:
    tree = _with_benchmark(base, list(change.values))
    for trail in sorted(change.values):  # A section comes before the keys inside it.
        section = tree
        for depth, part in enumerate(trail[:-1]):
            inner = section.get(part)
            if isinstance(inner, str | list) and (trail[0], depth) == ("data", 1):
                inner = {"path": inner}
            if not isinstance(inner, dict | None):
                key = ".".join([change.origin, *trail])
                raise InputError(f"{place(key, places)}{key}: {part} has no keys inside it; give its whole value")
            section[part] = dict(inner or {})  # A copy, since cases share the study and the swept values.
            section = section[part]
        section[trail[-1]] = change.values[trail]
    return tree


def _with_benchmark(base: dict[str, Any], swept: list[Trail]) -> dict[str, Any]:
    """A sweep may vary the benchmark's site and data. One that brings its own load gets nothing of them."""
    own_load = {("data",), ("data", "load"), ("data", "load", "path")} & set(swept)
    if base.get("data") is not None or own_load or not any(trail[0] in ("data", "site") for trail in swept):
        return dict(base)
    site = base.get("site") or BENCHMARK_SITE.model_dump()
    return base | {"site": site, "data": BENCHMARK_DATA.model_dump(mode="json")}


def _case_name(values: dict[Trail, Any]) -> str:
    """Such as `energy_eur_per_kwh=280,reserve_eur_per_mwh=50`, whatever other values the sweep has, in any order."""
    ends = [trail[-1] for trail in values]
    parts = []
    for trail in sorted(values):
        key, value = trail[-1] if ends.count(trail[-1]) == 1 else ".".join(trail), values[trail]
        value = int(value) if isinstance(value, float) and value.is_integer() else value
        parts.append(f"{key}={value if isinstance(value, str) else json.dumps(value, sort_keys=True)}")
    name = ",".join(parts)
    safe = re.sub(r"[^A-Za-z0-9_=,.+-]+", "_", name).lstrip(".")
    if safe == name and len(name) <= LONGEST_NAME:
        return name
    digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()
    return f"{safe[: LONGEST_NAME - 9].rstrip('_')}-{digest[:8]}"
