"""From a study file's keys to a `Study`, or to all that is wrong with them."""

import difflib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from ess_pipeline.errors import InputError
from ess_pipeline.study.model import Study, flatten, sizes_file
from ess_pipeline.study.sources import BUILT_IN


def validate_study(tree: dict[str, Any], places: dict[str, str] | None = None) -> Study:
    """`places` says where each dotted key stands; the key "" is the file."""
    faults = list(_missing_files(tree))
    if tree.get("data") is not None and tree.get("site") is None:
        faults.append(("site", "a study that gives `data` must give its site: latitude, longitude and timezone"))
    try:
        study = Study.model_validate({key: value for key, value in tree.items() if value is not None})
    except ValidationError as error:
        faults += map(_explain, error.errors())
    if faults:
        # A key that takes several forms fails once for each. The deepest failure is the form that was meant.
        deepest = {key: cause for key, cause in faults if not any(other.startswith(f"{key}.") for other, _ in faults)}
        raise InputError(*(f"{_place(key, places or {})}{key}: {cause}" for key, cause in deepest.items()))
    return study


def input_files(tree: dict[str, Any]) -> dict[str, Path]:
    """The user's files, by the key that names each. `tree` need not be valid."""
    flat = flatten({key: value for key, value in tree.items() if key in ("data", "grid", "storage")})
    named = {key.removesuffix(".path"): value for key, value in flat.items() if key.startswith("data.")}
    named = {key: value for key, value in named.items() if key.count(".") == 1} | {
        "grid.network": flat.get("grid.network")
    }
    attached = flat.get("grid.attach")
    for at, entry in enumerate(attached if isinstance(attached, list) else []):
        named[f"grid.attach.{at}.network"] = entry.get("network") if isinstance(entry, dict) else None
    files = {key: Path(value) for key, value in named.items() if isinstance(value, str) and value not in (BUILT_IN, "")}
    fixed = flat.get("storage.fixed")
    return files | ({"storage.fixed": sizes_file(fixed)} if isinstance(fixed, str) else {})


def _missing_files(tree: dict[str, Any]) -> Iterator[tuple[str, str]]:
    for key, path in input_files(tree).items():
        try:
            found = path.is_file()
        except OSError:
            found = False
        if not found:
            yield (
                key,
                f"there is no file {path}" + ("" if path.is_absolute() else " (paths start at the working directory)"),
            )


def _place(key: str, places: dict[str, str]) -> str:
    while key and key not in places:
        key = key.rpartition(".")[0]
    return f"{places[key]}: " if key in places else ""


def sections(annotation: Any) -> list[type[BaseModel]]:
    """The sections that a field's type holds."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [section for argument in get_args(annotation) for section in sections(argument)]


def known_keys(section: type[BaseModel] = Study, prefix: str = "") -> Iterator[str]:
    for name, field in section.model_fields.items():
        yield prefix + name
        for inner in sections(field.annotation):
            yield from known_keys(inner, f"{prefix}{name}.")


def _explain(error: ErrorDetails) -> tuple[str, str]:
    # pydantic adds the name of each form that it tried to the key.
    trail = [
        str(part) for part in error["loc"] if "[" not in str(part) and part not in ("int", "str", "constrained-str")
    ]
    key = ".".join(trail)
    if error["type"] == "extra_forbidden":
        keys = [*known_keys(), "sweep"]
        parent = ".".join(
            part for at, part in enumerate(trail[:-1]) if not part.isdigit() and trail[at - 1] != "plants"
        )
        siblings = [name.rpartition(".")[2] for name in keys if name.rpartition(".")[0] == parent]
        elsewhere = [name for name in keys if name.endswith(f".{trail[-1]}") or name == trail[-1]]
        nearest = elsewhere or difflib.get_close_matches(trail[-1].lower(), siblings, 1, 0)
        return key, "unknown key" + (f"; did you mean {nearest[0].replace('.', ': ')}?" if nearest else "")
    cause = error["msg"].removeprefix("Value error, ").replace("Input should", "should").replace("valid tuple", "list")
    if error["type"] == "missing":
        return key, "is needed"
    if error["type"] in ("model_type", "dict_type"):
        cause = "should be a mapping of keys"
    return key, cause + ("" if isinstance(error["input"], dict) else f", not {str(error['input'])[:60]!r}")
