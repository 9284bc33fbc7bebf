"""How a network meets the measurements: the column that each load and generator follows."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ess_pipeline.errors import InputError, some
from ess_pipeline.forecast.tables import Forecasts
from ess_pipeline.grid.network import Network

UNIT_AFTER_NAME = re.compile(r"(\s*[\[(].*[\])]|[\s_-]+(in[\s_])?[kMG]?Wh?)\s*$", re.I)


@dataclass(frozen=True)
class Profiles:
    """Every day that has measurements and a forecast."""

    #: By hour: `time` (UTC), `date` (local, as YYYY-MM-DD), `step`, and any reserve prices `up` and `down`.
    hours: pd.DataFrame
    #: [hour, shape], as a share of the device's `p_mw`.
    actual: np.ndarray
    forecast: np.ndarray
    #: [device]: the shape that it follows.
    shape_of: np.ndarray
    notes: list[str]

    @property
    def dates(self) -> list[str]:
        return list(self.hours.date.unique())

    def on(self, dates: list[str]) -> "Profiles":
        """Those days, in that order."""
        at = rows_of(self.hours, dates)
        return Profiles(
            self.hours.iloc[at].reset_index(drop=True), self.actual[at], self.forecast[at], self.shape_of, []
        )

    def nodal_mva(self, network: Network, forecast: bool = False, kind: str | None = None) -> np.ndarray:
        """[hour, node]: the injection of one kind of device, or of all. Constant injections count as load."""
        devices = network.devices
        power = (
            devices.sign * (devices.p_mw + 1j * devices.q_mvar) * (kind is None or devices.kind == kind)
        ).to_numpy()
        weights = np.zeros((self.actual.shape[1], network.circuit.nodes), complex)
        np.add.at(weights, (self.shape_of, devices.node.to_numpy()), power)
        return (self.forecast if forecast else self.actual) @ weights + network.constant_mva * (kind in (None, "load"))


def rows_of(hours: pd.DataFrame, dates: list[str]) -> np.ndarray:
    rows = hours.groupby("date").indices
    return np.concatenate([rows[date] for date in dates])


def match_profiles(network: Network, forecasts: Forecasts) -> Profiles:
    devices = network.devices
    columns = {
        file: list(forecasts.actual[file]) if file in forecasts.actual else [] for file in ("load", "generation")
    }
    idle = (devices.p_mw == 0) & (devices.q_mvar == 0)
    follows = [_named_column(device, columns) for device in devices.itertuples()]
    if any(column and kind == "load" for column, kind in zip(follows, devices.kind, strict=True)):
        # An element without a name, as in MATPOWER, can then be given a column by its table and index.
        numbered = devices.assign(name=devices.element + " " + devices["index"].astype(str)).itertuples()
        follows = [column or _named_column(device, columns) for column, device in zip(follows, numbered, strict=True)]
    found = pd.Series([column is not None for column in follows], devices.index, bool)
    loads, pv = (devices.kind == "load") & ~idle, (devices.kind == "pv") & ~idle
    notes, problems = [], []

    if loads.any() and not found[loads].any():
        spare = [name for name in columns["load"] if ("load", name) not in follows] or columns["load"]
        for turn, device in enumerate(devices.index[loads]):
            follows[device] = ("load", spare[turn % len(spare)])
        pairs = some((f"{devices.label[d]} follows {follows[d][1]}" for d in devices.index[loads]), 12)
        notes.append(f"No load is named like a column, so the loads take the columns in turn: {pairs}.")
    elif (lost := loads & ~found).any():
        problems.append(
            f"data.load: other loads find a column by their profile or name, but not {some(devices.label[lost])}; "
            f"the columns are {some(columns['load'], 12)}. Give each a `profile` in the network, or a column of its "
            f'own, which may be called "load {devices["index"][lost].iloc[0]}"'
        )
    elif loads.any():
        notes.append(f"All {loads.sum()} loads follow the column that their profile or name names.")
    if (lost := (devices.kind == "other") & ~idle & ~found).any():
        problems.append(
            f"data.generation has no column for {some(devices.label[lost], 12)}. What is not PV must follow a column "
            "that its profile or name names; add the column, or put the element out of service"
        )
    if (modelled := pv & ~found).any():
        if "pv" not in forecasts.actual:
            problems.append(
                f"data.weather is needed, or a column in data.generation, for {some(devices.label[modelled])}"
            )
        notes.append(f"{devices.p_mw[modelled].sum():.4g} MWp of PV follows the weather.")
        for device in devices.index[modelled]:
            follows[device] = ("pv", "pv")
    if (measured := (devices.kind != "load") & found).any():
        notes.append(f"Following a measured column: {some(devices.label[measured], 12)}.")

    shapes = list(dict.fromkeys(column for column in follows if column))
    if unused := [name for file, names in columns.items() for name in names if (file, name) not in shapes]:
        notes.append(f"Columns that nothing follows: {some(unused, 12)}.")
    if problems or not shapes:
        raise InputError(*problems or ["grid.network has no load and no sgen, so there is nothing to plan for"])
    peak = forecasts.actual[shapes].max().mask([file == "pv" for file, _ in shapes], 1.0)
    if (peak <= 0).any():
        remedy = "so it has no peak to scale by. Give a load's demand and a plant's output as positive"
        raise InputError(*(f"data.{f}: column {name} is never positive, {remedy}" for f, name in peak.index[peak <= 0]))
    return Profiles(
        hours=forecasts.hours,
        actual=(forecasts.actual[shapes] / peak).to_numpy(),
        forecast=(forecasts.forecast[shapes] / peak).to_numpy(),
        shape_of=np.array([shapes.index(column) if column else 0 for column in follows]),
        notes=notes,
    )


def _named_column(device: pd.Series, columns: dict[str, list[str]]) -> tuple[str, str] | None:
    """By profile, then by name; as written, then in any letter case, then without the column's unit."""
    files = ["load"] if device.kind == "load" else ["generation", "load"]
    for wanted in filter(None, (device.profile, device.name)):
        for file in files:
            if wanted in columns[file]:
                return file, wanted
            if len(alike := [name for name in columns[file] if name.casefold() == wanted.casefold()]) == 1:
                return file, alike[0]
    for wanted in filter(None, (device.profile, device.name)):
        alike = [name for name in columns[files[0]] if UNIT_AFTER_NAME.sub("", name).casefold() == wanted.casefold()]
        if len(alike) == 1:
            return files[0], alike[0]
    return None
