"""One block's subproblem: the model's program with the solver's own terms, solved and read."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import pandas as pd
import scipy.sparse as sp

from ess_pipeline.model.batteries import Batteries
from ess_pipeline.model.blocks import Block, nodes_of
from ess_pipeline.model.costs import least_cost_scale
from ess_pipeline.model.elastic import pieces
from ess_pipeline.model.limit import Limit
from ess_pipeline.model.point import Point
from ess_pipeline.model.problem import Problem, Sizing
from ess_pipeline.model.program import Program, loss_price, no_burning_price
from ess_pipeline.solver.cone_solver import OBJECTIVE_UNIT, run_solver
from ess_pipeline.solver.state import IterationState, Method
from ess_pipeline.solver.tuning import TUNING


class GridResult(NamedTuple):
    """In the grid's own numbering: [hour, state], [hour, node] and [hour, quantity]. See `step.Step`."""

    state: np.ndarray
    values: np.ndarray
    multipliers: np.ndarray


class SiteResults(NamedTuple):
    """Each [hour, site]."""

    power_mva: np.ndarray
    #: More than the exact losses where the model burns energy.
    losses_mw: np.ndarray
    #: In EUR: what a stored MWh is worth, and a MWh and an MVA more of the battery.
    stored_value: np.ndarray
    energy_value: np.ndarray
    converter_value: np.ndarray


@dataclass(frozen=True)
class Piece:
    """A block's share of a `step.Step`. The dicts hold its own parts, sources and limits."""

    grids: dict[int, GridResult]
    at_start: dict[int, np.ndarray]
    quantities: dict[int, np.ndarray]
    active: dict[int, np.ndarray]
    sites: pd.DataFrame
    batteries: SiteResults
    relief: pd.DataFrame
    #: [hour, node]
    curtailed_mw: pd.DataFrame
    pv_mvar: pd.DataFrame
    #: [hour, port, 3]: the values that it chose on its border.
    border: np.ndarray
    proximal_eur: np.ndarray
    loss_price: np.ndarray


def solve_block(
    problem: Problem, point: Point, limits: list[Limit], state: IterationState, surplus: np.ndarray, block: Block
) -> Piece:
    """`surplus` [hour] marks where waste must gain nothing: see `model.surplus`."""
    sites = point.operation.sites
    own = point.operation.with_sites(sites[sites.node.isin(nodes_of(problem.network, block.grids))])
    return Subproblem(problem, replace(point, operation=own), limits, state, surplus, block).solve()


class Subproblem:
    def __init__(
        self,
        problem: Problem,
        point: Point,
        limits: list[Limit],
        state: IterationState,
        surplus: np.ndarray,
        block: Block,
    ) -> None:
        self.problem, self.start, self.state, self.border = problem, point.operation, state, block.border
        self.program = Program(problem, point, block, limits, state.active)
        self.grid_loss_price = loss_price(problem) + state.penalty * problem.transmission_priority * surplus
        self.battery_loss_price = self.grid_loss_price
        if state.method is Method.LINEAR:
            # With free losses, converters would be bought to burn energy in place of downward reserve.
            self.battery_loss_price = np.maximum(self.grid_loss_price, no_burning_price(problem))
        #: The EUR in one unit of the objective.
        self.scale = max(problem.typical_price * problem.weight.mean(), state.penalty / TUNING.highest_scaled_penalty)
        self.scale /= OBJECTIVE_UNIT

    def solve(self) -> Piece:
        whole_cost = least_cost_scale(self.problem, self.start) / self.scale
        run_solver(cp.Problem(cp.Minimize(self.objective()), self.program.constraints), whole_cost)
        return self.read()

    def objective(self) -> cp.Expression:
        """In units of `scale`."""
        program, scale = self.program, self.scale
        cost = program.cost(self.state.penalty, self.grid_loss_price, self.battery_loss_price)
        self.hessian = self._hessian()
        objective = cp.quad_form(program.step, self.hessian / (2 * scale), assume_PSD=True)
        if program.batteries is not None:
            self.burning = self._burning(program.batteries)
            cost += cp.sum(self.burning)
        objective = cost / scale + objective
        if len(self.border.nodes):
            paid, self.strayed = self._border_cost()
            objective += paid / scale + cp.sum_squares(self.strayed)
        return objective

    def _proximal_eur(self) -> np.ndarray:
        step = self.program.step.value
        proximal_eur = self._by_hour(step * (self.hessian @ step)) / 2
        if self.program.batteries is not None:
            proximal_eur += self._by_hour(self.burning.value)
        if len(self.border.nodes):
            proximal_eur += self.scale * self._by_hour(self.strayed.value**2)
        return proximal_eur

    def _by_hour(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(self.problem.hours, -1).sum(axis=1)

    def _burning(self, batteries: Batteries) -> cp.Expression:
        """In EUR: each hour's and site's loss above its tangent at the start, at the burn price."""
        sites, power = self.start.sites, self.start.battery_mva
        share = power / np.maximum(sites.converter_mva.to_numpy() + 1e-9, np.abs(power))
        return cp.multiply(self.state.burn_price[:, sites.node].ravel(), batteries.above_tangent(share.ravel()))

    def _border_cost(self) -> tuple[cp.Expression, cp.Expression]:
        """ADMM's augmented Lagrangian: its price term in EUR, and terms whose squares are its scaled penalty."""
        border, controls = self.border, self.program.controls
        places = (controls.width * np.arange(controls.hours)[:, None, None] + controls.border).ravel()
        away = self.program.step[places] + controls.at_point.ravel()[places] - border.centre.ravel()
        return border.price.ravel() @ away, cp.multiply(np.sqrt(border.penalty.ravel() / (2 * self.scale)), away)

    def _hessian(self) -> sp.csc_array:
        """The convex part of the Lagrangian's, and the proximal term's."""
        problem, state, size = self.problem, self.state, self.program.step.size
        if state.method is Method.LINEAR:
            return sp.csc_array((size, size))
        proximal_weight = state.proximal_weight * problem.typical_price * problem.weight
        hessian = sp.csr_array((size, size))
        for index, grid in self.program.grids.items():
            multipliers = state.multipliers[index] * ~state.unreliable_duals[:, None] if state.multipliers else None
            hessian += grid.curvature(multipliers, proximal_weight)
        if (batteries := self.program.batteries) is not None and not batteries.has_cells.all():
            # Without cells a site's P is only its small loss. Leaving that out halves its share of a dense block.
            curved = np.ones(size)
            curved[self.program.controls.places("battery_mw")] = batteries.has_cells[batteries.site]
            hessian = sp.diags_array(curved) @ hessian @ sp.diags_array(curved)
        return hessian.tocsc()

    def read(self) -> Piece:
        """Once it is solved."""
        problem, program, controls = self.problem, self.program, self.program.controls
        program.limits.read_duals(self.scale)
        step = program.step.value.reshape(problem.hours, -1)
        chosen = controls.at_point + step
        power = chosen[:, controls.columns["battery_mw"]] + 1j * chosen[:, controls.columns["battery_mvar"]]
        sites, batteries = self._read_batteries(power)
        curtailed = chosen[:, controls.columns["curtailed_mw"]].clip(
            0, problem.curtailable_mw[:, controls.curtailable_nodes]
        )
        relief = pd.DataFrame(dtype=float)
        if isinstance(problem, Sizing):
            by_site = controls.by_site(power)
            for grid in program.grids.values():
                by_site = grid.completed(by_site)
            relief = program.limits.relief(by_site).set_axis(sites.node, axis=1)
        return Piece(
            grids=self._read_grids(step),
            at_start={index: source.values for index, source in program.sources.items()},
            quantities={index: source.predict(step) for index, source in program.sources.items()},
            active=program.active,
            sites=sites,
            batteries=batteries,
            relief=relief,
            curtailed_mw=pd.DataFrame(curtailed, columns=controls.curtailable_nodes),
            pv_mvar=pd.DataFrame(chosen[:, controls.columns["pv_mvar"]], columns=controls.inverter_nodes),
            border=chosen[:, controls.border],
            proximal_eur=self._proximal_eur(),
            loss_price=self.battery_loss_price,
        )

    def _read_grids(self, step: np.ndarray) -> dict[int, GridResult]:
        program, results = self.program, {}
        duals = pieces(self.scale * program.balance.dual_value, program.equations)
        for at, (index, grid) in enumerate(program.grids.items()):
            of_limits = program.limits.weights(index, grid.values.shape)
            values, multipliers = grid.multipliers(of_limits, duals[2 * at : 2 * at + 2])
            results[index] = GridResult(grid.state(step), values - self.grid_loss_price[:, None], multipliers)
        return results

    def _read_batteries(self, power: np.ndarray) -> tuple[pd.DataFrame, SiteResults]:
        batteries, sites = self.program.batteries, self.start.sites
        if batteries is None:
            return sites, SiteResults(power, *np.zeros((4, *power.shape)))
        sites = sites.assign(energy_mwh=batteries.energy.value.clip(0), converter_mva=batteries.rating.value.clip(0))
        duals = [self.scale * dual for dual in (batteries.storing.dual_value, *batteries.size_values().T)]
        return sites, SiteResults(power, *(each.reshape(power.shape) for each in (batteries.loss.value, *duals)))
