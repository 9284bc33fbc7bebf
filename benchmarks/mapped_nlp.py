"""A non-linear program whose constraints are one hour's function, mapped over the hours.

The derivatives are taken once, of that one hour, and scattered into place. Left to itself, casadi would colour the
whole problem's Jacobian and Hessian and evaluate every hour once per colour.
"""

from typing import Any

import casadi as ca
import numpy as np


def mapped_nlp(hour: ca.Function, places: np.ndarray, cost: np.ndarray) -> tuple[dict[str, Any], dict[str, Any]]:
    """The problem and the derivative options for `casadi.nlpsol`.

    `hour(variables, parameters)` gives one hour's constraints, `places` [hour, variable] says where its variables
    stand in the whole vector, and the objective is `cost @ x`.
    """
    hours, rows, size = len(places), hour.size1_out(0), len(cost)
    local, given = hour.sx_in()
    weights = ca.SX.sym("weights", rows)
    constraints = hour(local, given)
    slopes, curvature = ca.jacobian(constraints, local), ca.hessian(ca.dot(weights, constraints), local)[0]

    x, p, multipliers = ca.MX.sym("x", size), ca.MX.sym("p", given.numel() * hours), ca.MX.sym("lam", rows * hours)
    inputs = [ca.reshape(whole, -1, hours) for whole in (x[places.ravel().tolist()], p, multipliers)]

    def every_hour(value: ca.SX, arguments: int = 2) -> ca.MX:
        nonzeros = value.nz[:]
        function = ca.Function("hour", [local, given, weights][:arguments], [nonzeros], {"cse": True})
        return ca.vec(function.map(hours)(*inputs[:arguments]))

    g = every_hour(ca.densify(constraints))
    row, column = slopes.sparsity().get_triplet()
    first_rows = rows * np.arange(hours)[:, None]
    jacobian = _scatter(every_hour(slopes), first_rows + row, places[:, column], (rows * hours, size))
    row, column = curvature.sparsity().get_triplet()
    hessian = ca.triu(_scatter(every_hour(curvature, 3), places[:, row], places[:, column], (size, size)))
    derivatives = {
        "jac_g": ca.Function("jac_g", [x, p], [g, jacobian]),
        "hess_lag": ca.Function("hess_lag", [x, p, ca.MX.sym("objective_weight"), multipliers], [hessian]),
    }
    return {"x": x, "p": p, "f": ca.dot(ca.DM(cost), x), "g": g}, derivatives


def _scatter(values: ca.MX, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> ca.MX:
    """A sparse matrix from its entries, adding those that share a place."""
    places, place_of = np.unique(columns.ravel() * shape[0] + rows.ravel(), return_inverse=True)
    pattern = ca.Sparsity.triplet(*shape, (places % shape[0]).tolist(), (places // shape[0]).tolist())
    adding = ca.Sparsity(len(places), len(place_of), list(range(len(place_of) + 1)), place_of.tolist())
    return ca.MX(pattern, ca.DM(adding, 1) @ values)
