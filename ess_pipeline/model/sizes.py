"""The sizes as decisions: by stage, only growing, and shared by the batteries of every problem."""

from dataclasses import dataclass, field, replace
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd
import scipy.sparse as sp

from ess_pipeline.grid.network import Network
from ess_pipeline.model.operation import SIZES, site_table, when_new
from ess_pipeline.study.model import Storage

CAPS = ["max_energy_mwh", "max_converter_mva"]
#: In the place of a bus: all sites together.
TOTAL = -1
#: A site with no more is the cone solver's rounding, and costs nothing.
NO_MVA = 1e-4


@dataclass(frozen=True)
class SizeBounds:
    """What may be built."""

    #: By bus: the `CAPS`.
    candidates: pd.DataFrame
    #: A smaller converter is dropped, or rounded up.
    least_mva: float = 0.0
    most_sites: float = np.inf
    #: A `site_table` of batteries that stand as they are, in place of any candidates.
    given: pd.DataFrame | None = None

    def among(self, buses: Any) -> "SizeBounds":
        return replace(self, candidates=self.candidates[self.candidates.index.isin(list(buses))])

    def without_storage(self) -> "SizeBounds":
        return replace(self.among([]), given=None)


@dataclass(frozen=True)
class SizePrices:
    """What is in service costs each stage this much, in present EUR."""

    #: [stage, 2]: a usable MWh, and an MVA.
    per_size: np.ndarray
    #: [stage]
    per_site: np.ndarray
    #: [stage, 2, line, 2]: convex costs of each stage's total MWh and total MVA, each as the highest of some lines,
    #: with their offsets and slopes.
    curve: np.ndarray | None = None

    def sites_eur(self, sizes: np.ndarray) -> np.ndarray:
        """[site], of `sizes` [stage, site, 2], without what a site costs whatever its size."""
        return np.einsum("ksd,kd->s", sizes, self.per_size)

    def total_eur(self, sizes: np.ndarray) -> float:
        total_eur = self.sites_eur(sizes).sum() + self.per_site @ (sizes[..., 1] > NO_MVA).sum(axis=1)
        if self.curve is not None:
            total_eur += (self.curve[..., 0] + self.curve[..., 1] * sizes.sum(axis=1)[..., None]).max(axis=-1).sum()
        return float(total_eur)


@dataclass(frozen=True)
class ModuleCounts:
    """How many modules there may be: a row for each candidate bus and one for the `TOTAL`, and a column by stage."""

    lowest: pd.DataFrame
    highest: pd.DataFrame

    @property
    def is_possible(self) -> bool:
        return bool((self.lowest.drop(TOTAL).sum() <= self.highest.loc[TOTAL]).all())

    def at_least(self, bus: int, stage: int, count: int) -> "ModuleCounts":
        lowest = self.lowest.copy()
        lowest.loc[bus, stage] = count
        return replace(self, lowest=lowest.cummax(axis=1))

    def at_most(self, bus: int, stage: int, count: int) -> "ModuleCounts":
        highest = self.highest.copy()
        highest.loc[bus, stage] = count
        return replace(self, highest=highest.iloc[:, ::-1].cummin(axis=1).iloc[:, ::-1])

    def closed(self, most_sites: float) -> "ModuleCounts":
        """With none elsewhere, if those that must be built leave no site or no module over."""
        needed, highest = self.lowest.iloc[:, -1].drop(TOTAL), self.highest.copy()
        if (needed > 0).sum() >= most_sites or needed.sum() >= highest.loc[TOTAL].iloc[-1]:
            highest.loc[needed.index[needed == 0]] = 0
        return replace(self, highest=highest)

    def allow(self, modules: pd.DataFrame, tolerance: float) -> bool:
        modules = modules.reindex(self.lowest.index, fill_value=0.0)
        return bool(((modules >= self.lowest - tolerance) & (modules <= self.highest + tolerance)).all(axis=None))


@dataclass(frozen=True)
class Sizing:
    """The choice of sites and sizes. Sites are known by their nodes in `network`."""

    network: Network
    storage: Storage
    bounds: SizeBounds
    prices: SizePrices
    #: A candidate stays out unless it returns this share more than it costs. By duality, leaving all such out loses at
    #: most that share of the storage cost.
    entry_margin: float = 0.01
    counts: ModuleCounts | None = None
    #: By bus: the first stage in which it may have a battery.
    opening: dict[int, int] = field(default_factory=dict)

    @property
    def module(self) -> np.ndarray:
        """Its MWh and MVA."""
        assert self.storage.module
        return np.array([self.storage.module.energy_mwh, self.storage.module.converter_mva])

    def any_counts(self) -> ModuleCounts:
        """As many as the caps have room for."""
        most = np.floor((self.candidates.set_index("bus")[CAPS] / self.module).min(axis=1) + 1e-9)
        most[TOTAL] = most.sum()
        highest = pd.DataFrame(dict.fromkeys(range(self.stages), most))
        return ModuleCounts(highest.clip(upper=0), highest)

    @property
    def stages(self) -> int:
        return len(self.prices.per_site)

    @property
    def candidates(self) -> pd.DataFrame:
        """By node: `bus` and the `CAPS`."""
        table = self.bounds.candidates[self.bounds.candidates.index.isin(self.network.buses.index)]
        table = table.reset_index(names="bus").set_axis(self.network.buses.node[table.index].to_numpy(int))
        return table[~table.index.duplicated()].sort_index()

    def new_sites(self, nodes: Any) -> pd.DataFrame:
        return site_table(self.candidates.bus[list(nodes)], list(nodes)).assign(cells=True)

    def among(self, buses: Any) -> "Sizing":
        return replace(self, bounds=self.bounds.among(buses))


def may_store(storage: Storage, sites: pd.DataFrame) -> np.ndarray:
    """[site]: whether the program gives it cells. Under a shortest duration, even a converter's losses need some."""
    return np.asarray(sites.cells | (sites.energy_mwh > 0) | bool(storage.min_duration_hours))


def module_counts(storage: Storage, sites: pd.DataFrame) -> pd.Series:
    """[site]: missing without a module, and where a given battery is no whole number of them."""
    module = [storage.module.energy_mwh, storage.module.converter_mva] if storage.module else np.nan
    shares = when_new(sites)[SIZES] / module
    counts = shares.converter_mva.round()
    return counts.where(shares.sub(counts, axis=0).abs().max(axis=1) < 1e-6).astype("Int64")


def spread(places: np.ndarray, size: int) -> sp.csr_array:
    """Adds each entry of a vector to its place in one of that size."""
    return sp.csr_array((np.ones(len(places)), (places, np.arange(len(places)))), shape=(size, len(places)))


class SizeModel:
    """The MWh and MVA of `sites` in the cone program, each a list by stage of [site]."""

    def __init__(self, sizing: Sizing, sites: pd.DataFrame) -> None:
        self.sites, self.constraints = sites, list[cp.Constraint]()
        #: Of a MWh and of an MVA, through all stages.
        self.unit_eur = sizing.prices.per_size.sum(axis=0)
        #: Of all candidates together.
        self.most_mwh = float(sizing.bounds.candidates.max_energy_mwh.sum())
        cells, count = np.flatnonzero(may_store(sizing.storage, sites)), len(sites)
        caps = sizing.bounds.candidates.loc[sites.bus, CAPS].to_numpy()
        self.rating = self._growing(sizing.stages, caps[:, 1])
        self.energy: list[cp.Expression] = [cp.Constant(np.zeros(count))] * sizing.stages
        if sizing.storage.module:
            self.energy = [sizing.module[0] / sizing.module[1] * each for each in self.rating]
        elif len(cells):
            self.energy = [spread(cells, count) @ each for each in self._growing(sizing.stages, caps[cells, 0])]
        if len(floored := np.flatnonzero(sites.least_mva > 0)):
            self.constraints.append(
                self.rating[-1][floored] >= np.minimum(sites.least_mva.to_numpy(), caps[:, 1])[floored]
            )
        opening = np.array([sizing.opening.get(bus, 0) for bus in sites.bus])
        self.constraints += [each[opening > at] <= 0 for at, each in enumerate(self.rating) if (opening > at).any()]
        if sizing.counts:
            self._counted(sizing.counts, sizing.module[1])
        self.cost: cp.Expression = cp.Constant(0.0)
        for energy, rating, (per_mwh, per_mva) in zip(self.energy, self.rating, sizing.prices.per_size, strict=True):
            self.cost += per_mwh * cp.sum(energy) + per_mva * cp.sum(rating)
            if longest := sizing.storage.max_duration_hours:
                self.constraints.append(energy <= longest * rating)
        for stage, curves in enumerate(() if sizing.prices.curve is None else sizing.prices.curve):
            for sizes, lines in zip((self.energy[stage], self.rating[stage]), curves, strict=True):
                # The solver's rows should be of one scale.
                scale = np.abs(lines[:, 1]).max() + 1
                offsets, slopes = np.unique(lines, axis=0).T / scale
                self.cost += scale * cp.max(offsets + slopes * cp.sum(sizes))

    def _growing(self, stages: int, cap: np.ndarray) -> list[cp.Expression]:
        sizes: list[cp.Expression] = [cp.Variable(len(cap)) for _ in range(stages)]
        self.constraints += [later >= earlier for earlier, later in zip([0, *sizes], sizes, strict=False)]
        if len(capped := np.flatnonzero(np.isfinite(cap))):
            self.constraints.append(sizes[-1][capped] <= cap[capped])
        return sizes

    def _counted(self, counts: ModuleCounts, module_mva: float) -> None:
        lowest, highest = (each.loc[[*self.sites.bus, TOTAL]].to_numpy().T for each in (counts.lowest, counts.highest))
        for rating, low, high in zip(self.rating, lowest, highest, strict=True):
            # The sites in play may not have room for the total.
            low, modules = np.minimum(low, high[:-1].sum()), cp.hstack([rating, cp.sum(rating)]) / module_mva
            self.constraints += [modules >= low, modules[np.isfinite(high)] <= high[np.isfinite(high)]]

    def of(self, left: tuple[float, ...], sites: pd.DataFrame) -> tuple[cp.Expression, cp.Expression]:
        """The MWh and MVA of some of its sites, in a year with those shares `left`: see `Operating`."""
        at = pd.Index(self.sites.bus).get_indexer(sites.bus)
        shares = zip(-np.diff([*left, 0]), self.energy, strict=False)
        first, *others = (share * energy[at] for share, energy in shares if share)
        return sum(others, first), self.rating[len(left) - 1][at]

    def value(self) -> np.ndarray:
        """[stage, site, 2], once solved."""
        solved = np.array([[each.value for each in own] for own in (self.energy, self.rating)])
        return np.maximum.accumulate(solved.transpose(1, 2, 0).clip(0))
