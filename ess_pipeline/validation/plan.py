"""The result tables, turned into one wide table per quantity: [(scenario, step), element's index]."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandapower import pandapowerNet, topology

HOUR = ["scenario", "step"]
PLANTS = ("gen", "ext_grid")
TRANSFORMERS = ("trafo", "trafo3w")
SETPOINTS = {
    "load": ("p_mw", "q_mvar"),
    "sgen": ("p_mw", "q_mvar"),
    "gen": ("p_mw", "vm_pu"),
    "ext_grid": ("vm_pu", "va_degree"),
    "trafo": ("tap_pos",),
    "trafo3w": ("tap_pos",),
    "storage": ("p_mw", "q_mvar"),
}
BALANCE = [
    "demand_mw",
    "pv_mw",
    "other_generation_mw",
    "curtailment_mw",
    "curtailable_mw",
    "scheduled_losses_mw",
    "reserve_up_eur_per_mwh",
    "reserve_down_eur_per_mwh",
    "losses_eur_per_mwh",
]
NOUNS = {"trafo": "transformer", "trafo3w": "three-winding transformer", "storage": "battery"}

Tables = dict[tuple[str, str], pd.DataFrame]
"""By pandapower's element and column."""


@dataclass(frozen=True)
class Plan:
    """Every table has a row for each of `hours` and a column for each live element. What is missing is NaN."""

    net: pandapowerNet
    hours: pd.MultiIndex
    setpoints: Tables
    generation: Tables
    balance: pd.DataFrame
    stray: pd.DataFrame
    """The rows of the set-points that set something a plan may not."""
    step_hours: float
    followed_by: pd.Series
    """By scenario, the one that begins with the stored energy that it leaves, if any."""

    def names(self, element: str, indices: pd.Index) -> list[str]:
        """Such as `line 3 (Feeder A)`."""
        noun, table = NOUNS.get(element, element), self.net[element]
        names = {i: f" ({name})" for i, name in column(table, "name").items() if pd.notna(name) and name != ""}
        return [f"{noun} {i}{names.get(i, '')}" for i in indices]

    def gather(self, tables: Tables, elements: tuple[str, ...], quantity: str) -> pd.DataFrame:
        """One quantity of several kinds of element side by side, with their names as columns."""
        parts = {element: tables[element, quantity] for element in elements}
        return pd.concat([part.set_axis(self.names(e, part.columns), axis=1) for e, part in parts.items()], axis=1)

    def rating(self, elements: tuple[str, ...], name: str, like: pd.DataFrame) -> pd.Series:
        """A numeric column of the network's tables, for the elements that `gather` put into `like`."""
        values: dict[str, float] = {}
        for element in elements:
            table = self.net[element]
            numbers = column(table, name).to_numpy(float, na_value=np.nan)
            values.update(zip(self.names(element, table.index), numbers, strict=True))
        return pd.Series([values.get(label, np.nan) for label in like.columns], like.columns, float)


def column(table: pd.DataFrame, name: str) -> pd.Series:
    """A column, all NaN if the table lacks it."""
    return table[name] if name in table else pd.Series(np.nan, index=table.index)


def is_set(table: pd.DataFrame, name: str) -> pd.Series:
    return column(table, name).astype("boolean").fillna(False).astype(bool)


def read_plan(
    net: pandapowerNet,
    scenarios: pd.DataFrame,
    setpoints: pd.DataFrame,
    generation: pd.DataFrame,
    balance: pd.DataFrame,
    step_hours: float = 1.0,
) -> Plan:
    hours = _hours(scenarios, setpoints, generation, balance)
    live = _live_elements(net)
    groups = setpoints.groupby(["element", "column"], observed=True).indices
    wide, allowed = {}, np.zeros(len(setpoints), bool)
    for element, quantities in SETPOINTS.items():
        table = net[element]
        settable = table.index[is_set(table, "tap_control")] if element in TRANSFORMERS else table.index
        for quantity in quantities:
            positions = groups.get((element, quantity), [])
            rows = setpoints.iloc[positions]
            wide[element, quantity] = _wide(rows, "value", hours, settable.intersection(live[element]))
            allowed[positions] = rows["index"].isin(settable)
    outputs = {
        (element, quantity): _wide(generation[generation["element"] == element], quantity, hours, live[element])
        for element in PLANTS
        for quantity in ("scheduled_mw", "planned_mw")
    }
    totals = balance.set_index(HOUR)[BALANCE].reindex(hours).astype(float)
    followed_by = (
        scenarios.get("followed_by", scenarios["scenario"]).set_axis(scenarios["scenario"]).dropna().astype(int)
    )
    return Plan(
        net, hours, wide, outputs, totals.where(np.isfinite(totals)), setpoints[~allowed], step_hours, followed_by
    )


def _hours(scenarios: pd.DataFrame, *tables: pd.DataFrame) -> pd.MultiIndex:
    """Each day up to the last step that any table has, so that a day or an hour left out shows as missing."""
    ends = [table.groupby("scenario")["step"].max() for table in tables]
    last = pd.concat([pd.Series(0, index=scenarios["scenario"]), *ends]).groupby(level=0).max()
    return pd.MultiIndex.from_tuples([(day, step) for day, end in last.items() for step in range(end + 1)], names=HOUR)


def _live_elements(net: pandapowerNet) -> dict[str, pd.Index]:
    unsupplied = topology.unsupplied_buses(net, mg=topology.create_nxgraph(net, include_dclines=False))
    buses = net.bus.index[net.bus["in_service"]].difference(list(unsupplied))
    live = {}
    for element in SETPOINTS:
        table = net[element]
        connected = table["hv_bus" if element in TRANSFORMERS else "bus"].isin(buses)
        if element == "trafo":
            opened = net.switch.loc[(net.switch["et"] == "t") & ~net.switch["closed"], "element"]
            connected &= table["lv_bus"].isin(buses) & ~table.index.isin(opened)
        live[element] = table.index[table["in_service"] & connected]
    return live


def _wide(rows: pd.DataFrame, quantity: str, hours: pd.MultiIndex, indices: pd.Index) -> pd.DataFrame:
    values = np.full((len(hours), len(indices)), np.nan)
    hour, position = hours.get_indexer(pd.MultiIndex.from_frame(rows[HOUR])), indices.get_indexer(rows["index"])
    wanted = (hour >= 0) & (position >= 0)
    values[hour[wanted], position[wanted]] = rows[quantity].to_numpy(float)[wanted]
    return pd.DataFrame(np.where(np.isfinite(values), values, np.nan), index=hours, columns=indices)
