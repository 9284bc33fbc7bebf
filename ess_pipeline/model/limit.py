"""A limit as a table, which both the cone program and the AC check read."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.sparse as sp

from ess_pipeline.model.calls import CALLS, called, has_calls
from ess_pipeline.model.operation import Operation
from ess_pipeline.model.problem import Problem

#: Less than half of what validation allows.
VOLTAGE_TOLERANCE_PU, LOADING_TOLERANCE, POWER_TOLERANCE_MVA, ANGLE_TOLERANCE = 4e-5, 2e-4, 0.003, 7e-5
VIOLATIONS = {"step": int, "kind": object, "label": object, "excess": float, "reading": float, "excess_mw": float}


@dataclass(frozen=True)
class Limit:
    """`abs(norm @ q) + Re(linear @ q) + offset <= 0` for each item, where `q` is a step's quantities.

    A grid's quantities are its nodes' voltage magnitudes, then the complex power into each end of each branch. The
    left side is the item's excess. The defaults suit one in MW or Mvar.
    """

    #: As in "the loading limit".
    kind: str
    #: Whose quantities: a part's, or the plants' (`len(parts)`), which are their P + jQ and then their ramps. With
    #: offers of capacity, all those come again for each of the `CALLS`.
    source: int
    #: [item]: the elements, in words.
    labels: np.ndarray
    #: [item, quantity] and [item]
    linear: sp.csr_array
    offset: np.ndarray
    #: [item]: the MW or Mvar that roughly undo a unit of excess. It puts all kinds on one scale.
    worth_mw: np.ndarray
    tolerance: float = POWER_TOLERANCE_MVA
    #: From the excess [step, item]: which items are near enough to join the active set. By default, all.
    near: Callable[[np.ndarray], np.ndarray] = np.isfinite
    norm: sp.csr_array | None = None
    #: From the quantities, [step, item]: which items apply at this point, and the value that users read.
    applies: Callable[[np.ndarray], np.ndarray] | None = None
    reading: Callable[[np.ndarray], np.ndarray] | None = None
    #: [item]: the limit itself, as it is read.
    bounds: np.ndarray | None = None
    #: A factor on the price of breaking it.
    priority: float = 1.0
    #: The part of the network that it is a limit of, or None for the plants.
    part: int | None = None
    #: Of one that is not convex, and holds if any of its branches does: `applies` where each element near it takes the
    #: branch that is so many [step] after its own.
    applies_on: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None

    @property
    def is_own(self) -> bool:
        """Where operators plan apart, another's limits only weigh a little, and breaking them is no fault."""
        return self.priority >= 1

    @property
    def in_words(self) -> np.ndarray:
        """[item]"""
        return f"the {self.kind} limit of " + self.labels

    def excess(self, quantities: np.ndarray, branch_at: np.ndarray | None = None) -> np.ndarray:
        """[step, item]. `branch_at` are the quantities that pick the items which apply, if not the same."""
        excess = (quantities @ self.linear.T).real + self.offset
        if self.norm is not None:
            excess += np.abs(quantities @ self.norm.T)
        if self.applies is not None:
            excess[~self.applies(quantities if branch_at is None else branch_at)] = -np.inf
        return excess

    def worst_mw(self, excess: np.ndarray, beyond: float = 0.0) -> np.ndarray:
        """[step]: the largest `excess`, on the common scale; 0 where none is `beyond` that much."""
        return np.where(excess > beyond, excess * self.worth_mw, 0).max(axis=1)


def select(columns: np.ndarray, width: int, factors: np.ndarray | complex = 1) -> sp.csr_array:
    """The matrix whose rows each pick one of `width` quantities, times a factor."""
    data = np.broadcast_to(factors, len(columns)).astype(complex)
    return sp.csr_array((data, columns, np.arange(len(columns) + 1)), shape=(len(columns), width))


def quantities(problem: Problem, operation: Operation) -> list[np.ndarray]:
    """Each source's quantities in AC, [step, quantity]."""
    calls = [called(problem, operation, offer) for offer in CALLS if has_calls(problem)]
    return [values for each in (operation, *calls) for values in own_quantities(problem, each)]


def own_quantities(problem: Problem, operation: Operation) -> list[np.ndarray]:
    """Those of the grids and the plants, with no call."""
    grids = [part.circuit.evaluate(operation.state[:, part.states]) for part in problem.network.parts]
    return [*grids, plant_quantities(problem, operation.plant_mva)]


def plant_quantities(problem: Problem, plant_mva: np.ndarray) -> np.ndarray:
    """Their P + jQ, and then how fast P has changed since the day's step before, in MW an hour."""
    before = np.roll(plant_mva.real, 1, axis=0)
    before[np.diff(problem.day_index, prepend=-1) > 0] = problem.carried.plant_mw if problem.carried else np.nan
    return np.hstack([plant_mva, np.nan_to_num(plant_mva.real - before) / problem.step_hours])


def violations(limits: list[Limit], values: list[np.ndarray], idle: list[np.ndarray] | None = None) -> pd.DataFrame:
    """The worst item of each limit that a step breaks, with the columns `VIOLATIONS`.

    Batteries relieve other items only down to the one that they cannot. So of several that are as bad, it is the one
    that is least so at the quantities with the batteries `idle`.
    """
    tables = []
    for limit in (each for each in limits if each.is_own):
        excess = limit.excess(values[limit.source])
        step = np.flatnonzero(excess.max(axis=1) > limit.tolerance)
        item = excess[step].argmax(axis=1)
        if idle:
            is_as_bad = excess[step] >= excess[step].max(axis=1, keepdims=True) - limit.tolerance
            item = np.where(is_as_bad, limit.excess(idle[limit.source][step]), np.inf).argmin(axis=1)
        reading = excess[step] if limit.reading is None else limit.reading(values[limit.source][step])
        found = {"excess": excess[step, item], "reading": reading[np.arange(len(step)), item]}
        found["excess_mw"] = found["excess"] * limit.worth_mw[item]
        tables.append(pd.DataFrame({"step": step, "kind": limit.kind, "label": limit.labels[item], **found}))
    none = pd.DataFrame({name: pd.Series(dtype=kind) for name, kind in VIOLATIONS.items()})
    table = pd.concat([each for each in tables if len(each)] or [none]).astype({"kind": object})
    return table.drop_duplicates(["step", "kind", "label"], ignore_index=True)
