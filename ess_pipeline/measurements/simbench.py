"""The profiles that a SimBench network carries in its pandapower JSON. The file is read as plain data."""

import json
from typing import Any

import pandas as pd

from ess_pipeline.measurements.names import STORAGE_SUFFIX
from ess_pipeline.measurements.recording import Declared, Log, Unreadable, check_size

#: By entry of `data`: each table of elements, the tables of their profiles, and the ending that its columns get.
PROFILES = {
    "load": [("load", "load", "")],
    "generation": [("sgen", "renewables", ""), ("sgen", "powerplants", ""), ("storage", "storage", STORAGE_SUFFIX)],
}
DECLARED = Declared(zone="Europe/Berlin", stamps="start", modelled=True)


def read_simbench(content: bytes, role: str, log: Log) -> pd.DataFrame:
    """`time` as text, then the profiles that the network's elements name."""
    try:
        net = json.loads(content)["_object"]
        profiles = {name: _table(table) for name, table in net["profiles"].items()}
        columns = {"time": profiles["load"]["time"]}
        for element, kind, ending in PROFILES.get(role, []):
            wanted = _table(net[element]).filter(items=["profile"]).to_numpy().ravel()
            for name, values in profiles[kind].items():
                if name.removesuffix("_pload").removesuffix("_qload") in wanted:
                    columns[name + ending] = values
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise Unreadable("it is JSON, and no SimBench network with its profiles: export it as CSV") from None
    if len(columns) == 1:
        raise Unreadable(f"this SimBench network has no profiles for data.{role}: remove that entry")
    log.notes.append("its format is SimBench, and the profiles that its elements name are read")
    return pd.DataFrame(columns)


def _table(entry: dict[str, Any]) -> pd.DataFrame:
    body = json.loads(entry["_object"])
    check_size(len(body["data"]), len(body["columns"]))
    return pd.DataFrame(body["data"], columns=body["columns"])
