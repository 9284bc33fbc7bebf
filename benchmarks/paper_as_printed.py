"""The published model: one linearisation at the forecast, dense sensitivities per grid, lossless batteries, one solve.

As in the paper, plants are P and Q injections, each grid has a slack whose voltage is a decision, current magnitudes
are linear, and losses have no price. Reserve costs its absolute value, without which the problem has no meaning.
"""

import time
from dataclasses import dataclass
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from benchmarks.reference_case import Case, Reference, read_case
from benchmarks.reference_flow import Flow, injections_mva, jacobian, uncontrolled_flow, voltage_derivatives
from benchmarks.reference_grid import Grid, power_factor_branch, read_grid

NO_CURRENT = 1e-9


@dataclass(frozen=True)
class Linear:
    """A quantity at the forecast [hour, item], and its sensitivities [hour, item, input].

    The inputs are the nodes' P, the nodes' Q, and the voltages of the slack and of the substations' ports.
    """

    value: np.ndarray
    sensitivity: np.ndarray


def solve(folder: Path, candidates: list[int]) -> Reference:
    case = read_case(folder)
    began = time.perf_counter()
    problem, sizes, unit_eur = _problem(case, read_grid(case.net), candidates)
    problem.solve(cp.CLARABEL, direct_solve_method="qdldl")
    seconds = time.perf_counter() - began
    solved = problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
    energy_mwh, converter_mva = sizes.value if solved else np.full(sizes.shape, np.nan)
    return Reference(
        problem.status,
        float(problem.value * unit_eur) if solved else np.nan,
        float(np.dot(case.size_prices_eur, [energy_mwh.sum(), converter_mva.sum()])),
        pd.DataFrame({"bus": candidates, "energy_mwh": energy_mwh, "converter_mva": converter_mva}),
        seconds,
        seconds,
    )


def linearise(grid: Grid, flow: Flow) -> dict[str, Linear]:
    """Cut at the ports, the grids share no admittance, so one inverse gives each grid's own dense matrices."""
    nodes, size, voltage = len(grid.nodes), len(grid.admittance), flow.voltage_pu
    slacks = np.r_[grid.plants.node.iloc[0], nodes:size]
    if connected_components(grid.admittance != 0)[0] != len(slacks):
        raise ValueError("the paper's model needs each distribution grid to hang on one substation")
    power = jacobian(grid.admittance, voltage)
    held = np.r_[slacks, size + slacks]
    system = power.copy()
    system[:, held] = np.eye(2 * size)[held]
    inputs = np.eye(2 * size)[:, np.r_[:nodes, size : size + nodes]]
    # What is injected at a slack's own node moves no voltage, and only displaces that slack's power.
    moving = np.hstack([inputs * ~np.isin(np.arange(2 * size), held)[:, None], np.eye(2 * size)[:, size + slacks]])
    state = np.linalg.solve(system, moving[None])
    slack_power = power[:, held] @ state - np.pad(inputs[held], [(0, 0), (0, len(slacks))])
    slack_mva = np.hstack([flow.plants_mva[:, :1], flow.import_mva])

    # The paper has one current per branch: here the end that is loaded more at the forecast.
    both = np.einsum("ebn,hn->ehb", grid.loading, voltage)
    far = np.abs(both[1]) > np.abs(both[0])
    current, rows = np.where(far, both[1], both[0]), np.where(far[:, :, None], grid.loading[1], grid.loading[0])
    direction = current.conj() / np.maximum(np.abs(current), NO_CURRENT)
    return {
        "voltage_pu": Linear(np.abs(voltage[:, :nodes]), state[:, size : size + nodes]),
        "loading": Linear(np.abs(current), (direction[:, :, None] * rows @ voltage_derivatives(voltage)).real @ state),
        "slack_mw": Linear(slack_mva.real, slack_power[:, : len(slacks)]),
        "slack_mvar": Linear(slack_mva.imag, slack_power[:, len(slacks) :]),
    }


def _problem(case: Case, grid: Grid, candidates: list[int]) -> tuple[cp.Problem, cp.Variable, float]:
    """The problem, its sizes [MWh and MVA, candidate], and the euros in one unit of its objective."""
    if case.schedule is None:
        raise ValueError("the paper's model is linearised at schedule.parquet, which the folder lacks")
    forecast_mva = injections_mva(case, grid, case.schedule)
    flow = uncontrolled_flow(case, grid, forecast_mva)
    plants, stations, hours = grid.plants, grid.substations, len(forecast_mva)
    plant_mw, plant_mvar = (cp.Variable((hours, len(plants))) for _ in range(2))
    import_mw, import_mvar = (cp.Variable((hours, len(stations))) for _ in range(2))
    charge_mw, drawn_mvar, stored_mwh = (cp.Variable((hours, len(candidates))) for _ in range(3))
    slack_pu, sizes = cp.Variable((hours, 1 + len(stations))), cp.Variable((2, len(candidates)), nonneg=True)

    decisions = [plant_mw[:, 1:], import_mw, charge_mw, plant_mvar[:, 1:], import_mvar, drawn_mvar, slack_pu]
    gens, ports = grid.at_nodes(plants.node.iloc[1:]), grid.at_nodes(stations.node)
    placed = np.vstack([gens, -ports, -grid.at_nodes(grid.node_of_bus[candidates])]).T
    to_inputs = sp.block_diag([placed, placed, np.eye(1 + len(stations))]).toarray()
    surprise_mva = injections_mva(case, grid, case.realised) - forecast_mva
    offset_mva = surprise_mva - flow.plants_mva[:, 1:] @ gens + flow.import_mva @ ports
    slack_voltage = flow.voltage_pu[:, np.r_[plants.node.iloc[0], len(grid.nodes) : len(grid.admittance)]]
    offset = np.hstack([offset_mva.real, offset_mva.imag, -np.abs(slack_voltage)])
    stacked = cp.vec(cp.hstack([part for part in decisions if part.size]), order="C")
    linear = linearise(grid, flow)

    def model(name: str) -> cp.Expression:
        value, sensitivity = linear[name].value, linear[name].sensitivity
        matrix = sp.bsr_array((sensitivity @ to_inputs, np.arange(hours), np.arange(hours + 1))).tocsr()
        matrix.eliminate_zeros()
        return cp.reshape(matrix @ stacked, value.shape, order="C") + value + np.matvec(sensitivity, offset)

    # A variable, so that each dense row enters once for both of its limits.
    voltage_pu = cp.Variable((hours, len(grid.nodes)))
    every_hour = np.ones((hours, 1))
    constraints = [
        voltage_pu == model("voltage_pu"),
        *_within(voltage_pu, grid.nodes.min_vm_pu, grid.nodes.max_vm_pu),
        model("loading") <= 1,
        model("slack_mw") == cp.hstack([plant_mw[:, :1], import_mw]),
        model("slack_mvar") == cp.hstack([plant_mvar[:, :1], import_mvar]),
        *_plant_limits(plants, plant_mw, plant_mvar),
        _circle(charge_mw, drawn_mvar, every_hour @ sizes[1:]),
        stored_mwh[case.following] == stored_mwh + charge_mw,
        stored_mwh >= 0,
        stored_mwh <= every_hour @ sizes[:1],
    ]
    if len(stations):
        hv_pu, port_pu = voltage_pu @ ports.T, slack_pu[:, 1:]
        constraints += [hv_pu >= port_pu @ np.diag(stations.min_ratio), hv_pu <= port_pu @ np.diag(stations.max_ratio)]
        by_active_power = linear["slack_mw"].sensitivity[:, 1:, : len(grid.nodes)]
        expected_mw = flow.import_mva.real + np.matvec(by_active_power, surprise_mva.real)
        branch = power_factor_branch(grid, expected_mw)
        counted_mw = cp.multiply(branch, import_mw) + (branch == 0) * stations.dead_band_mw.to_numpy()
        constraints += _wedge(import_mvar, stations.tan_phi, counted_mw)

    deviation_mw = plant_mw - case.scheduled_mw[plants.index].to_numpy()
    up_eur, down_eur = (case.reserve_prices_eur(plants, direction) for direction in ("up", "down"))
    unit_eur = max(up_eur.mean(), 1.0)
    reserve = cp.maximum(cp.multiply(up_eur / unit_eur, deviation_mw), cp.multiply(-down_eur / unit_eur, deviation_mw))
    cost = cp.sum(reserve) + cp.sum(np.array(case.size_prices_eur) / unit_eur @ sizes)
    return cp.Problem(cp.Minimize(cost), constraints), sizes, unit_eur


def _plant_limits(plants: pd.DataFrame, p_mw: cp.Variable, q_mvar: cp.Variable) -> list[cp.Constraint]:
    limits = [
        *_within(p_mw, plants.min_p_mw, plants.max_p_mw),
        *_within(q_mvar, plants.min_q_mvar, plants.max_q_mvar),
        *_wedge(q_mvar, plants.max_q_per_p, p_mw),
    ]
    if (rated := np.flatnonzero(plants.sn_mva.notna())).size:
        rating_mva = cp.Constant(np.tile(plants.sn_mva.iloc[rated], (p_mw.shape[0], 1)))
        limits.append(_circle(p_mw[:, rated], q_mvar[:, rated], rating_mva))
    return limits


def _within(value: cp.Expression, low: pd.Series, high: pd.Series) -> list[cp.Constraint]:
    """Bounds on the columns of `value`; NaN is none."""
    return [
        sign * value[:, np.flatnonzero(bound.notna())] <= sign * np.tile(bound.dropna(), (value.shape[0], 1))
        for sign, bound in ((-1, low), (1, high))
        if bound.notna().any()
    ]


def _wedge(q_mvar: cp.Expression, slope: pd.Series, p_mw: cp.Expression) -> list[cp.Constraint]:
    """`abs(Q) <= slope * P` in the columns that have a slope."""
    known = np.flatnonzero(slope.notna())
    return [sign * q_mvar[:, known] <= p_mw[:, known] @ np.diag(slope.dropna()) for sign in (1, -1) if known.size]


def _circle(p_mw: cp.Expression, q_mvar: cp.Expression, radius_mva: cp.Expression) -> cp.Constraint:
    p, q, radius = (cp.vec(part, order="C") for part in (p_mw, q_mvar, radius_mva))
    return cp.SOC(radius, cp.vstack([p, q]), axis=0)
