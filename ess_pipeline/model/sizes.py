"""The sizes as decisions: by stage, only growing, and shared by the batteries of every problem."""

from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd
import scipy.sparse as sp

from ess_pipeline.grid.network import Network
from ess_pipeline.model.operation import site_table
from ess_pipeline.study.model import Storage

CAPS = ["max_energy_mwh", "max_converter_mva"]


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
        total_eur = self.sites_eur(sizes).sum() + self.per_site @ (sizes[..., 1] > 1e-4).sum(axis=1)
        if self.curve is not None:
            total_eur += (self.curve[..., 0] + self.curve[..., 1] * sizes.sum(axis=1)[..., None]).max(axis=-1).sum()
        return float(total_eur)


@dataclass(frozen=True)
class Sizing:
    """The choice of sites and sizes. Sites are known by their nodes in `network`."""

    network: Network
    storage: Storage
    bounds: SizeBounds
    prices: SizePrices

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
        if len(cells):
            self.energy = [spread(cells, count) @ each for each in self._growing(sizing.stages, caps[cells, 0])]
        if len(floored := np.flatnonzero(sites.least_mva > 0)):
            self.constraints.append(
                self.rating[-1][floored] >= np.minimum(sites.least_mva.to_numpy(), caps[:, 1])[floored]
            )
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

    def of(self, stage: int, sites: pd.DataFrame) -> tuple[cp.Expression, cp.Expression]:
        """The MWh and MVA of some of its sites."""
        at = pd.Index(self.sites.bus).get_indexer(sites.bus)
        return self.energy[stage][at], self.rating[stage][at]

    def value(self) -> np.ndarray:
        """[stage, site, 2], once solved."""
        solved = np.array([[each.value for each in own] for own in (self.energy, self.rating)])
        return np.maximum.accumulate(solved.transpose(1, 2, 0).clip(0))
