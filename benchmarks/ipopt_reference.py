"""The whole siting problem as one non-linear program in IPOPT: exact AC, exact battery losses, every limit."""

import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
import pandas as pd
import scipy.sparse as sp

from benchmarks.mapped_nlp import mapped_nlp
from benchmarks.reference_case import Case, Reference, read_case
from benchmarks.reference_flow import Flow, injections_mva, uncontrolled_flow
from benchmarks.reference_grid import Grid, power_factor_branch, read_grid

MAX_SOLVES = 30
BINDING_MVAR = 1e-3
START_SIZE = 1.0
"""MVA and MWh at every candidate."""
SMALLEST_MVA = 1e-4
"""The loss formula divides by the rating. An empty candidate keeps this much, which costs a few euros."""
# Each size couples all hours. MUMPS factorises that faster in the AMD ordering (0) than in the one it picks itself.
COLD: dict[str, Any] = {"print_level": 0, "sb": "yes", "mu_strategy": "monotone", "tol": 1e-5, "mumps_pivot_order": 0}
WARM: dict[str, Any] = COLD | {
    "warm_start_init_point": "yes",
    "mu_init": 1e-4,
    **{f"warm_start_{name}": 1e-6 for name in ("bound_push", "slack_bound_push", "mult_bound_push")},
}
SIZES = ("energy_mwh", "converter_mva")


@dataclass(frozen=True)
class Block:
    """A kind of variable. Bounds and price broadcast to the start: [hour, item], or [1, candidate] for a size."""

    start: np.ndarray
    low: Any = -np.inf
    high: Any = np.inf
    price_eur: Any = 0.0


@dataclass(frozen=True)
class Solution:
    status: str
    values: dict[str, np.ndarray]
    total_cost_eur: float
    finished: list[float]
    """The clock at the end of each solve."""


def solve(folder: Path, candidates: list[int]) -> Reference:
    case = read_case(folder)
    began = time.perf_counter()
    solution = optimise(case, candidates)
    sizes = pd.DataFrame({"bus": candidates, **{name: solution.values[name][0] for name in SIZES}})
    storage_cost_eur = float(sizes[list(SIZES)].sum() @ case.size_prices_eur)
    first, last = solution.finished[0] - began, solution.finished[-1] - began
    solves = len(solution.finished)
    return Reference(solution.status, solution.total_cost_eur, storage_cost_eur, sizes, last, first, solves)


def optimise(case: Case, candidates: list[int]) -> Solution:
    """Solve with each hour's branch of the power-factor limit fixed, then again wherever another branch is looser."""
    grid = read_grid(case.net)
    injected_mva = injections_mva(case, grid, case.realised)
    start = uncontrolled_flow(case, grid, injected_mva)
    scheduled_mw = case.scheduled_mw[grid.plants.index].to_numpy()
    blocks = _variables(case, grid, start, scheduled_mw, len(candidates))
    places = _places(blocks)
    hourly = {name: np.broadcast_to(at, (len(injected_mva), at.shape[1])) for name, at in places.items()}
    hourly["next_stored_mwh"] = places["stored_mwh"][case.following]
    hour, lower = _hour(case, grid, candidates, {name: at.shape[1] for name, at in hourly.items()})

    price_eur = _flat(blocks, "price_eur")
    # One unit of the objective is about one MW of reserve in one hour.
    unit_eur = max(blocks["up_mw"].price_eur.mean(), 1.0)
    problem, options = mapped_nlp(hour, np.hstack(list(hourly.values())), price_eur / unit_eur)
    options |= {"print_time": False, "no_nlp_grad": True, "calc_lam_p": False}
    bounds = {"lbx": _flat(blocks, "low"), "ubx": _flat(blocks, "high"), "lbg": np.tile(lower, len(injected_mva))}
    solver, guess = ca.nlpsol("cold", "ipopt", problem, options | {"ipopt": COLD}), {"x0": _flat(blocks, "start")}
    branch, finished, status = power_factor_branch(grid, start.import_mva.real), [], "branches_unsettled"
    for attempt in range(MAX_SOLVES):
        if attempt == 1:
            solver = ca.nlpsol("warm", "ipopt", problem, options | {"ipopt": WARM})
        parameters = np.hstack([injected_mva.real, injected_mva.imag, scheduled_mw, branch])
        result = solver(p=parameters.ravel(), ubg=0, **bounds, **guess)
        finished.append(time.perf_counter())
        x = result["x"].full().ravel()
        values = {name: x[at] for name, at in places.items()}
        if solver.stats()["return_status"] != "Solve_Succeeded":
            status = solver.stats()["return_status"]
            break
        branch, settled = _next_branch(grid, branch, values["import_mw"], values["import_mvar"])
        if settled:
            status = "optimal"
            break
        guess = {"x0": x, "lam_x0": result["lam_x"], "lam_g0": result["lam_g"]}
    return Solution(status, values, float(price_eur @ x + _constant_cost_eur(case, injected_mva)), finished)


def _loss_price_eur(case: Case) -> np.ndarray:
    return (case.balance.losses_eur_per_mwh * case.balance.repeats).to_numpy()


def _constant_cost_eur(case: Case, injected_mva: np.ndarray) -> float:
    """Losses are the plants' output, plus the other injections, less what is stored. This is the part that is given."""
    return float(_loss_price_eur(case) @ (injected_mva.real.sum(axis=1) - case.balance.scheduled_losses_mw))


def _variables(case: Case, grid: Grid, flow: Flow, scheduled_mw: np.ndarray, sites: int) -> dict[str, Block]:
    nodes, plants, stations = grid.nodes, grid.plants, grid.substations
    voltage, output = flow.voltage_pu[:, : len(nodes)], flow.plants_mva
    swing_rad = np.where(nodes.index == plants.node.iloc[0], 0, np.inf)
    idle, size = np.zeros((len(voltage), sites)), np.full((1, sites), START_SIZE)
    loss_price_eur = _loss_price_eur(case)
    stored_price_eur = loss_price_eur - loss_price_eur[np.argsort(case.following)]
    energy_eur, converter_eur = case.size_prices_eur
    return {
        "voltage_pu": Block(np.abs(voltage), nodes.min_vm_pu.fillna(0), nodes.max_vm_pu.fillna(np.inf)),
        "angle_rad": Block(np.angle(voltage), nodes.angle_rad - swing_rad, nodes.angle_rad + swing_rad),
        "ratio": Block(flow.ratio, stations.min_ratio, stations.max_ratio),
        "import_mw": Block(flow.import_mva.real),
        "import_mvar": Block(flow.import_mva.imag),
        "plant_mw": Block(
            output.real, plants.min_p_mw.fillna(-np.inf), plants.max_p_mw.fillna(np.inf), loss_price_eur[:, None]
        ),
        "plant_mvar": Block(output.imag, plants.min_q_mvar.fillna(-np.inf), plants.max_q_mvar.fillna(np.inf)),
        "up_mw": Block((output.real - scheduled_mw).clip(0), 0, price_eur=case.reserve_prices_eur(plants, "up")),
        "down_mw": Block((scheduled_mw - output.real).clip(0), 0, price_eur=case.reserve_prices_eur(plants, "down")),
        "charge_mw": Block(idle),
        "drawn_mvar": Block(idle),
        "giving_mw": Block(idle, 0),
        "unsigned_mvar": Block(idle, 0),
        "stored_mwh": Block(idle + START_SIZE / 2, 0, price_eur=stored_price_eur[:, None]),
        "energy_mwh": Block(size, 0, price_eur=energy_eur),
        "converter_mva": Block(size, SMALLEST_MVA, price_eur=converter_eur),
    }


def _places(blocks: dict[str, Block]) -> dict[str, np.ndarray]:
    """Where each variable stands in the whole vector."""
    places, first = {}, 0
    for name, block in blocks.items():
        places[name] = first + np.arange(block.start.size).reshape(block.start.shape)
        first += block.start.size
    return places


def _flat(blocks: dict[str, Block], field: str) -> np.ndarray:
    return np.concatenate([np.broadcast_to(getattr(b, field), b.start.shape).ravel() for b in blocks.values()])


def _hour(case: Case, grid: Grid, candidates: list[int], counts: dict[str, int]) -> tuple[ca.Function, np.ndarray]:
    """One hour's constraints, all at most zero, and their lower bounds: zero for the equations."""
    x = {name: ca.SX.sym(name, count) for name, count in counts.items()}
    given = [ca.SX.sym("given", counts[like]) for like in ("voltage_pu", "voltage_pu", "plant_mw", "ratio")]
    injected_mw, injected_mvar, scheduled_mw, branch = given
    nodes, plants, stations = len(grid.nodes), grid.plants, grid.substations

    def at(where: pd.Series) -> ca.DM:
        return _sparse(grid.at_nodes(where).T)

    hv_side = at(stations.node).T
    magnitude = ca.vertcat(x["voltage_pu"], hv_side @ x["voltage_pu"] / x["ratio"])
    angle = ca.vertcat(x["angle_rad"], hv_side @ x["angle_rad"])
    real, imaginary = magnitude * ca.cos(angle), magnitude * ca.sin(angle)

    def currents(admittance: np.ndarray) -> tuple[ca.SX, ca.SX]:
        g, b = _sparse(admittance.real), _sparse(admittance.imag)
        return g @ real - b @ imaginary, b @ real + g @ imaginary

    in_phase, quadrature = currents(grid.admittance)
    p_mw, q_mvar = real * in_phase + imaginary * quadrature, imaginary * in_phase - real * quadrature
    eta, rating_mva = case.study.storage.round_trip_efficiency**0.5, x["converter_mva"]
    charge_mw, drawn_mvar = x["charge_mw"], x["drawn_mvar"]
    squared_per_rating_mva = (charge_mw**2 + drawn_mvar**2) / rating_mva
    per_mvar = min(case.study.storage.reactive_loss_percent / 100, 1 - eta)
    taking_mw = charge_mw - per_mvar * x["unsigned_mvar"] + x["giving_mw"]
    sites = at(grid.node_of_bus[candidates])
    supplied_mw = injected_mw + at(plants.node) @ x["plant_mw"] - sites @ charge_mw - hv_side.T @ x["import_mw"]
    supplied_mvar = (
        injected_mvar + at(plants.node) @ x["plant_mvar"] - sites @ drawn_mvar - hv_side.T @ x["import_mvar"]
    )
    equations = ca.vertcat(
        p_mw - ca.vertcat(supplied_mw, x["import_mw"]),
        q_mvar - ca.vertcat(supplied_mvar, x["import_mvar"]),
        x["plant_mw"] - scheduled_mw - x["up_mw"] + x["down_mw"],
        x["next_stored_mwh"] - x["stored_mwh"] - eta * taking_mw + x["giving_mw"] / eta,
    )

    # Between the HV bus and the port, the ideal tap divides the current by its ratio.
    tap = _sparse(np.eye(len(grid.admittance))[grid.ends.ravel()]) @ ca.vertcat(ca.DM.ones(nodes), x["ratio"])
    in_phase, quadrature = currents(np.concatenate(grid.loading))
    counted_mw = branch * x["import_mw"] + (1 - branch**2) * stations.dead_band_mw.to_numpy()
    limits = ca.vertcat(
        (in_phase**2 + quadrature**2) / tap**2 - 1,
        squared_per_rating_mva - rating_mva,
        -taking_mw,
        *(sign * drawn_mvar - x["unsigned_mvar"] for sign in (1, -1)),
        x["stored_mwh"] - x["energy_mwh"],
        _at_most(x["plant_mw"] ** 2 + x["plant_mvar"] ** 2, plants.sn_mva**2, 1),
        *(_at_most(sign * x["plant_mvar"], plants.max_q_per_p, x["plant_mw"]) for sign in (1, -1)),
        *(_at_most(sign * x["import_mvar"], stations.tan_phi, counted_mw) for sign in (1, -1)),
    )
    function = ca.Function("hour", [ca.vertcat(*x.values()), ca.vertcat(*given)], [ca.vertcat(equations, limits)])
    return function, np.r_[np.zeros(equations.numel()), np.full(limits.numel(), -np.inf)]


def _at_most(value: ca.SX, factor: pd.Series, of: ca.SX | float) -> ca.SX:
    """`value - factor * of`, for the items that have a factor, scaled down where the factor is large."""
    known = factor.fillna(0).to_numpy()
    return _sparse(np.diag(1 / known.clip(1))[factor.notna()]) @ (value - ca.DM(known) * of)


def _sparse(matrix: np.ndarray) -> ca.DM:
    return ca.DM(sp.csc_matrix(matrix))


def _next_branch(
    grid: Grid, branch: np.ndarray, import_mw: np.ndarray, import_mvar: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Every branch lies inside the true limit, so a change can only help, and only where the old branch binds."""
    tan_phi, dead_band_mw = grid.substations[["tan_phi", "dead_band_mw"]].to_numpy().T
    allowed_mvar = tan_phi * np.where(branch == 0, dead_band_mw, branch * import_mw)
    binds = np.abs(import_mvar) > allowed_mvar - BINDING_MVAR
    gains = tan_phi * np.maximum(np.abs(import_mw), dead_band_mw) > allowed_mvar + BINDING_MVAR
    return power_factor_branch(grid, import_mw), not (binds & gains).any()
