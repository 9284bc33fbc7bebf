"""From a study file's keys to a `Study`, or to all that is wrong with them."""

import difflib
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from ess_pipeline.errors import InputError
from ess_pipeline.files import shell_word
from ess_pipeline.study.model import Study, file_beside, sizes_file
from ess_pipeline.study.sources import BUILT_IN, Data

MOST_PROBLEMS = 100
#: A field that `Study.in_year` fills, and no study file may.
DERIVED = "growth.of_the_year"
#: In place of pydantic's words, which are Python's.
NEEDED = {
    "tuple_type": "a list",
    "string_type": "text",
    "string_too_short": "text",
    "too_short": "a list with something in it",
    **dict.fromkeys(("model_type", "dict_type"), "a mapping of keys"),
    **dict.fromkeys(("float_type", "float_parsing", "finite_number"), "a number"),
    **dict.fromkeys(("int_type", "int_parsing", "int_from_float"), "a whole number"),
    **dict.fromkeys(("bool_type", "bool_parsing"), "true or false"),
}


def validate_study(tree: dict[str, Any], places: dict[str, str] | None = None) -> Study:
    """`places` says where each dotted key stands; the key "" is the file."""
    places = places or {}
    faults = [(key, cause) for key, path in input_files(tree).items() if (cause := _file_fault(path, places.get("")))]
    if tree.get("data") is not None and tree.get("site") is None:
        faults.append(("site", "a study that gives `data` must give its site: latitude, longitude and timezone"))
    if _at(tree, *DERIVED.split(".")) is not None:
        faults.append((DERIVED, "unknown key; did you mean horizon: growth?"))
    given = {key: value for key, value in tree.items() if value is not None or key not in Study.model_fields}
    try:
        study = Study.model_validate(given)
    except ValidationError as error:
        faults += _explain_all(error.errors(), given)
    if faults:
        raise refusal([f"{place(key, places)}{key}{': ' * bool(key)}{cause}" for key, cause in faults])
    return study


def refusal(problems: list[str]) -> InputError:
    """In the order of the file's lines, and no more than can be read."""
    problems = sorted(problems, key=lambda text: int(at[1]) if (at := re.search(r", line (\d{1,9}): ", text)) else 0)
    more = ["There are more problems than these."] * (len(problems) > MOST_PROBLEMS)
    return InputError(*problems[:MOST_PROBLEMS], *more)


def place(key: str, places: dict[str, str]) -> str:
    """Where the key stands, or else its section, as the start of a message."""
    while key and key not in places:
        key = key.rpartition(".")[0]
    return f"{places[key]}: " if key in places else ""


def input_files(tree: dict[str, Any]) -> dict[str, Path]:
    """The user's files, by the key that names each. `tree` need not be valid."""
    named = {f"data.{r}": _at(tree, "data", r, "path") or _at(tree, "data", r) for r in Data.model_fields}
    for key, paths in list(named.items()):
        named |= {f"{key}.{at}": path for at, path in enumerate(paths if isinstance(paths, list) else [])}
    attached = _at(tree, "grid", "attach")
    grids = {f"grid.attach.{at}": entry for at, entry in enumerate(attached if isinstance(attached, list) else [])}
    for key, entry in ({"grid": _at(tree, "grid")} | grids).items():
        named |= {f"{key}.{name}": _at(entry, name) for name in ("network", "boundary")}
    files = {key: Path(value) for key, value in named.items() if isinstance(value, str) and value not in (BUILT_IN, "")}
    if isinstance(fixed := _at(tree, "storage", "fixed"), str) and fixed:
        files["storage.fixed"] = Path(fixed)
        with suppress(OSError):
            files["storage.fixed"] = sizes_file(fixed)
            beside = {name: file_beside(fixed, f"{name}.csv") for name in ("projects", "envelope")}
            files |= {f"storage.fixed.{name}": path for name, path in beside.items() if path}
    return files


def sections(annotation: Any) -> list[type[BaseModel]]:
    """The sections that a field's type holds."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [section for argument in get_args(annotation) for section in sections(argument)]


def known_keys(section: type[BaseModel] = Study, prefix: str = "") -> Iterator[str]:
    for name, field in section.model_fields.items():
        if prefix + name != DERIVED:
            yield prefix + name
            for inner in sections(field.annotation):
                yield from known_keys(inner, f"{prefix}{name}.")


def _at(value: Any, *trail: str) -> Any:
    for key in trail:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:
        return False


def _file_fault(path: Path, study_file: str | None) -> str:
    if _is_file(path):
        return "" if os.access(path, os.R_OK) else f"{path} cannot be read: permission denied"
    if study_file and _is_file(beside := Path(study_file).parent / path):
        return (
            f"there is no file {path} in the working directory, where paths start, but there is one beside the study "
            f"file. Type `cd {shell_word(Path(study_file).parent)}` first, or write {beside}"
        )
    return f"there is no file {path}" + ("" if path.is_absolute() else " (paths start at the working directory)")


def _explain_all(errors: list[ErrorDetails], tree: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """A key that takes several forms fails once for each. The deepest failure is the form that was meant."""
    by_trail: dict[tuple[str, ...], list[ErrorDetails]] = {}
    for error in errors[: 10 * MOST_PROBLEMS]:
        by_trail.setdefault(_trail(error, tree), []).append(error)
    above = {trail[:depth] for trail in by_trail for depth in range(len(trail))}
    for trail, failures in by_trail.items():
        if trail not in above:
            key, cause = ".".join(trail), _cause(failures, trail)
            # A check of several sections names the key that it blames.
            blamed = None if key else re.fullmatch(r"([a-z_]+\.[a-z_.]+): (.*)", cause)
            yield (blamed[1], blamed[2]) if blamed else (key, cause)


def _trail(error: ErrorDetails, value: Any) -> tuple[str, ...]:
    """The error's key, without the names that pydantic adds for the forms that it tried."""
    trail = []
    for part in error["loc"]:
        if (isinstance(value, dict) and part in value) or (isinstance(value, list) and isinstance(part, int)):
            trail.append(str(part))
            value = value[part]  # type: ignore[index]
    return (*trail, str(error["loc"][-1])) if error["type"] == "missing" else tuple(trail)


def _cause(failures: list[ErrorDetails], trail: tuple[str, ...]) -> str:
    kind, given = failures[0]["type"], failures[0]["input"]
    if kind == "extra_forbidden":
        return f"unknown key; {_suggestion(trail)}"
    if kind == "missing":
        return "is needed"
    if kind == "value_error":
        cause = failures[0]["msg"].removeprefix("Value error, ")
        return cause if isinstance(given, dict | list) else f"{cause} (it is {_shown(given)})"
    forms = dict.fromkeys(NEEDED.get(each["type"]) or each["msg"].removeprefix("Input should be ") for each in failures)
    hint = ""
    if "text" in forms and isinstance(given, int | float):
        hint = "; put text in quotes"
    elif isinstance(given, str) and trail[-1:] == (given,) and ":" in given:
        hint = "; put a space after the colon"
    elif "a number" in forms and isinstance(given, str) and re.search(r"\d", given):
        hint = "; write it with a decimal point, and no unit or thousands mark"
    return f"should be {' or '.join(forms)}, not {_shown(given)}{hint}"


def _shown(value: Any) -> str:
    if isinstance(value, dict | list):
        return "a list" if isinstance(value, list) else "a mapping"
    return "empty" if value is None else repr(value[:60]) if isinstance(value, str) else str(value).lower()


@cache  # A campaign asks once for each case.
def _suggestion(trail: tuple[str, ...]) -> str:
    """A near name in the same section, unless the key itself belongs in another."""
    word, keys = trail[-1].lower()[:100], [*known_keys(), "sweep"]
    if word.isdigit():
        return "if it is the end of a number, write a decimal point in place of the comma"
    parent = "plants" if trail[:-1][:1] == ("plants",) else ".".join(part for part in trail[:-1] if not part.isdigit())
    siblings = [key.rpartition(".")[2] for key in keys if key.rpartition(".")[0] == parent]
    elsewhere = sorted((key for key in keys if f".{key}".endswith(f".{word}")), key=lambda key: key.count("."))
    longer = [name for name in siblings if word and name.startswith(word)]
    nearest = longer or elsewhere or difflib.get_close_matches(word, siblings, 1, 0)
    return f"did you mean {nearest[0].replace('.', ': ')}?"
