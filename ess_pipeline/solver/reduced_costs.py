"""The pricing problem of column generation: which candidates would pay, from the nodal values alone."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import solveh_banded

from ess_pipeline.model.calls import has_calls
from ess_pipeline.model.losses import loss_model
from ess_pipeline.model.markets import trading_prices
from ess_pipeline.model.operation import by_bus
from ess_pipeline.model.problem import Operating, previous_steps
from ess_pipeline.model.sizes import Sizing
from ess_pipeline.solver.move import Move
from ess_pipeline.solver.tuning import TUNING


@dataclass(frozen=True)
class Pricing:
    """The duals of all the problems' moves, on the nodes and sites of the sizing. Arrays are [step, ...].

    A *return* is earnings per euro of cost, from the best stage on.
    """

    sizing: Sizing
    step_hours: float
    #: [step, stage]: the share that is left of a MWh that was built then; 0 before that.
    left: np.ndarray
    is_first: np.ndarray
    #: In EUR: what a MW and a Mvar are worth at each node, and an MVA that is offered there; a MW of battery
    #: losses; and what counts as next to nothing.
    values: np.ndarray
    offers: np.ndarray
    loss_price: np.ndarray
    tiny: np.ndarray
    #: [stage, site]: what a MWh more that was built then would earn.
    energy_value: np.ndarray
    #: [limit and element, bus]: what each site earns by relieving it.
    relief: pd.DataFrame

    def return_bound(self, nodes: np.ndarray, enough: float = 0) -> np.ndarray:
        """[node]: a battery there returns at most this."""
        return np.max([_return_bound(self, *each, nodes, enough) for each in self._from_each_stage()], axis=0)

    def reactive_return(self, nodes: np.ndarray) -> np.ndarray:
        """[node]: the same for a converter without cells, which buys its losses at its node."""
        earnings = loss_model(self.sizing.storage).reactive_earnings(self.values[:, nodes], self.loss_price[:, None])
        return np.max(
            [earnings[left > 0].sum(axis=0) / per_mva for left, (_, per_mva) in self._from_each_stage()], axis=0
        )

    def energy_return(self) -> np.ndarray:
        """[site]: of a MWh more."""
        per_mwh = self.sizing.prices.per_size[::-1, 0].cumsum()[::-1]
        return (self.energy_value / per_mwh[:, None]).max(axis=0)

    def _from_each_stage(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For those with steps of their own: its `left`, and what a MWh and an MVA cost that are built for it."""
        stages = np.unique((self.left > 0).sum(axis=1) - 1)
        return [(self.left[:, each], self.sizing.prices.per_size[each:].sum(axis=0)) for each in stages]


def pricing(sizing: Sizing, problems: list[Operating], moves: list[Move], sites: pd.DataFrame) -> Pricing:
    arrays, energy_value = [], np.zeros((sizing.stages, len(sites)))
    for problem, move in zip(problems, moves, strict=True):
        buses = sizing.network.buses.index.intersection(problem.network.buses.index)
        here, there = sizing.network.buses.node[buses], problem.network.buses.node[buses]
        values, offers = (np.zeros((problem.steps, sizing.network.circuit.nodes), kind) for kind in (complex, float))
        values[:, here] = move.values[:, there] + trading_prices(problem)[0][:, None]
        offers[:, here] = _offer_values(problem, move)[:, there]
        # Before an open period, a battery has a day in which to charge for nothing.
        repeats = 1 + round(24 / problem.step_hours) * (problem.is_first & (problem.closing_eur == 0))
        step = np.repeat(np.arange(problem.steps), repeats)
        is_own, is_new = np.diff(step, append=-1) != 0, np.diff(step, prepend=-1) != 0
        tiny = 1e-4 * problem.typical_price * problem.weight[step]
        left = np.tile(np.pad(problem.left, (0, sizing.stages - len(problem.left))), (len(step), 1))
        own = (each[step] * is_own[:, None] for each in (values, offers))
        arrays.append((left, problem.is_first[step] & is_new, *own, move.loss_price[step], tiny))
        energy_value += np.outer(left[0], by_bus(move.batteries.energy_value.sum(axis=0), move.operation.sites, sites))
    relief = (
        pd.concat([move.relief for move in moves]).groupby(level=0).sum().reindex(columns=sites.bus, fill_value=0.0)
    )
    left, is_first, values, offers, loss_price, tiny = map(np.concatenate, zip(*arrays, strict=True))
    # An MVA that is offered needs some MWh, which the bound does not otherwise count.
    per_mwh, per_mva = sizing.prices.per_size.sum(axis=0)
    offers *= per_mva / (per_mva + problems[0].study.markets.capacity_hours * per_mwh)
    by_step = left, is_first, values, offers, loss_price, tiny
    return Pricing(sizing, problems[0].step_hours, *by_step, energy_value, relief)


def _offer_values(problem: Operating, move: Move) -> np.ndarray:
    """[step, node]: what an MVA would earn by offering capacity, less what its calls would cost the limits."""
    if not (problem.prices.markets and has_calls(problem)):
        return np.zeros(move.values.shape)
    symmetric, up, down = (problem.weight * problem.prices.markets.capacity.T)[..., None]
    for_up, for_down = move.call_values[:, 0], -move.call_values[:, 1]
    apart = (up + for_up).clip(0) * (up > 0) + (down + for_down).clip(0) * (down > 0)
    return np.maximum((symmetric + for_up + for_down) * (symmetric > 0), apart)


def _return_bound(duals: Pricing, left: np.ndarray, prices: np.ndarray, nodes: np.ndarray, enough: float) -> np.ndarray:
    """[node], from the steps in which anything is `left` of it.

    Take any worth `m` of a stored MWh in each step. An MVA of converter then earns at most the sum of its best steps
    at those prices, and a MWh of capacity at most the rises of `m` round each period. The larger return is a
    bound, whatever `m` is. Reweighted least squares lowers it to near the true figure, or to under `enough`.
    Limits on size, duration and cycles and the cost of wear are left out, which only loosens the bound.
    """
    (per_mwh, per_mva), steps = prices * [duals.step_hours, 1], left > 0
    losses, previous = loss_model(duals.sizing.storage), previous_steps(duals.is_first[steps])
    bound, active = np.full(len(nodes), np.inf), np.arange(len(nodes))
    values, price, tiny = duals.values[steps][:, nodes].T, duals.loss_price[steps], duals.tiny[steps]
    offers = duals.offers[steps][:, nodes].T
    worth, duration = values.real, np.ones((len(nodes), 1))
    for turn in range(TUNING.pricing_rounds):
        smooth = tiny + np.abs(values.real).mean(axis=1, keepdims=True) * 0.7**turn
        best, swing = losses.best_step(values, worth, price, smooth), np.abs(worth - worth[:, previous])
        on_converter = np.maximum(best.earnings, offers[active]).sum(axis=1) / per_mva
        on_energy = swing @ left[steps] / 2 / per_mwh
        bound[active] = np.minimum(bound[active], np.maximum(on_converter, on_energy))
        going = bound[active] > enough
        if not going.any():
            break
        if turn > 3:
            duration = duration * np.clip((on_energy + 1e-9) / (on_converter + 1e-9), 0.5, 2)[:, None] ** 0.5
        link = duration / 2 / np.maximum(swing, smooth)
        active, values, duration = active[going], values[going], duration[going]
        worth = _solve_rings(best.weight[going], link[going], best.pull[going], previous)
    return bound


def _solve_rings(own: np.ndarray, link: np.ndarray, right: np.ndarray, previous: np.ndarray) -> np.ndarray:
    """Minimise `own x^2 / 2 - right x + link (x - x[previous])^2 / 2`, for arrays [candidate, step].

    A period is a chain, which is tridiagonal, closed by one link, which the Sherman-Morrison formula adds.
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
