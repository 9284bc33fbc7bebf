"""The tables of pandapower's JSON.

`pandapower.from_json` calls the classes that a file names, and passes the file's own arguments and paths to
`pandas.read_json`. The format is simple enough to take apart with `json` alone, which can do neither.
"""

from typing import Any

import numpy as np
import pandas as pd

from ess_pipeline.errors import InputError
from ess_pipeline.networks.objects import dropped_note, parse_json, plain
from ess_pipeline.networks.schema import is_read

NOT_A_NETWORK = "not a pandapower network. Save it with pandapower.to_json."


def read_json_tables(text: str, notes: list[str]) -> dict[str, Any]:
    """The file's entries by name: tables as frames of unconverted cells, all else as plain data."""
    entries = parse_json(text, "the file")
    if _is_a(entries, "pandapower", "pandapowerNet"):
        entries = entries.get("_object")
        if isinstance(entries, str):  # Early 2.x releases.
            entries = parse_json(entries, "the network")
    if not isinstance(entries, dict) or "bus" not in entries:
        plain(entries, "the file", set())
        raise InputError(NOT_A_NETWORK)

    dropped: set[str] = set()
    problems: list[str] = []
    content = {}
    for name, entry in entries.items():
        try:
            if _is_a(entry, "pandas", "DataFrame"):
                content[name] = _table(name, entry, dropped)
            else:  # An entry that is left out whole gets its own note.
                content[name] = plain(entry, name, dropped if is_read(name) or name == "std_types" else set())
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)
    notes += dropped_note(dropped)
    return content


def _is_a(entry: Any, library: str, kind: str) -> bool:
    return (
        isinstance(entry, dict) and entry.get("_class") == kind and str(entry.get("_module")).split(".")[0] == library
    )


def _table(name: str, entry: dict[str, Any], dropped: set[str]) -> pd.DataFrame:
    text = entry.get("_object")
    if not isinstance(text, str) or not text.lstrip().startswith("{"):
        raise InputError(f"{name}: the table's data must be in this file. No other file or address is opened.")
    body = plain(parse_json(text, f"the table {name}"), name, dropped)
    try:
        if entry.get("orient") == "split":
            if {len(row) for row in body["data"]} - {len(body["columns"])} or len(body["data"]) != len(body["index"]):
                raise ValueError("its rows, columns and index differ in length")
            # Most tables are empty, and pandas builds those far faster from an array.
            cells = body["data"] or np.empty((0, len(body["columns"])), dtype=object)
            return pd.DataFrame(cells, index=body["index"], columns=body["columns"], dtype=object)
        if len({tuple(column) for column in body.values()}) > 1:
            raise ValueError("its columns differ in their index")
        return pd.DataFrame(body, dtype=object)
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{name}: the table is damaged ({str(error)[:100]}).") from None
