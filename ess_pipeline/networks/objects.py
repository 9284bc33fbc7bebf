"""pandapower's JSON names a Python class for each object in it. Plain data is kept; no class is ever looked up."""

import json
import re
import sys
from typing import Any

from ess_pipeline.errors import InputError
from ess_pipeline.networks.size_limits import MAX_NESTING

SEQUENCES = {("builtins", "tuple"), ("builtins", "set"), ("builtins", "frozenset"), ("numpy", "array")}
# The only classes of these libraries that pandapower writes, besides numbers and sequences.
HARMLESS = re.compile(r"DataFrame|Series|\w*Index|complex")
GENERAL_LIBRARIES = {*sys.stdlib_module_names, "numpy", "pandas", "scipy"}
TAP_CONTROLLERS = ("DiscreteTapControl", "ContinuousTapControl")
TOO_DEEP = f"the data is nested deeper than the limit of {MAX_NESTING} levels."


def parse_json(text: str, where: str) -> Any:
    try:
        return json.loads(text)
    except RecursionError:
        raise InputError(f"{where}: {TOO_DEEP}") from None
    except ValueError as error:
        raise InputError(f"{where} is not valid JSON ({error}).") from None


def plain(value: Any, where: str, dropped: set[str], depth: int = 0) -> Any:
    """`value` as lists, mappings, numbers and text. Objects become None, and their classes go into `dropped`;
    but a tap controller becomes the mapping of its data."""
    if not isinstance(value, list | dict):
        return value
    if depth > MAX_NESTING:
        raise InputError(f"{where}: {TOO_DEEP}")
    if isinstance(value, list):
        return [plain(item, where, dropped, depth + 1) for item in value]
    if "_module" not in value and "_class" not in value:
        return {key: plain(item, where, dropped, depth + 1) for key, item in value.items()}

    module, kind, content = str(value.get("_module")), str(value.get("_class")), value.get("_object")
    if (module, kind) in SEQUENCES:
        return plain(content, where, dropped, depth + 1)
    if module == "numpy" and kind in ("bool", "bool_"):
        return content in (True, "true")
    if module == "numpy" and re.fullmatch(r"(u?int|float)\d*", kind) and isinstance(content, int | float | str):
        return float(content) if kind.startswith("float") else int(content)
    if module.startswith("pandapower.control") and kind in TAP_CONTROLLERS:
        data = parse_json(content, where) if isinstance(content, str) else content
        return plain(data if isinstance(data, dict) else {}, where, dropped, depth + 1)
    if module.split(".")[0] in GENERAL_LIBRARIES and not HARMLESS.fullmatch(kind):
        raise InputError(
            f"{where} asks to run {f'{module}.{kind}'[:80]!r}, which is no part of a network. "
            "Nothing was run. Do not open this file with pandapower."
        )
    dropped.add(kind[:40])
    return None


def dropped_note(dropped: set[str]) -> list[str]:
    if not dropped:
        return []
    return [f"Python objects were dropped without being built: {', '.join(sorted(dropped)[:10])}."]
