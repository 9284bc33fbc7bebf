"""The limits in the convex model. Each has a slack at a high price, so the model always has a solution.

What is left of those slacks is the diagnosis of a problem with no plan; a solver's failure is never taken for one.
"""

import cvxpy as cp
import numpy as np
import pandas as pd
import scipy.sparse as sp

from ess_pipeline.grid.linearisation import pick
from ess_pipeline.model.called_grids import CalledModel
from ess_pipeline.model.grids import Affine, GridModel, PlantModel
from ess_pipeline.model.limit import Limit
from ess_pipeline.model.problem import Problem

#: A binding limit `hypot(u, v) <= t` leaves `t - u`, in kW or less, as the difference of two numbers that may be
#: gigawatts, and the solver runs out of digits. With `u` along the present flow, the same cone is
#: `v^2 <= (t - u)(t + u)`, and dividing `v` by this and `t + u` by its square gives two of those digits back.
NARROWING = 10
_SMALL = NARROWING**-2
#: Takes `(t, u, v)` to that cone's three entries.
NARROWED = np.array([[_SMALL + 1, _SMALL - 1, 0], [_SMALL - 1, _SMALL + 1, 0], [0, 0, 2 / NARROWING]]) / 2


def _stacked(affines: list[Affine]) -> Affine:
    matrix = sp.vstack([affine.matrix for affine in affines], format="csr")
    return Affine(np.concatenate([affine.constant for affine in affines]), matrix)


def expression(affines: list[Affine], move: cp.Variable) -> cp.Expression:
    whole = _stacked(affines)
    return whole.matrix @ move + whole.constant


def _cone(parts: list[Affine], slack: cp.Expression, move: cp.Variable) -> cp.SOC:
    """`hypot(u, v) + rest <= slack`, from `parts` = rest, u, v."""
    entries = []
    for on_t, on_u, on_v in NARROWED:
        terms = [(factor, part) for factor, part in zip((-on_t, on_u, on_v), parts, strict=True) if factor]
        entry = sum(factor * part.matrix for factor, part in terms) @ move
        entry += sum(factor * part.constant for factor, part in terms)
        entries.append(entry + on_t * slack if on_t else entry)
    return cp.SOC(entries[0], cp.vstack(entries[1:]), axis=0)


def pieces(values: np.ndarray, affines: list[Affine]) -> list[np.ndarray]:
    """Cut the duals of `expression(affines)` back into the affines'."""
    return np.split(np.ravel(values), np.cumsum([len(affine.constant) for affine in affines])[:-1])


class ActiveRows:
    """The rows of one limit that are in the active set, in MW. A limit has one slack a step, for all its items."""

    def __init__(
        self,
        problem: Problem,
        limit: Limit,
        chosen: np.ndarray,
        source: GridModel | PlantModel | CalledModel,
        more: np.ndarray | float = 0.0,
    ) -> None:
        """`chosen` is [step, item]. So may `more` be, which adds to the limit's offset."""
        self.limit = limit
        self.step, self.item = np.nonzero(chosen)
        worth = sp.diags_array(limit.worth_mw)
        #: The excess less the norm, then the norm's parts along and across its present value. Each is over every
        #: step's quantities.
        self.rows = [pick((worth @ limit.linear).tocsr(), self.step, self.item, problem.steps)]
        if limit.norm is not None:
            norm = pick((worth @ limit.norm).tocsr(), self.step, self.item, problem.steps)
            along = sp.diags_array(np.exp(-1j * np.angle(norm @ source.values.ravel()))) @ norm
            self.rows += [along, -1j * along]
        self.affines = [source.affine(rows, self.step) for rows in self.rows]
        offset = np.broadcast_to(limit.worth_mw * (limit.offset + more), chosen.shape)[chosen]
        self.affines[0] = Affine(self.affines[0].constant + offset, self.affines[0].matrix)
        period = problem.day_index[self.step] if problem.least_widening else self.step
        #: [row]: which of this limit's slacks it has.
        _, first, self.slack = np.unique(period, return_index=True, return_inverse=True)
        #: [slack]
        self.priority = limit.priority * problem.urgency[self.step[first]]
        #: The Lagrangian's weight on each of `rows`, once solved.
        self.duals: list[np.ndarray] = []


class ElasticLimits:
    def __init__(self, active: list[ActiveRows], move: cp.Variable) -> None:
        self.active = active
        first = np.cumsum([0] + [len(each.priority) for each in active])
        slack = cp.Variable(first[-1], nonneg=True)
        #: The violations, in MW weighted by priority.
        self.total = np.concatenate([[], *(each.priority for each in active)]) @ slack
        self._groups: list[tuple[list[ActiveRows], cp.Constraint]] = []
        for cones in (False, True):
            chosen = [at for at, each in enumerate(active) if (each.limit.norm is not None) == cones]
            if not (group := [active[at] for at in chosen]):
                continue
            own_slack = slack[np.concatenate([first[at] + active[at].slack for at in chosen])]
            parts = [_stacked(list(part)) for part in zip(*(each.affines for each in group), strict=True)]
            constraint = _cone(parts, own_slack, move) if cones else expression(parts, move) <= own_slack
            self._groups.append((group, constraint))
        self.constraints = [constraint for _, constraint in self._groups]

    def read_duals(self, scale: float) -> None:
        for group, constraint in self._groups:
            dual = constraint.dual_value
            parts = [dual]
            if isinstance(constraint, cp.SOC):
                on_t, on_u, on_v = NARROWED.T @ np.vstack([dual[0], np.reshape(dual[1], (2, -1))])
                parts = [on_t, -on_u, -on_v]
            split = [pieces(scale * part, [each.affines[0] for each in group]) for part in parts]
            for each, duals in zip(group, zip(*split, strict=True), strict=True):
                each.duals = list(duals)

    def weights(self, source: int, shape: tuple[int, ...]) -> np.ndarray:
        """[step, quantity]: the Lagrangian's weights on one source's quantities."""
        total = np.zeros(np.prod(shape), complex)
        for each in self.active:
            if each.limit.source == source:
                total += sum(rows.T @ dual for rows, dual in zip(each.rows, each.duals, strict=True))
        return total.reshape(shape)

    def relief(self, moves: sp.csr_array) -> pd.DataFrame:
        """[limit and element, move], in EUR: each limit's dual times the relief that each of `moves` gives it."""
        tables = [pd.DataFrame(columns=range(moves.shape[1]), dtype=float)]
        for each in self.active if moves.shape[1] else []:
            earned = sum(
                -dual[:, None] * (affine.matrix @ moves).toarray()
                for affine, dual in zip(each.affines, each.duals, strict=True)
            )
            by_item = pd.DataFrame(earned).groupby(each.item).sum()
            tables.append(by_item.groupby(each.limit.in_words[by_item.index]).sum())
        return pd.concat(tables)
