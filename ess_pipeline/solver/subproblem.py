"""One cone program: a block of each problem, with the solver's own terms, solved and read."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import pandas as pd
import scipy.sparse as sp

from ess_pipeline.model.batteries import Batteries
from ess_pipeline.model.blocks import Block, nodes_of
from ess_pipeline.model.calls import CALLS
from ess_pipeline.model.costs import least_cost_scale
from ess_pipeline.model.elastic import pieces
from ess_pipeline.model.limit import Limit
from ess_pipeline.model.operation import SIZES
from ess_pipeline.model.point import Point
from ess_pipeline.model.problem import Problem
from ess_pipeline.model.program import TIE_BREAK, Program, battery_loss_price, loss_price, no_burning_price
from ess_pipeline.model.sizes import SizeModel, Sizing
from ess_pipeline.model.surplus import is_unavoidable, surplus_mw
from ess_pipeline.solver.branches import on_branches
from ess_pipeline.solver.cone_solver import OBJECTIVE_UNIT, run_solver, step_by_step
from ess_pipeline.solver.state import IterationState, Method
from ess_pipeline.solver.tuning import TUNING


class GridResult(NamedTuple):
    """In the grid's own numbering: [step, state], [step, node], [step, quantity] and [step, call, node].

    See `move.Move`.
    """

    state: np.ndarray
    values: np.ndarray
    multipliers: np.ndarray
    call_values: np.ndarray


class SiteResults(NamedTuple):
    """Each [step, site]."""

    power_mva: np.ndarray
    stored_mwh: np.ndarray
    #: More than the exact losses where the model burns energy.
    losses_mw: np.ndarray
    #: In EUR: what a stored MWh is worth, and a MWh and an MVA more of the battery.
    stored_value: np.ndarray
    energy_value: np.ndarray
    converter_value: np.ndarray
    #: See `Operation`.
    up_mw: np.ndarray
    down_mw: np.ndarray
    balancing_mw: np.ndarray
    balancing_mwh: np.ndarray

    @property
    def size_values(self) -> np.ndarray:
        """[step, site, 2]: of a MWh and an MVA."""
        return np.dstack([self.energy_value, self.converter_value])


@dataclass(frozen=True)
class Piece:
    """A block's share of a `move.Move`. The dicts hold its own parts, sources and limits."""

    grids: dict[int, GridResult]
    at_start: dict[int, np.ndarray]
    quantities: dict[int, np.ndarray]
    active: dict[int, np.ndarray]
    sites: pd.DataFrame
    batteries: SiteResults
    relief: pd.DataFrame
    #: [step, node]
    curtailed_mw: pd.DataFrame
    pv_mvar: pd.DataFrame
    #: [step, port, 3]: the values that it chose on its border.
    border: np.ndarray
    proximal_eur: np.ndarray
    loss_price: np.ndarray
    grid_loss_price: np.ndarray


@dataclass(frozen=True)
class Start:
    """A problem, with where its next move begins and how that is steered."""

    problem: Problem
    point: Point
    state: IterationState
    limits: list[Limit]


def solve_blocks(
    starts: list[Start], blocks: list[Block], sizing: Sizing | None, sites: pd.DataFrame
) -> tuple[list[Piece], np.ndarray]:
    """A piece for each problem, and the sizes [stage, site, 2] that they share. Without `sizing`, each has its own."""
    sizes = SizeModel(sizing, sites) if sizing and len(sites) else None
    parts = [Subproblem(start, block, sizes) for start, block in zip(starts, blocks, strict=True)]
    scale = max(part.scale for part in parts)
    objective = sum(part.objective(scale) for part in parts)
    constraints = [constraint for part in parts for constraint in part.program.constraints]
    batteries = [part.program.batteries for part in parts if part.program.batteries]
    for intact in (each for each in batteries if not each.problem.standby):
        constraints += [tie for outage in batteries if outage.problem.standby for tie in intact.ready_for(outage)]
    whole_eur = sum(least_cost_scale(part.problem, part.start) for part in parts)
    if sizes:
        objective, constraints = objective + sizes.cost / scale, constraints + sizes.constraints
        whole_eur = max(whole_eur, sites[SIZES].sum().to_numpy() @ sizes.unit_eur)
    run_solver(cp.Problem(cp.Minimize(objective), constraints), whole_eur / scale)
    return [part.read() for part in parts], sizes.value() if sizes else np.zeros((sizing.stages if sizing else 1, 0, 2))


class Subproblem:
    def __init__(self, start: Start, block: Block, sizes: SizeModel | None) -> None:
        problem, state, whole = start.problem, start.state, start.point.operation
        own = whole.with_sites(whole.sites[whole.sites.node.isin(nodes_of(problem.network, block.grids))])
        self.problem, self.start, self.state, self.border = problem, own, state, block.border
        self.is_sized = bool(sizes)
        self.burning: cp.Expression | None = None
        #: [step]: the EUR that a unit of the proximal weight puts on a MW of losses.
        self.proximal_price = problem.typical_price * problem.weight
        point, curtailing = replace(start.point, operation=own), state.curtailing.max(axis=0)
        limits = on_branches(start.limits, state)
        self.program = Program(problem, point, block, limits, state.active, sizes, state.pinned, curtailing)
        # Where a limit must break anyway, waste must gain nothing: see `model.surplus`.
        left_mw = surplus_mw(problem, whole)
        surplus = is_unavoidable(problem, whole, left_mw, sizes.most_mwh if sizes else None)
        penalty = state.penalty * problem.transmission_priority * problem.urgency
        self.grid_loss_price = loss_price(problem) + penalty * surplus
        self.battery_loss_price = battery_loss_price(problem) + penalty * surplus
        #: [step, site]
        self.burn_price = state.burn_price[:, own.sites.node]
        if sizes:
            # Nor may waste in the grid or in converters stand in for the battery that would take a surplus.
            battery_eur = sizes.unit_eur @ [problem.step_hours, 1]
            waste_eur = battery_eur * ((left_mw > 0) & ~surplus)
            self.grid_loss_price = self.grid_loss_price + waste_eur
            if state.method is Method.AC:
                self.burn_price = np.maximum(self.burn_price, waste_eur[:, None])
            more_eur = (TUNING.proximal_in_batteries * battery_eur - self.proximal_price).clip(0)
            self.proximal_price = self.proximal_price + more_eur
            self.battery_loss_price = self.battery_loss_price + TIE_BREAK * more_eur
        if state.method is Method.LINEAR:
            # With free losses, converters would be bought to burn energy in place of downward reserve.
            self.battery_loss_price = np.maximum(self.grid_loss_price, no_burning_price(problem))
        #: The EUR in one unit of the objective, as this part would have it.
        self.scale = max(problem.typical_price * problem.weight.mean(), state.penalty / TUNING.highest_scaled_penalty)
        self.scale /= OBJECTIVE_UNIT

    def objective(self, scale: float) -> cp.Expression:
        """In units of `scale` EUR, which all parts of a cone program share."""
        program, self.scale = self.program, scale
        power_value = self.state.power_value[:, self.start.sites.node]
        cost = program.cost(self.state.penalty, self.grid_loss_price, self.battery_loss_price, power_value)
        self.hessian = self._hessian()
        objective = cp.quad_form(program.move, self.hessian / (2 * scale), assume_PSD=True)
        if program.batteries is not None and self.burn_price.any():
            self.burning = self._burning(program.batteries)
            cost += cp.sum(self.burning)
        objective = cost / scale + objective
        for course in program.batteries.courses if program.batteries else ():
            objective += step_by_step(course, self.problem.steps)
        if len(self.border.nodes):
            paid, self.strayed = self._border_cost()
            objective += paid / scale + cp.sum_squares(self.strayed)
        return objective

    def _proximal_eur(self) -> np.ndarray:
        move = self.program.move.value
        proximal_eur = self._by_step(move * (self.hessian @ move)) / 2
        if self.burning is not None:
            proximal_eur += self._by_step(np.abs(self.burning.value))
        if len(self.border.nodes):
            proximal_eur += self.scale * self._by_step(self.strayed.value**2)
        return proximal_eur

    def _by_step(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(self.problem.steps, -1).sum(axis=1)

    def _burning(self, batteries: Batteries) -> cp.Expression:
        """In EUR: each step's and site's loss above its tangent at the start, at the burn price."""
        return cp.multiply(self.burn_price.ravel(), batteries.above_tangent())

    def _border_cost(self) -> tuple[cp.Expression, cp.Expression]:
        """ADMM's augmented Lagrangian: its price term in EUR, and terms whose squares are its scaled penalty."""
        border, controls = self.border, self.program.controls
        places = (controls.width * np.arange(controls.steps)[:, None, None] + controls.border).ravel()
        away = self.program.move[places] + controls.at_point.ravel()[places] - border.centre.ravel()
        return border.price.ravel() @ away, cp.multiply(np.sqrt(border.penalty.ravel() / (2 * self.scale)), away)

    def _hessian(self) -> sp.csc_array:
        """The convex part of the Lagrangian's, and the proximal term's."""
        state, size = self.state, self.program.move.size
        if state.method is Method.LINEAR:
            return sp.csc_array((size, size))
        proximal_weight = state.proximal_weight * self.proximal_price
        hessian = sp.csr_array((size, size))
        for index, grid in self.program.grids.items():
            multipliers = state.multipliers[index] * ~state.unreliable_duals[:, None] if state.multipliers else None
            hessian += grid.curvature(multipliers, proximal_weight)
        controls = self.program.controls
        for offer in (each for each in CALLS if each in controls.columns):
            on_offers = np.zeros(controls.at_point.shape)
            on_offers[:, controls.columns[offer]] = TUNING.offer_curvature * proximal_weight[:, None]
            hessian += sp.diags_array(on_offers.ravel() / self.problem.network.parts[0].size_mva)
        if (batteries := self.program.batteries) is not None and not batteries.has_cells.all():
            # Without cells a site's P is only its small loss. Leaving that out halves its share of a dense block.
            curved = np.ones(size)
            curved[controls.places("battery_mw")] = batteries.has_cells[batteries.site]
            hessian = sp.diags_array(curved) @ hessian @ sp.diags_array(curved)
        return hessian.tocsc()

    def read(self) -> Piece:
        """Once it is solved."""
        problem, program, controls = self.problem, self.program, self.program.controls
        program.limits.read_duals(self.scale)
        move = program.move.value.reshape(problem.steps, -1)
        chosen = controls.at_point + move
        power = chosen[:, controls.columns["battery_mw"]] + 1j * chosen[:, controls.columns["battery_mvar"]]
        sites, batteries = self._read_batteries(power)
        curtailed = chosen[:, controls.columns["curtailed_mw"]].clip(
            0, problem.curtailable_mw[:, controls.curtailable_nodes]
        )
        relief = pd.DataFrame(dtype=float)
        if self.is_sized:
            by_site = controls.by_site(power)
            for grid in program.grids.values():
                by_site = grid.completed(by_site)
            relief = program.limits.relief(by_site).set_axis(sites.bus, axis=1)
        return Piece(
            grids=self._read_grids(move),
            at_start={index: source.values for index, source in program.sources.items()},
            quantities={index: source.predict(move) for index, source in program.sources.items()},
            active=program.active,
            sites=sites,
            batteries=batteries,
            relief=relief,
            curtailed_mw=pd.DataFrame(curtailed, columns=controls.curtailable_nodes),
            pv_mvar=pd.DataFrame(chosen[:, controls.columns["pv_mvar"]], columns=controls.inverter_nodes),
            border=chosen[:, controls.border],
            proximal_eur=self._proximal_eur(),
            loss_price=self.battery_loss_price,
            grid_loss_price=self.grid_loss_price,
        )

    def _read_grids(self, move: np.ndarray) -> dict[int, GridResult]:
        program, results = self.program, {}
        duals = pieces(self.scale * program.balance.dual_value, program.equations)
        for at, (index, grid) in enumerate(program.grids.items()):
            sources = [each for each in program.sources if each % (len(self.problem.network.parts) + 1) == index]
            own, *in_calls = (program.limits.weights(each, grid.values.shape) for each in sources)
            values, multipliers = grid.multipliers(sum(in_calls, own), own_duals := duals[2 * at : 2 * at + 2])
            call_values = np.zeros((self.problem.steps, len(in_calls), values.shape[1]))
            for call, weights in enumerate(in_calls if self.is_sized else []):
                call_values[:, call] = grid.multipliers(weights, [0 * each for each in own_duals])[0].real
            values -= self.grid_loss_price[:, None]
            results[index] = GridResult(grid.state(move), values, multipliers, call_values)
        return results

    def _read_batteries(self, power: np.ndarray) -> tuple[pd.DataFrame, SiteResults]:
        batteries, sites = self.program.batteries, self.start.sites
        if batteries is None:
            return sites, SiteResults(power, *np.zeros((9, *power.shape)))
        sites = sites.assign(energy_mwh=batteries.energy.value.clip(0), converter_mva=batteries.rating.value.clip(0))
        duals = [self.scale * dual for dual in (batteries.storing.dual_value, *batteries.size_values().T)]
        none, share = np.zeros((2, power.size)), self.program.reserve_share
        offers = [each.value.clip(0) for each in batteries.offers] or none
        flat = batteries.stored_mwh(), batteries.loss.value, *duals, *offers, *(share.solved() if share else none)
        return sites, SiteResults(power, *(each.reshape(power.shape) for each in flat))
