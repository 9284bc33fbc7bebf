"""One block's constraints and costs around one point, in cvxpy."""

import cvxpy as cp
import numpy as np

from ess_pipeline.model.batteries import Batteries
from ess_pipeline.model.blocks import Block
from ess_pipeline.model.called_grids import CalledModel, called_models
from ess_pipeline.model.calls import CALLS, has_calls
from ess_pipeline.model.controls import Controls
from ess_pipeline.model.elastic import ActiveRows, ElasticLimits, expression
from ess_pipeline.model.grids import GridModel, PlantModel, SparseGridModel
from ess_pipeline.model.limit import Limit
from ess_pipeline.model.markets import ReserveShare, in_markets, trading_prices
from ess_pipeline.model.point import Point
from ess_pipeline.model.problem import Operating, Problem
from ess_pipeline.model.running_cost import running_cost
from ess_pipeline.model.sizes import SizeModel
from ess_pipeline.model.taps import set_point_rows, tap_constraints

#: In steps of downward reserve the cost is flat in the losses. This share of the price breaks the tie toward less.
TIE_BREAK = 0.02
#: A MWh that a reservation lacks costs as much as this many MW of violation.
SHORTFALL = 3


class Program:
    """The decisions are `move`, the change of every step's controls, and the batteries' own. The point's sites are
    those in play, and have the `sizes`, or else their own.

    `active` has, by the limit's position, the items [step, item] to include besides those that are near at the point.
    For `pinned`, see `taps.py`; for `curtailing`, `Controls`.
    """

    def __init__(
        self,
        problem: Problem,
        point: Point,
        block: Block,
        limits: list[Limit],
        active: dict[int, np.ndarray],
        sizes: SizeModel | None,
        pinned: np.ndarray,
        curtailing: np.ndarray,
    ) -> None:
        self.problem, self.sites = problem, point.operation.sites
        self.controls = controls = Controls(problem, point, block, curtailing)
        self.move = cp.Variable(controls.at_point.size)
        kinds = {index: SparseGridModel if index in controls.sparse else GridModel for index in block.grids}
        self.grids = {index: kind(problem, index, point.grids[index], controls) for index, kind in kinds.items()}
        self.sources: dict[int, GridModel | PlantModel | CalledModel] = {**self.grids}
        self.equations = [equation for grid in self.grids.values() for equation in grid.equations()]
        if block.is_core:
            self.sources[len(point.grids)] = plants = PlantModel(problem, point.operation, controls)
            self.equations.append(plants.stations)
            if has_calls(problem):
                calls = called_models(problem, point.operation, controls, [*self.grids.values(), plants])
                self.sources |= dict(enumerate(calls, len(self.sources)))

        self.balance = expression(self.equations, self.move) == 0
        self.active: dict[int, np.ndarray] = {}
        state = point.operation.state
        rows = [*self._active_rows(limits, active), *set_point_rows(problem, self.grids, state)]
        self.limits = ElasticLimits(rows, self.move)
        self.constraints = [self.balance, *self.limits.constraints, *self._curtailment(), *self._inverters()]
        self.constraints += tap_constraints(problem.network, controls, self.move, state, pinned)
        self.batteries: Batteries | None = None
        self.reserve_share: ReserveShare | None = None
        if isinstance(problem, Operating) and len(self.sites):
            p, q = (controls.value(self.move, name) for name in ("battery_mw", "battery_mvar"))
            offers = [controls.value(self.move, name) for name in CALLS if has_calls(problem)]
            self.batteries = Batteries(problem, point.operation, sizes, p, q, offers)
            self.reserve_share = in_markets(self.batteries, bool(sizes)) if problem.prices.markets else None
            self.constraints += self.batteries.constraints

    def cost(
        self, penalty: float, on_grid: np.ndarray, on_batteries: np.ndarray, power_value: np.ndarray
    ) -> cp.Expression:
        """Over the study, in EUR, up to a constant. The prices are of a MW of violation, of each one's losses, and of
        a MW more in each step and at each site."""
        # The grid's losses are all that is injected, so their change is linear in the move.
        cost = np.outer(on_grid, self.controls.injects.real.sum(axis=0)).ravel() @ self.move
        covered_mw = self.reserve_share.covered_mw if self.reserve_share else 0.0
        cost += running_cost(self.problem, self.controls, self.move, covered_mw) + penalty * self.limits.total
        if self.batteries is not None:
            cost += self.batteries.cost + self.batteries.wear
            converters, problem = self.batteries.converters, self.batteries.problem
            cost += on_batteries[self.batteries.step] @ converters.priced
            # Mvar that change their side seem to generate what they lose. That must gain nothing, or they would
            # change it in every move.
            upward_eur = problem.weight * problem.prices.up.max(axis=1)
            cost += np.maximum(upward_eur[:, None], power_value).ravel() @ (converters.priced - converters.loss)
            cost += SHORTFALL * penalty * self.batteries.shortfall
        return cost

    def _active_rows(self, limits: list[Limit], active: dict[int, np.ndarray]) -> list[ActiveRows]:
        rows = []
        for at, limit in enumerate(limits):
            if source := self.sources.get(limit.source):
                self.active[at] = chosen = active.get(at, False) | limit.near(limit.excess(source.values))
                chosen = chosen if limit.applies is None else chosen & limit.applies(source.values)
                rows += [ActiveRows(self.problem, limit, chosen, source)] if chosen.any() else []
        return rows

    def _curtailment(self) -> list[cp.Constraint]:
        if not len(nodes := self.controls.curtailable_nodes):
            return []
        curtailed_mw = self.controls.value(self.move, "curtailed_mw")
        return [curtailed_mw >= 0, curtailed_mw <= self.problem.curtailable_mw[:, nodes].ravel()]

    def _inverters(self) -> list[cp.Constraint]:
        """PV keeps its power factor at what is left of its output."""
        problem, controls = self.problem, self.controls
        if not len(controls.inverter_nodes):
            return []
        nodes = controls.inverter_nodes
        output_mw = problem.pv_mw[:, nodes].ravel()
        if len(controls.curtailable_nodes):
            # A node's units are curtailed in proportion to their output.
            share = output_mw / np.maximum(problem.curtailable_mw[:, nodes].ravel(), 1e-12)
            own = np.flatnonzero(np.tile(np.isin(controls.curtailable_nodes, nodes), problem.steps))
            output_mw = output_mw - cp.multiply(share, controls.value(self.move, "curtailed_mw")[own])
        reactive, most = controls.value(self.move, "pv_mvar"), problem.study.pv.mvar_per_mw * output_mw
        return [reactive <= most, -reactive <= most]


def loss_price(problem: Problem) -> np.ndarray:
    """[step]: what a MW of losses costs in the program, in EUR. A schedule pays for them as fuel."""
    stated = problem.prices.losses if isinstance(problem, Operating) else 0.0
    if isinstance(problem, Operating) and problem.study.losses_cost_energy_prices:
        # However cheap energy is, no operator wastes it, nor in place of downward reserve.
        stated = np.maximum(stated, problem.prices.down.max(axis=1) * (not problem.prices.markets))
    return problem.weight * (stated + TIE_BREAK * problem.typical_price)


def battery_loss_price(problem: Problem) -> np.ndarray:
    """[step]: the same for a battery's. One that trades buys its losses."""
    if isinstance(problem, Operating) and problem.trades:
        return trading_prices(problem)[1] + problem.weight * TIE_BREAK * problem.typical_price
    return loss_price(problem)


def no_burning_price(problem: Problem) -> np.ndarray:
    """[step]: the price of losses from which burning energy is no cheaper than downward reserve."""
    if not isinstance(problem, Operating):
        return np.zeros(problem.steps)
    return problem.weight * (problem.prices.down.max(axis=1) + TIE_BREAK * problem.typical_price)
