"""The pricing problem of column generation: which candidates would pay, from the nodal values alone."""

import numpy as np
from scipy.linalg import solveh_banded

from ess_pipeline.model.costs import loss_factor, unit_prices
from ess_pipeline.model.problem import Problem
from ess_pipeline.solver.tuning import TUNING


def return_bound(problem: Problem, values: np.ndarray, loss_price: np.ndarray, enough: float = 0) -> np.ndarray:
    """[candidate]: at most this many euros come back per euro spent on a battery that earns `values` [hour, candidate].

    Take any worth `m` of a stored MWh in each hour. An MVA of converter then earns at most the sum of its best hours
    at those prices, and a MWh of capacity at most the rises of `m` round each day. The larger of the two returns is a
    bound, whatever `m` is. Reweighted least squares lowers it to near the true figure, or to under `enough`.
    Limits on size, duration and cycles and the cost of wear are left out, which only loosens the bound.
    """
    per_mwh, per_mva, _ = unit_prices(problem.study)
    rho, previous = loss_factor(problem.study), problem.previous
    bound, active = np.full(values.shape[1], np.inf), np.arange(values.shape[1])
    p, q, price = values.real.T, values.imag.T, loss_price
    tiny = 1e-4 * problem.typical_price * problem.weight
    worth, duration = p.copy(), np.ones((len(p), 1))
    for turn in range(TUNING.pricing_rounds):
        earnings, share, reach = _best_hour(p - worth, q, rho * (price + worth))
        swing = np.abs(worth - worth[:, previous])
        on_converter = earnings.sum(axis=1) / per_mva
        on_energy = swing.sum(axis=1) / 2 / per_mwh
        bound[active] = np.minimum(bound[active], np.maximum(on_converter, on_energy))
        going = bound[active] > enough
        if not going.any():
            break
        smooth = tiny + np.abs(p).mean(axis=1, keepdims=True) * 0.7**turn
        if turn > 3:
            duration = duration * np.clip((on_energy + 1e-9) / (on_converter + 1e-9), 0.5, 2)[:, None] ** 0.5
        own, link = 1 / np.maximum(reach, smooth), duration / 2 / np.maximum(swing, smooth)
        active, p, q, duration = active[going], p[going], q[going], duration[going]
        worth = _solve_rings(own[going], link[going], own[going] * p + rho * share[going] ** 2, previous)
    return bound


def reactive_return(problem: Problem, values: np.ndarray, loss_price: np.ndarray) -> np.ndarray:
    """[candidate]: the same for a converter without cells, which buys its losses at its node."""
    friction = loss_factor(problem.study) * (loss_price[:, None] + values.real)
    return _best_hour(0 * friction, values.imag, friction)[0].sum(axis=0) / unit_prices(problem.study)[1]


def _best_hour(p: np.ndarray, q: np.ndarray, friction: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What an MVA earns at the prices `p` and `q`, less `friction` times its squared power, and at what power.

    The third array is the price at which it would run at its rating.
    """
    pull = np.hypot(p, q)
    reach = np.maximum(pull, 2 * friction)
    share = np.divide(pull, reach, out=np.ones_like(pull), where=reach > 0)
    return share * pull - friction * share**2, share, reach


def _solve_rings(own: np.ndarray, link: np.ndarray, right: np.ndarray, previous: np.ndarray) -> np.ndarray:
    """Minimise `own x^2 / 2 - right x + link (x - x[previous])^2 / 2`, for arrays [candidate, hour].

    A day is a chain, which is tridiagonal, closed by one link, which the Sherman-Morrison formula adds.
    """
    first = np.flatnonzero(previous >= np.arange(len(previous)))
    last, chain = previous[first], link.copy()
    chain[:, first] = 0
    closing = np.zeros_like(own)
    closing[:, first] += 1
    closing[:, last] -= 1
    bands = np.stack([-chain.ravel(), own.ravel() + chain.ravel() + np.roll(chain.ravel(), -1)])
    solved = solveh_banded(bands, np.stack([right.ravel(), closing.ravel()], axis=1), check_finite=False)
    open_chain, response = solved.T.reshape(2, *own.shape)
    tension = (open_chain[:, first] - open_chain[:, last]) / (
        1 / link[:, first] + response[:, first] - response[:, last]
    )
    return open_chain - response * np.repeat(tension, last - first + 1, axis=1)
