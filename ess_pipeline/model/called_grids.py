"""The linear model of a call: the step's own, plus what the call changes in AC, plus what other offers would."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ess_pipeline.model.ac import in_ac
from ess_pipeline.model.calls import CALLS, a_mw_more, called
from ess_pipeline.model.controls import Controls
from ess_pipeline.model.grids import Affine, GridModel, PlantModel
from ess_pipeline.model.limit import own_quantities
from ess_pipeline.model.operation import Operation
from ess_pipeline.model.problem import Problem

#: The slopes are differences over this share of the network's size.
PROBE_SHARE = 1e-6


@dataclass(frozen=True)
class CalledModel:
    """One source's quantities during one call."""

    uncalled: GridModel | PlantModel
    controls: Controls
    offer: str
    #: [step, quantity]; and [step, quantity, site], per MW offered.
    change: np.ndarray
    slopes: np.ndarray

    @property
    def values(self) -> np.ndarray:
        return self.uncalled.values + self.change

    def predict(self, move: np.ndarray) -> np.ndarray:
        more_mw = move[:, self.controls.columns[self.offer]]
        return self.uncalled.predict(move) + self.change + np.einsum("hqs,hs->hq", self.slopes, more_mw)

    def affine(self, rows: sp.csr_array, step: np.ndarray) -> Affine:
        own, columns = self.uncalled.affine(rows, step), self.controls.columns[self.offer]
        dense = (rows @ self.slopes.reshape(self.change.size, -1)).real
        row, site = np.nonzero(np.abs(dense) > 1e-9)
        places = self.controls.width * step[row] + columns[site]
        by_offer = sp.csr_array((dense[row, site], (row, places)), shape=own.matrix.shape)
        return Affine(own.constant + (rows @ self.change.ravel()).real, own.matrix + by_offer)


def called_models(
    problem: Problem, operation: Operation, controls: Controls, sources: list[GridModel | PlantModel]
) -> Iterator[CalledModel]:
    """For each of the `CALLS`, one for each source of the whole network."""
    operation, probe_mw = in_ac(problem, operation, as_given=True)[0], PROBE_SHARE * problem.network.parts[0].size_mva
    before = own_quantities(problem, operation)
    for offer, sign in CALLS.items():
        during = called(problem, operation, offer)
        values = own_quantities(problem, during)
        probes = [own_quantities(problem, each) for each in a_mw_more(problem, during, sign * probe_mw)]
        for at, source in enumerate(sources):
            slopes = np.dstack([values[at], *(each[at] for each in probes)])[..., 1:] - values[at][..., None]
            yield CalledModel(source, controls, offer, values[at] - before[at], slopes / probe_mw)
