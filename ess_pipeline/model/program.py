"""One block's constraints and costs around one point, in cvxpy."""

import cvxpy as cp
import numpy as np

from ess_pipeline.model.batteries import Batteries
from ess_pipeline.model.blocks import Block
from ess_pipeline.model.controls import Controls
from ess_pipeline.model.elastic import ActiveRows, ElasticLimits, expression
from ess_pipeline.model.grids import GridModel, PlantModel, SparseGridModel
from ess_pipeline.model.limit import Limit
from ess_pipeline.model.point import Point
from ess_pipeline.model.problem import Operating, Problem
from ess_pipeline.model.running_cost import running_cost

#: In hours of downward reserve the cost is flat in the losses. This share of the price breaks the tie toward less.
TIE_BREAK = 0.02
#: A MWh that is not held back costs as much as this many MW of violation, so a day that cannot do both breaks a limit.
SHORTFALL = 3


class Program:
    """The decisions are `step`, the change of every hour's controls, and the batteries' own. The point's sites are
    those in play.

    `active` has, by the limit's position, the items [hour, item] to include besides those that are near at the point.
    """

    def __init__(
        self, problem: Problem, point: Point, block: Block, limits: list[Limit], active: dict[int, np.ndarray]
    ) -> None:
        self.problem, self.sites = problem, point.operation.sites
        self.controls = controls = Controls(problem, point, block)
        self.step = cp.Variable(controls.at_point.size)
        kinds = {index: SparseGridModel if index in controls.sparse else GridModel for index in block.grids}
        self.grids = {index: kind(problem, index, point.grids[index], controls) for index, kind in kinds.items()}
        self.sources: dict[int, GridModel | PlantModel] = {**self.grids}
        self.equations = [equation for grid in self.grids.values() for equation in grid.equations()]
        if block.is_core:
            self.sources[len(point.grids)] = plants = PlantModel(problem, point.operation, controls)
            self.equations.append(plants.stations)

        self.balance = expression(self.equations, self.step) == 0
        self.active: dict[int, np.ndarray] = {}
        self.limits = self._elastic(limits, active)
        self.constraints = [self.balance, *self.limits.constraints, *self._bounds(), *self._inverters()]
        self.batteries: Batteries | None = None
        if len(self.sites):
            p, q = (controls.value(self.step, name) for name in ("battery_mw", "battery_mvar"))
            self.batteries = Batteries(problem, self.sites, p, q)
            self.constraints += self.batteries.constraints

    def cost(self, penalty: float, grid_loss_price: np.ndarray, battery_loss_price: np.ndarray) -> cp.Expression:
        """Over the batteries' life, in EUR, up to a constant. The prices are of a MW of violation, and of losses."""
        # The grid's losses are all that is injected, so their change is linear in the step.
        cost = np.outer(grid_loss_price, self.controls.injects.real.sum(axis=0)).ravel() @ self.step
        cost += running_cost(self.problem, self.controls, self.step) + penalty * self.limits.total
        if self.batteries is not None:
            cost += self.batteries.cost + battery_loss_price[self.batteries.hour] @ self.batteries.loss
            cost += SHORTFALL * penalty * self.batteries.shortfall
        return cost

    def _elastic(self, limits: list[Limit], active: dict[int, np.ndarray]) -> ElasticLimits:
        rows = []
        for at, limit in enumerate(limits):
            if source := self.sources.get(limit.source):
                self.active[at] = chosen = active.get(at, False) | limit.near(limit.excess(source.values))
                chosen = chosen if limit.applies is None else chosen & limit.applies(source.values)
                rows += [ActiveRows(self.problem, limit, chosen, source)] if chosen.any() else []
        return ElasticLimits(rows, self.step)

    def _bounds(self) -> list[cp.Constraint]:
        problem, taps = self.problem, self.problem.network.taps.iloc[self.controls.taps]
        bounds = {
            "tap": (np.tile(taps.lowest, problem.hours), np.tile(taps.highest, problem.hours)),
            "curtailed_mw": (0, problem.curtailable_mw[:, self.controls.curtailable_nodes].ravel()),
        }
        constraints = []
        for name, (low, high) in bounds.items():
            if len(self.controls.columns[name]):
                value = self.controls.value(self.step, name)
                constraints += [value >= low, value <= high]
        return constraints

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
            own = np.flatnonzero(np.tile(np.isin(controls.curtailable_nodes, nodes), problem.hours))
            output_mw = output_mw - cp.multiply(share, controls.value(self.step, "curtailed_mw")[own])
        reactive, most = controls.value(self.step, "pv_mvar"), problem.study.pv.mvar_per_mw * output_mw
        return [reactive <= most, -reactive <= most]


def loss_price(problem: Problem) -> np.ndarray:
    """[hour]: what a MW of losses costs in the program, in EUR. A schedule pays for them as fuel."""
    stated = problem.reserve.loss_price if isinstance(problem, Operating) else 0.0
    return problem.weight * (stated + TIE_BREAK * problem.typical_price)


def no_burning_price(problem: Problem) -> np.ndarray:
    """[hour]: the price of losses from which burning energy is no cheaper than downward reserve."""
    if not isinstance(problem, Operating):
        return np.zeros(problem.hours)
    return problem.weight * (problem.reserve.down_price.max(axis=1) + TIE_BREAK * problem.typical_price)
