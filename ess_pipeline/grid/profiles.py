"""How a network meets the measurements: the power of each load and generator in each step."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ess_pipeline.errors import Assumption, InputError, some, sort_notes
from ess_pipeline.forecast.tables import Forecasts
from ess_pipeline.grid.columns import ALL_LOADS, followed_columns, named_column
from ess_pipeline.grid.growth import growth_factors
from ess_pipeline.grid.network import Network
from ess_pipeline.grid.scales import Scaled, Shape, scale
from ess_pipeline.measurements.tables import Meters
from ess_pipeline.study.model import Growth


@dataclass(frozen=True)
class Profiles:
    """Every measured day."""

    #: See `Forecasts.steps`.
    steps: pd.DataFrame
    step_hours: float
    #: [step, shape], as a share of the device's `p_mw`.
    actual: np.ndarray
    forecast: np.ndarray
    #: [device]: the shape that it follows.
    shape_of: np.ndarray
    #: By device: the `p_mw` and `q_mvar` that the shares are of, the `reactive_shape` that the latter follows, its true
    #: `peak_mw`, and the `growth` that is in those.
    scales: pd.DataFrame
    notes: list[str]
    warnings: list[str] = field(default_factory=list)
    #: [shape]: the file of its column, which is load, generation or pv; and that column's name, if it has one.
    files: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()

    @property
    def dates(self) -> list[str]:
        return list(self.steps.date.unique())

    def on(self, dates: list[str]) -> "Profiles":
        """Those days, in that order."""
        return self.at(rows_of(self.steps, dates))

    def at(self, at: np.ndarray) -> "Profiles":
        steps = self.steps.iloc[at].reset_index(drop=True)
        return replace(self, steps=steps, actual=self.actual[at], forecast=self.forecast[at], notes=[], warnings=[])

    def of_devices(self, rows: np.ndarray) -> "Profiles":
        """For a network that has only those."""
        scales = self.scales.iloc[rows].reset_index(drop=True)
        return replace(self, shape_of=self.shape_of[rows], scales=scales)

    def grown(self, network: Network, growth: Growth) -> "Profiles":
        """At that growth, in place of their own."""
        columns = pd.Series(np.array(self.columns or [""] * self.actual.shape[1], object)[self.shape_of])
        wanted = growth_factors(network, columns, growth)
        factor = (wanted / self.scales.growth.where(self.scales.growth > 0)).fillna(1.0)
        scaled = self.scales[["p_mw", "q_mvar", "peak_mw"]].mul(factor, axis=0)
        return replace(self, scales=self.scales.assign(**scaled, growth=wanted))

    def fitted(self, network: Network) -> Network:
        """The network, with its sizes from the power that is measured."""
        return replace(
            network, devices=network.devices.assign(**self.scales.drop(columns="reactive_shape"))
        ).with_peaks()

    def device_mva(self, forecast: bool = False) -> np.ndarray:
        """[step, device], in pandapower's signs."""
        shares = self.forecast if forecast else self.actual
        active, reactive = (shares[:, shape] * power for shape, power in self._parts)
        return active + reactive

    def nodal_mva(self, network: Network, forecast: bool = False, kind: str | None = None) -> np.ndarray:
        """[step, node]: the injection of one kind of device, or of all. Constant injections count as load."""
        devices = network.devices
        sign = (devices.sign * (kind is None or devices.kind == kind)).to_numpy()
        weights = np.zeros((self.actual.shape[1], network.circuit.nodes), complex)
        for shape, power in self._parts:
            np.add.at(weights, (shape, devices.node.to_numpy()), sign * power)
        return (self.forecast if forecast else self.actual) @ weights + network.constant_mva * (kind in (None, "load"))

    def curtailable_mw(self, network: Network, forecast: bool = False, kind: str | None = None) -> np.ndarray:
        """[step, node]: what one kind of the generation that follows the weather or a column could give, or all."""
        ((shape, power), _), devices = self._parts, network.devices
        counts = devices.curtailable & (kind is None or devices.kind == kind)
        weights = np.zeros((self.actual.shape[1], network.circuit.nodes))
        np.add.at(weights, (shape, devices.node.to_numpy()), power * counts.to_numpy())
        return (self.forecast if forecast else self.actual).clip(0) @ weights

    def error_mw(self, network: Network) -> pd.DataFrame:
        """[step, file]: how much more its devices inject than was forecast."""
        (shape, power), _ = self._parts
        total_mw = np.bincount(shape, network.devices.sign * power, len(self.files))
        return pd.DataFrame((self.actual - self.forecast) * total_mw, columns=self.files).T.groupby(level=0).sum().T

    @property
    def _parts(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Active and reactive power: each device's shape, and its power at a share of 1."""
        own = self.scales
        return [(self.shape_of, own.p_mw.to_numpy()), (own.reactive_shape.to_numpy(), 1j * own.q_mvar.to_numpy())]


def rows_of(steps: pd.DataFrame, dates: list[str]) -> np.ndarray:
    rows = steps.groupby("date").indices
    return np.concatenate([rows[date] for date in dates])


def match_profiles(network: Network, forecasts: Forecasts) -> Profiles:
    devices, meters = network.devices, forecasts.meters
    columns = {
        file: list(forecasts.actual[file]) if file in forecasts.actual else [] for file in ("load", "generation", "pv")
    }
    follows, said = followed_columns(devices, columns, meters.get("load", Meters()).built_in)
    if not any(follows):
        raise InputError("grid.network has no load and no sgen with any power, so there is nothing to plan for")
    scaled = scale(devices, follows, forecasts.actual, meters)
    shapes = {shape: at for at, shape in enumerate(dict.fromkeys([*scaled.active, *scaled.reactive]))}
    shape_of, reactive_shape = (np.array([shapes[each] for each in own]) for own in (scaled.active, scaled.reactive))
    actual, forecast = (
        _shares(table, list(shapes), devices, scaled) for table in (forecasts.actual, forecasts.forecast)
    )

    rating = _ratings(devices, shape_of, actual, scaled)
    if (above := (forecast > rating + 1e-9).any(axis=0)[shape_of]).any():
        said.append(f"The forecast of {some(devices.label[above])} is cut to its rating, or its highest output.")
    forecast = np.minimum(forecast, rating)
    followed = {shape.column for shape in shapes}
    unused = [name for file in ("load", "generation") for name in columns[file] if (file, name) not in followed]
    if unused:
        said.append(f"Columns that nothing follows: {some(unused, 12)}.")
    if named := [
        plant.label for plant in network.plants.itertuples() if plant.name and named_column(plant.name, unused)
    ]:
        said.append(
            Assumption(f"These plants are scheduled, and do not follow the column of their name: {some(named)}.")
        )
    peak_mw = np.abs(scaled.p_mw) * np.abs(actual).max(axis=0)[shape_of]
    scales = devices[["q_mvar", "growth"]].assign(p_mw=scaled.p_mw, peak_mw=peak_mw, reactive_shape=reactive_shape)
    files = tuple("load" if shape.column in (None, ALL_LOADS) else shape.column[0] for shape in shapes)
    return Profiles(
        forecasts.steps,
        forecasts.step_hours,
        actual,
        forecast,
        shape_of,
        scales,
        *sort_notes([*said, *scaled.notes]),
        files,
        tuple("" if shape.column in (None, ALL_LOADS) else shape.column[1] for shape in shapes),
    )


def _ratings(devices: pd.DataFrame, shape_of: np.ndarray, actual: np.ndarray, scaled: Scaled) -> np.ndarray:
    """[shape]: for generation, the larger of its `p_mw` in the file and its highest output, as a share; else inf."""
    is_generation = devices.curtailable.groupby(shape_of).all().reindex(range(actual.shape[1]), fill_value=False)
    is_rated = pd.Series(scaled.p_mw == devices.p_mw).groupby(shape_of).all().reindex_like(is_generation).eq(True)
    return np.where(is_generation, np.maximum(actual.max(axis=0), 1.0 * is_rated), np.inf)


def _shares(table: pd.DataFrame, shapes: list[Shape], devices: pd.DataFrame, scaled: Scaled) -> np.ndarray:
    """[step, shape]"""

    def share(shape: Shape) -> np.ndarray:
        if shape.column is None:
            return np.zeros(len(table))
        if shape.column != ALL_LOADS:
            return shape.factor * table[shape.column].to_numpy()
        loads = np.flatnonzero((devices.kind == "load") & (scaled.p_mw > 0))
        total_mw = sum((scaled.p_mw[load] * share(scaled.active[load]) for load in loads), np.zeros(len(table)))
        return total_mw / scaled.p_mw[loads].sum() if len(loads) else total_mw + 1

    return np.column_stack([share(shape) for shape in shapes])
