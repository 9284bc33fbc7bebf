"""A network with many unconnected copies of another, so that one `runpp` solves as many hours."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd

BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
#: The table of a switch's `element`, by its `et`.
SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}


def side_by_side(net: pp.pandapowerNet, count: int) -> pp.pandapowerNet:
    """Each table has its rows `count` times over, in their order, and numbered from 0."""
    whole = copy.deepcopy(net)
    for name, table in net.items():
        if not isinstance(table, pd.DataFrame) or table.empty or name.startswith(("res_", "_")):
            continue
        ends = [column for column in BUS_COLUMNS if column in table]
        if not ends and name != "bus":
            continue
        whole[name] = repeated = table.iloc[np.tile(np.arange(len(table)), count)].reset_index(drop=True)
        number = np.repeat(np.arange(count), len(table))
        for end in ends:
            repeated[end] = _renumbered(net.bus, repeated[end], number)
        if name == "switch":
            choices = [_renumbered(net[element], repeated.element, number) for element in SWITCHED.values()]
            repeated["element"] = np.select([repeated.et == kind for kind in SWITCHED], choices)
    return whole


def _renumbered(table: pd.DataFrame, indices: pd.Series, number: np.ndarray) -> np.ndarray:
    """Rows of `table`, in the copy of that `number`."""
    return table.index.get_indexer(indices) + number * len(table)
