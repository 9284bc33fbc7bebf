"""The cone program at one linearisation, in cvxpy and Clarabel."""

import warnings
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from ess_pipeline.grid.linearisation import Linearisation
from ess_pipeline.planning.batteries import Batteries
from ess_pipeline.planning.elastic import ElasticLimits, Watched, expression, pieces
from ess_pipeline.planning.grids import Controls, GridModel, PlantModel
from ess_pipeline.planning.guide import Guide
from ess_pipeline.planning.limits import Limit
from ess_pipeline.planning.problem import Operation, Problem

#: In hours of downward reserve the cost is flat in the losses. This share of the price breaks the tie toward less.
TIE_BREAK = 0.02
#: The limits are elastic, so a certificate of infeasibility could only be a numerical accident.
ALWAYS = {"direct_solve_method": "qdldl", "max_threads": 1, "tol_infeas_abs": 1e-20, "tol_infeas_rel": 1e-20}
TOLERANCES = {"tol_gap_rel": 1e-5, "tol_gap_abs": 1e-6, "tol_feas": 1e-7}
#: The objective is scaled so that a MW of violation costs no more than this.
HIGHEST_PENALTY = 1e3
#: Tried in turn until one ends `optimal`. The rows are in MW already, and equilibrating them slows large grids down.
SETTINGS: tuple[dict[str, float], ...] = (
    {"equilibrate_enable": False, "iterative_refinement_enable": False},
    {"equilibrate_enable": False, "iterative_refinement_enable": True},
    {"equilibrate_enable": True, "iterative_refinement_enable": True},
    {"equilibrate_enable": True, "static_regularization_constant": 1e-10, "max_step_fraction": 0.9},
)


class SolverFailure(Exception):
    """The cone solver gave no trustworthy answer. That says nothing about whether a plan exists."""


@dataclass(frozen=True)
class Step:
    """The cone program's solution, as its linear model predicts it."""

    operation: Operation
    #: By source, [hour, quantity].
    quantities: list[np.ndarray]
    #: [hour, site]: the batteries' losses in the model, which are more than the exact ones where it burns energy.
    battery_losses_mw: np.ndarray
    #: [hour]: what the step's length added to the cost, which is about what the step gained.
    length_eur: np.ndarray
    #: [hour, node]: what a MW (real) and a Mvar (imaginary) from a battery are worth, in EUR.
    values: np.ndarray
    #: [hour]: what a MW of battery losses costs. [hour, site]: what a stored MWh is worth.
    loss_price: np.ndarray
    stored_value: np.ndarray
    weights: list[np.ndarray]
    model: "ConvexModel"


def run_solver(program: cp.Problem) -> None:
    outcomes = []
    for settings in SETTINGS:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)  # The status is tested below.
                program.solve(cp.CLARABEL, warm_start=False, **ALWAYS, **TOLERANCES, **settings)
        except cp.SolverError:
            outcomes.append("numerical error")
            continue
        if program.status == cp.OPTIMAL:
            return
        outcomes.append(program.status)
    raise SolverFailure(f"the cone solver failed for numerical reasons ({', '.join(outcomes)})")


class ConvexModel:
    """The linear models at `points`, around `operation`, whose sites are the ones in play."""

    def __init__(self, problem: Problem, operation: Operation, points: list[Linearisation]) -> None:
        self.problem, self.operation = problem, operation
        self.controls = Controls(problem, operation, points)
        self.grids = [GridModel(problem, index, point, self.controls) for index, point in enumerate(points)]
        self.sources: list[GridModel | PlantModel] = [*self.grids, PlantModel(problem, operation, self.controls)]
        self.step = cp.Variable(self.controls.at_point.size)
        reserve_losses = 0.0 if problem.reserve is None else problem.reserve.loss_price
        self.loss_price = problem.weight * (reserve_losses + TIE_BREAK * problem.typical_price)

    def control(self, name: str) -> cp.Expression:
        places = self.controls.places(name)
        return self.step[places] + self.controls.at_point.ravel()[places]

    def solve(self, limits: list[Limit], guide: Guide) -> Step:
        problem, sites = self.problem, self.operation.sites
        watched = []
        for limit, chosen in zip(limits, guide.watched, strict=True):
            source = self.sources[limit.source]
            chosen = chosen if limit.applies is None else chosen & limit.applies(source.values)
            watched += [Watched(problem, limit, chosen, source)] if chosen.any() else []
        self.limits = ElasticLimits(watched, self.step)
        equations = [equation for grid in self.grids for equation in grid.equations()]
        self.balance = expression(equations, self.step) == 0
        constraints = [self.balance, *self.limits.constraints, *self._bounds()]
        cost = self._running_cost() + guide.penalty * self.limits.total

        self.batteries, proximal, self.battery_loss_price = None, None, self.loss_price
        if guide.damping is None and problem.reserve is not None:
            # With free losses, converters would be bought to burn energy in place of downward reserve.
            downward = problem.weight * (problem.reserve.down_price.max(axis=1) + TIE_BREAK * problem.typical_price)
            self.battery_loss_price = np.maximum(self.loss_price, downward)
        if len(sites):
            self.batteries = batteries = Batteries(
                problem, sites, self.control("battery_mw"), self.control("battery_mvar")
            )
            share = self.operation.battery_mva / np.maximum(
                sites.converter_mva.to_numpy() + 1e-9, np.abs(self.operation.battery_mva)
            )
            proximal = cp.multiply(guide.burn_price[:, sites.node].ravel(), batteries.above_tangent(share.ravel()))
            cost += batteries.cost + self.battery_loss_price[batteries.hour] @ batteries.loss + cp.sum(proximal)
            constraints += batteries.constraints

        self.scale = max(problem.typical_price * problem.weight.mean(), guide.penalty / HIGHEST_PENALTY)
        hessian = self._hessian(guide)
        objective = cost / self.scale + cp.quad_form(self.step, hessian / (2 * self.scale), assume_PSD=True)
        self.program = cp.Problem(cp.Minimize(objective), constraints)
        run_solver(self.program)

        self.limits.read_duals(self.scale)
        length = (self.step.value * (hessian @ self.step.value)).reshape(problem.hours, -1).sum(axis=1) / 2
        if proximal is not None:
            length += proximal.value.reshape(problem.hours, -1).sum(axis=1)
        return self._read(pieces(self.scale * self.balance.dual_value, equations), length)

    def _bounds(self) -> list[cp.Constraint]:
        problem, taps = self.problem, self.problem.network.taps
        bounds = {
            "tap": (np.tile(taps.lowest, problem.hours), np.tile(taps.highest, problem.hours)),
            "curtailed_mw": (0, problem.curtailable_mw[:, problem.pv_nodes].ravel()),
        }
        used = [(self.control(name), *ends) for name, ends in bounds.items() if len(self.controls.columns[name])]
        return [bound for value, low, high in used for bound in (value >= low, value <= high)]

    def _running_cost(self) -> cp.Expression:
        problem, reserve, plants = self.problem, self.problem.reserve, self.problem.network.plants
        output, weight = self.control("plant_mw"), np.repeat(problem.weight, len(plants))
        # The losses are all that is injected, so their change is linear in the step.
        cost = np.outer(self.loss_price, self.controls.injects.real.sum(axis=0)).ravel() @ self.step
        if reserve is not None:
            deviation = output - reserve.scheduled_mw.ravel()
            up, down = (
                cp.multiply(reserve.up_price.ravel(), deviation),
                cp.multiply(reserve.down_price.ravel(), deviation),
            )
            cost += (weight * problem.typical_price) @ cp.maximum(
                up / problem.typical_price, -down / problem.typical_price
            )
            if len(problem.pv_nodes):
                price = problem.study.costs.curtailment_eur_per_mwh
                cost += price * np.repeat(problem.weight, len(problem.pv_nodes)) @ self.control("curtailed_mw")
            return cost
        linear, square = (np.tile(plants[name], problem.hours) for name in ("cost_eur_per_mwh", "cost_eur_per_mw2h"))
        change = self.step[self.controls.places("plant_mw")]
        cost += weight * (linear + 2 * square * self.operation.plant_mva.real.ravel()) @ change
        cost += weight * square @ cp.square(change) if square.any() else 0
        for plant, (slopes, offsets) in enumerate(zip(plants.cost_slopes, plants.cost_offsets, strict=True)):
            if len(slopes):
                own = output[plant :: len(plants)]
                lines = [slope * own + offset for slope, offset in zip(slopes, offsets, strict=True)]
                cost += problem.weight @ cp.max(cp.vstack(lines), axis=0)
        return cost

    def _hessian(self, guide: Guide) -> sp.csc_array:
        problem, size = self.problem, self.step.size
        if guide.damping is None:
            return sp.csc_array((size, size))
        first = self.controls.width * np.arange(problem.hours)[:, None, None]
        damping, entries = guide.damping * problem.typical_price * problem.weight, []
        for index, grid in enumerate(self.grids):
            block = grid.curvature(guide.weights[index] if guide.weights else None, damping)
            block = (block + block.transpose(0, 2, 1)) / 2
            entries.append(
                [
                    array.ravel()
                    for array in np.broadcast_arrays(block, first + grid.inputs[:, None], first + grid.inputs)
                ]
            )
        data, rows, columns = (np.concatenate(arrays) for arrays in zip(*entries, strict=True))
        return sp.csc_array((data, (rows, columns)), shape=(size, size))

    def _read(self, duals: list[np.ndarray], length_eur: np.ndarray) -> Step:
        problem, network, batteries = self.problem, self.problem.network, self.batteries
        step = self.step.value.reshape(problem.hours, -1)
        chosen = {name: (self.controls.at_point + step)[:, at] for name, at in self.controls.columns.items()}
        state, values, weights = self.operation.state.copy(), np.zeros(problem.injection_mva.shape, complex), []
        for index, grid in enumerate(self.grids):
            part, local = grid.part, grid.state(step)
            if index:
                # The grid's own model holds the port's angle still.
                angle = network.circuit.nodes + part.port
                local[:, part.circuit.nodes : 2 * part.circuit.nodes] += (state - self.operation.state)[:, [angle]]
            own = np.concatenate([part.own_nodes, part.own_nodes, np.ones(part.circuit.taps, bool)])
            state[:, part.states[own]] = local[:, own]
            value, weight = grid.multipliers(self.limits.weights(index, grid.values.shape), duals[2 * index :][:2])
            values[:, part.nodes[part.own_nodes]] = value[:, part.own_nodes]
            weights.append(weight)

        quantities = [source.predict(step) for source in self.sources]
        sites, power = self.operation.sites, chosen["battery_mw"] + 1j * chosen["battery_mvar"]
        losses = stored_value = np.zeros(power.shape)
        if batteries is not None:
            sites = sites.assign(
                energy_mwh=batteries.energy.value.clip(0), converter_mva=batteries.rating.value.clip(0)
            )
            losses = batteries.loss.value.reshape(power.shape)
            stored_value = self.scale * batteries.storing.dual_value.reshape(power.shape)
        curtailed = chosen["curtailed_mw"].clip(0, problem.curtailable_mw[:, problem.pv_nodes])
        return Step(
            operation=Operation(state, quantities[-1][:, : len(network.plants)], power, curtailed, sites),
            quantities=quantities,
            battery_losses_mw=losses,
            length_eur=length_eur,
            values=values - self.loss_price[:, None],
            loss_price=self.battery_loss_price,
            stored_value=stored_value,
            weights=weights,
            model=self,
        )
