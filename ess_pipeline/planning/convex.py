"""One block's cone program at one linearisation, in cvxpy."""

from dataclasses import dataclass
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import pandas as pd
import scipy.sparse as sp

from ess_pipeline.grid.linearisation import Linearisation
from ess_pipeline.planning.batteries import Batteries
from ess_pipeline.planning.blocks import Block, nodes_of
from ess_pipeline.planning.controls import Controls
from ess_pipeline.planning.costs import least_cost_scale
from ess_pipeline.planning.elastic import ElasticLimits, Watched, expression, pieces
from ess_pipeline.planning.grids import GridModel, PlantModel
from ess_pipeline.planning.guide import Guide
from ess_pipeline.planning.limits import Limit
from ess_pipeline.planning.problem import Operation, Problem
from ess_pipeline.planning.running_cost import running_cost
from ess_pipeline.planning.solver import run_solver

#: In hours of downward reserve the cost is flat in the losses. This share of the price breaks the tie toward less.
TIE_BREAK = 0.02
#: The objective is scaled so that a MW of violation costs no more than this.
HIGHEST_PENALTY = 1e3


class GridResult(NamedTuple):
    """In the grid's own numbering: [hour, state], [hour, node] and [hour, quantity]. See `step.Step`."""

    state: np.ndarray
    values: np.ndarray
    weights: np.ndarray


class SiteResults(NamedTuple):
    """Each [hour, site]."""

    power_mva: np.ndarray
    #: More than the exact losses where the model burns energy.
    losses_mw: np.ndarray
    #: In EUR: what a stored MWh is worth, and a MWh more of capacity.
    stored_value: np.ndarray
    capacity_value: np.ndarray


@dataclass(frozen=True)
class Piece:
    """A block's share of a `step.Step`. The dicts hold its own parts, sources and limits."""

    grids: dict[int, GridResult]
    at_start: dict[int, np.ndarray]
    quantities: dict[int, np.ndarray]
    watched: dict[int, np.ndarray]
    sites: pd.DataFrame
    batteries: SiteResults
    relief: pd.DataFrame
    #: [hour, node]
    curtailed_mw: pd.DataFrame
    #: [hour, port, 3]: the values that it chose on its border.
    border: np.ndarray
    length_eur: np.ndarray
    loss_price: np.ndarray


def solve_block(
    problem: Problem, start: Operation, points: list[Linearisation], limits: list[Limit], guide: Guide, block: Block
) -> Piece:
    own_sites = start.sites[start.sites.node.isin(nodes_of(problem.network, block.grids))]
    return ConvexModel(problem, start.with_sites(own_sites), points, block).solve(limits, guide)


class ConvexModel:
    """A block's linear models at `points`, around `operation`, whose sites are the ones in play."""

    def __init__(self, problem: Problem, operation: Operation, points: list[Linearisation], block: Block) -> None:
        self.problem, self.operation, self.block = problem, operation, block
        self.controls = Controls(problem, operation, points, block)
        self.grids = {index: GridModel(problem, index, points[index], self.controls) for index in block.grids}
        self.sources: dict[int, GridModel | PlantModel] = {**self.grids}
        if block.is_core:
            self.sources[len(points)] = PlantModel(problem, operation, self.controls)
        self.step = cp.Variable(self.controls.at_point.size)
        reserve_losses = 0.0 if problem.reserve is None else problem.reserve.loss_price
        self.loss_price = problem.weight * (reserve_losses + TIE_BREAK * problem.typical_price)

    def solve(self, limits: list[Limit], guide: Guide) -> Piece:
        problem, sites = self.problem, self.operation.sites
        self.loss_price = self.loss_price + guide.waste_price
        self.watched, watched = {}, []
        for at, limit in enumerate(limits):
            if source := self.sources.get(limit.source):
                self.watched[at] = chosen = guide.watched[at] | limit.near(limit.excess(source.values))
                chosen = chosen if limit.applies is None else chosen & limit.applies(source.values)
                watched += [Watched(problem, limit, chosen, source)] if chosen.any() else []
        self.limits = ElasticLimits(watched, self.step)
        equations = [equation for grid in self.grids.values() for equation in grid.equations()]
        equations += [source.stations for source in self.sources.values() if isinstance(source, PlantModel)]
        self.balance = expression(equations, self.step) == 0
        constraints = [self.balance, *self.limits.constraints, *self._bounds()]
        # The losses are all that is injected, so their change is linear in the step.
        cost = np.outer(self.loss_price, self.controls.injects.real.sum(axis=0)).ravel() @ self.step
        cost += running_cost(problem, self.controls, self.step) + guide.penalty * self.limits.total

        self.batteries, proximal, self.battery_loss_price = None, None, self.loss_price
        if guide.damping is None and problem.reserve is not None:
            # With free losses, converters would be bought to burn energy in place of downward reserve.
            downward = problem.weight * (problem.reserve.down_price.max(axis=1) + TIE_BREAK * problem.typical_price)
            self.battery_loss_price = np.maximum(self.loss_price, downward)
        if len(sites):
            p, q = (self.controls.value(self.step, name) for name in ("battery_mw", "battery_mvar"))
            self.batteries = batteries = Batteries(problem, sites, p, q)
            share = self.operation.battery_mva / np.maximum(
                sites.converter_mva.to_numpy() + 1e-9, np.abs(self.operation.battery_mva)
            )
            proximal = cp.multiply(guide.burn_price[:, sites.node].ravel(), batteries.above_tangent(share.ravel()))
            cost += batteries.cost + self.battery_loss_price[batteries.hour] @ batteries.loss + cp.sum(proximal)
            constraints += batteries.constraints

        self.scale = max(problem.typical_price * problem.weight.mean(), guide.penalty / HIGHEST_PENALTY)
        hessian = self._hessian(guide)
        objective = cost / self.scale + cp.quad_form(self.step, hessian / (2 * self.scale), assume_PSD=True)
        if len(self.block.border.nodes):
            paid, strayed = self._border_cost()
            objective += paid / self.scale + cp.sum_squares(strayed)
        self.program = cp.Problem(cp.Minimize(objective), constraints)
        run_solver(self.program, least_cost_scale(problem, self.operation) / self.scale)

        self.limits.read_duals(self.scale)
        length = (self.step.value * (hessian @ self.step.value)).reshape(problem.hours, -1).sum(axis=1) / 2
        if proximal is not None:
            length += proximal.value.reshape(problem.hours, -1).sum(axis=1)
        if len(self.block.border.nodes):
            length += self.scale * (strayed.value**2).reshape(problem.hours, -1).sum(axis=1)
        return self._read(pieces(self.scale * self.balance.dual_value, equations), length)

    def _bounds(self) -> list[cp.Constraint]:
        problem, taps = self.problem, self.problem.network.taps.iloc[self.controls.taps]
        bounds = {
            "tap": (np.tile(taps.lowest, problem.hours), np.tile(taps.highest, problem.hours)),
            "curtailed_mw": (0, problem.curtailable_mw[:, self.controls.pv_nodes].ravel()),
        }
        used = [
            (self.controls.value(self.step, name), *ends)
            for name, ends in bounds.items()
            if len(self.controls.columns[name])
        ]
        return [bound for value, low, high in used for bound in (value >= low, value <= high)]

    def _border_cost(self) -> tuple[cp.Expression, cp.Expression]:
        """What the border costs in EUR at its prices; and terms whose squares are its scaled cost of straying."""
        border, controls = self.block.border, self.controls
        places = (controls.width * np.arange(controls.hours)[:, None, None] + controls.border).ravel()
        away = self.step[places] + controls.at_point.ravel()[places] - border.centre.ravel()
        return border.price.ravel() @ away, cp.multiply(np.sqrt(border.stiffness.ravel() / (2 * self.scale)), away)

    def _hessian(self, guide: Guide) -> sp.csc_array:
        problem, size = self.problem, self.step.size
        if guide.damping is None:
            return sp.csc_array((size, size))
        first = self.controls.width * np.arange(problem.hours)[:, None, None]
        damping, entries = guide.damping * problem.typical_price * problem.weight, []
        for index, grid in self.grids.items():
            block = grid.curvature(guide.weights[index] * ~guide.blind[:, None] if guide.weights else None, damping)
            block = (block + block.transpose(0, 2, 1)) / 2
            entries.append(
                [
                    array.ravel()
                    for array in np.broadcast_arrays(block, first + grid.inputs[:, None], first + grid.inputs)
                ]
            )
        data, rows, columns = (np.concatenate(arrays) for arrays in zip(*entries, strict=True))
        return sp.csc_array((data, (rows, columns)), shape=(size, size))

    def _read(self, duals: list[np.ndarray], length_eur: np.ndarray) -> Piece:
        problem, controls, batteries = self.problem, self.controls, self.batteries
        step = self.step.value.reshape(problem.hours, -1)
        chosen = {name: (controls.at_point + step)[:, at] for name, at in controls.columns.items()}
        grids = {}
        for at, (index, grid) in enumerate(self.grids.items()):
            values, weights = grid.multipliers(self.limits.weights(index, grid.values.shape), duals[2 * at :][:2])
            grids[index] = GridResult(grid.state(step), values - self.loss_price[:, None], weights)

        sites, power = self.operation.sites, chosen["battery_mw"] + 1j * chosen["battery_mvar"]
        of_sites = [np.zeros(power.shape)] * 3
        if batteries is not None:
            sites = sites.assign(
                energy_mwh=batteries.energy.value.clip(0), converter_mva=batteries.rating.value.clip(0)
            )
            duals = [self.scale * constraint.dual_value for constraint in (batteries.storing, batteries.full)]
            of_sites = [each.reshape(power.shape) for each in (batteries.loss.value, *duals)]
        curtailed = chosen["curtailed_mw"].clip(0, problem.curtailable_mw[:, controls.pv_nodes])
        return Piece(
            grids=grids,
            at_start={index: source.values for index, source in self.sources.items()},
            quantities={index: source.predict(step) for index, source in self.sources.items()},
            watched=self.watched,
            sites=sites,
            batteries=SiteResults(power, *of_sites),
            relief=self.limits.relief(controls.by_site(power)).set_axis(sites.node, axis=1),
            curtailed_mw=pd.DataFrame(curtailed, columns=controls.pv_nodes),
            border=(controls.at_point + step)[:, controls.border],
            length_eur=length_eur,
            loss_price=self.battery_loss_price,
        )
