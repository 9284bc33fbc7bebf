"""Adding the tables of other networks to one, under indices that it does not use."""

from collections import defaultdict

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ess_pipeline.networks.schema import (
    BUS_COLUMNS,
    CHARACTERISTIC_USERS,
    COST_TABLES,
    SWITCHED_TABLES,
    with_defaults,
)

Tables = dict[str, pd.DataFrame]


class Merger:
    """Collects networks and joins each table once, so that the work grows with their number and not its square."""

    def __init__(self, host: pandapowerNet) -> None:
        self._host = host
        self._pieces: dict[str, list[pd.DataFrame]] = defaultdict(list)

    def add(self, tables: Tables, fused: dict[int, int]) -> None:
        """`fused` maps buses that `tables` refers to, but does not hold, to the host's. Changes `tables`."""
        renumbered = {name: self._free_indices(name, table.index) for name, table in tables.items()}
        renumbered["bus"] = renumbered.get("bus", {}) | fused
        self._shift_characteristics(tables)
        for name, table in tables.items():
            for column in table.columns.intersection(BUS_COLUMNS):
                table[column] = table[column].map(renumbered["bus"])
            if name == "switch" or name in COST_TABLES:
                targets = table["et"].map(SWITCHED_TABLES) if name == "switch" else table["et"]
                table["element"] = [renumbered[kind][at] for kind, at in zip(targets, table["element"], strict=True)]
            if len(table):
                self._pieces[name].append(table.rename(index=renumbered[name]))

    def finish(self) -> None:
        for name in list(self._pieces):
            # A column that is empty in one piece says nothing about its type, and pandas warns if it is left in.
            pieces = self._all(name)
            columns = list(dict.fromkeys(column for piece in pieces for column in piece))
            joined = pd.concat([piece.dropna(axis="columns", how="all") for piece in pieces])
            self._host[name] = with_defaults(name, joined.reindex(columns=columns))

    def _all(self, name: str) -> list[pd.DataFrame]:
        return [table for table in (self._host.get(name, ()), *self._pieces.get(name, ())) if len(table)]

    def _free_indices(self, name: str, index: pd.Index) -> dict[int, int]:
        first = max((int(table.index.max()) + 1 for table in self._all(name)[-1:]), default=0)
        return dict(zip(np.sort(index).tolist(), range(first, first + len(index)), strict=True))

    def _shift_characteristics(self, tables: Tables) -> None:
        for name, users in CHARACTERISTIC_USERS.items():
            if name in tables:
                shift = max((int(table["id_characteristic"].max()) + 1 for table in self._all(name)), default=0)
                tables[name]["id_characteristic"] += shift
                for user in tables.keys() & users:
                    tables[user]["id_characteristic_table"] += shift
