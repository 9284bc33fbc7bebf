"""The linear model of a call: the step's own, plus what the call changes in AC, plus how that change follows the
batteries' power and offers.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ess_pipeline.model.ac import in_ac
from ess_pipeline.model.calls import CALLS, called, has_calls, with_more_power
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
    #: [step, quantity]; and [step, quantity, column], by some `columns` of the controls.
    change: np.ndarray
    slopes: np.ndarray
    columns: np.ndarray

    @property
    def values(self) -> np.ndarray:
        return self.uncalled.values + self.change

    def predict(self, move: np.ndarray) -> np.ndarray:
        return self.uncalled.predict(move) + self.change + np.einsum("hqc,hc->hq", self.slopes, move[:, self.columns])

    def affine(self, rows: sp.csr_array, step: np.ndarray) -> Affine:
        own, dense = self.uncalled.affine(rows, step), (rows @ self.slopes.reshape(self.change.size, -1)).real
        row, column = np.nonzero(np.abs(dense) > 1e-9)
        places = self.controls.width * step[row] + self.columns[column]
        more = sp.csr_array((dense[row, column], (row, places)), shape=own.matrix.shape)
        return Affine(own.constant + (rows @ self.change.ravel()).real, own.matrix + more)


def called_models(
    problem: Problem, operation: Operation, controls: Controls, sources: list[GridModel | PlantModel]
) -> Iterator[CalledModel]:
    """For each of the `CALLS`, one for each source of the whole network."""
    operation, sites = in_ac(problem, operation, as_given=True)[0], len(operation.sites)
    before = _with_slopes(problem, operation)
    for offer, sign in CALLS.items():
        columns = np.concatenate([controls.columns[name] for name in (offer, "battery_mw", "battery_mvar")])
        during = _with_slopes(problem, called(problem, operation, offer))
        for source, (values, slopes), (own_values, own_slopes) in zip(sources, during, before, strict=True):
            slopes = np.dstack([sign * slopes[..., :sites], slopes - own_slopes])
            yield CalledModel(source, controls, values - own_values, slopes, columns)


def _with_slopes(problem: Problem, operation: Operation) -> list[tuple[np.ndarray, np.ndarray]]:
    """By source: its quantities, and their slopes [step, quantity, column] in each battery's MW and then its Mvar."""
    probe_mva, unit = PROBE_SHARE * problem.network.parts[0].size_mva, np.eye(len(operation.sites))
    probes = with_more_power(problem, operation, probe_mva * np.vstack([unit, 1j * unit])) if len(unit) else []
    by_source = zip(*(own_quantities(problem, each) for each in (operation, *probes)), strict=True)
    return [(each[0], (np.dstack(each)[..., 1:] - each[0][..., None]) / probe_mva) for each in by_source]


def within_reach(problem: Problem, operation: Operation) -> list[list[np.ndarray]]:
    """About the quantities of each source, if the batteries all gave their rating more, and if they all took it.

    In markets they will, so the limits that are near there belong in the program from the start.
    """
    rating_mva = operation.sites.converter_mva.to_numpy() * (operation.sites.energy_mwh.to_numpy() > 0)
    giving, taking = with_more_power(problem, operation, np.outer([1, -1], rating_mva) + 0j)
    ways = [(each, giving, taking) if has_calls(problem) else (each,) for each in (giving, taking)]
    return [[values for each in own for values in own_quantities(problem, each)] for own in ways]
