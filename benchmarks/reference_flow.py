"""A dense Newton power flow over all hours at once, so that no reference is slowed by its starting point."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from benchmarks.reference_case import Case
from benchmarks.reference_grid import Grid

MISMATCH_MVA = 1e-7
MAX_ITERATIONS = 20


@dataclass(frozen=True)
class Flow:
    voltage_pu: np.ndarray
    """[hour, node + port], complex."""
    ratio: np.ndarray
    """[hour, substation]"""
    plants_mva: np.ndarray
    """[hour, plant]"""
    import_mva: np.ndarray
    """[hour, substation]"""


def injections_mva(case: Case, grid: Grid, setpoints: pd.DataFrame) -> np.ndarray:
    """[hour, node]: all but the plants and batteries."""
    total = np.tile(grid.nodes.constant_mva.to_numpy(), (len(case.balance), 1))
    for element, sign in (("load", -1), ("sgen", 1)):
        table = case.net[element]
        live = table[table.in_service & table.bus.isin(grid.node_of_bus.index)]
        if len(live):
            p_mw, q_mvar = (setpoints[element][name][live.index].to_numpy() for name in ("p_mw", "q_mvar"))
            total += sign * (p_mw + 1j * q_mvar) @ grid.at_nodes(grid.node_of_bus[live.bus])
    return total


def uncontrolled_flow(case: Case, grid: Grid, injected_mva: np.ndarray) -> Flow:
    """The plants' outputs and voltages and the taps stay as scheduled, and the slack takes the rest."""
    count, plants = len(grid.nodes), grid.plants.node.to_numpy()
    held_pu, ratio = _scheduled_controls(case, grid)
    through_taps = grid.at_nodes(grid.substations.node) / ratio[:, :, None]
    spread = np.concatenate([np.broadcast_to(np.eye(count), (len(ratio), count, count)), through_taps], axis=1)
    admittance = spread.swapaxes(1, 2) @ grid.admittance @ spread
    wanted_mva = injected_mva + case.scheduled_mw[grid.plants.index].to_numpy() @ grid.at_nodes(plants)

    state = np.tile(np.r_[grid.nodes.angle_rad, np.ones(count)], (len(ratio), 1))
    state[:, count + plants] = held_pu
    free = np.setdiff1d(range(2 * count), [plants[0], *(count + plants)])
    for _ in range(MAX_ITERATIONS):
        voltage = state[:, count:] * np.exp(1j * state[:, :count])
        power = power_mva(admittance, voltage)
        mismatch = np.hstack([(power - wanted_mva).real, (power - wanted_mva).imag])[:, free]
        if np.abs(mismatch).max() < MISMATCH_MVA:
            voltage = np.matvec(spread, voltage)
            import_mva = power_mva(grid.admittance, voltage)[:, count:]
            return Flow(voltage, ratio, (power - injected_mva)[:, plants], import_mva)
        step = np.linalg.solve(jacobian(admittance, voltage)[:, free][:, :, free], mismatch[:, :, None])
        state[:, free] -= step[:, :, 0]
    raise RuntimeError("the power flow of the uncontrolled days does not converge")


def power_mva(admittance: np.ndarray, voltage_pu: np.ndarray) -> np.ndarray:
    return voltage_pu * np.matvec(admittance, voltage_pu).conj()


def voltage_derivatives(voltage_pu: np.ndarray) -> np.ndarray:
    """[hour, node, angles then magnitudes]"""
    diagonal = voltage_pu[:, :, None] * np.eye(voltage_pu.shape[1])
    return np.concatenate([1j * diagonal, diagonal / np.abs(voltage_pu)[:, :, None]], axis=2)


def jacobian(admittance: np.ndarray, voltage_pu: np.ndarray) -> np.ndarray:
    """[hour, P then Q, angles then magnitudes]"""
    moved, current = voltage_derivatives(voltage_pu), np.matvec(admittance, voltage_pu)
    power = moved * current.conj()[:, :, None] + voltage_pu[:, :, None] * (admittance @ moved).conj()
    return np.concatenate([power.real, power.imag], axis=1)


def _scheduled_controls(case: Case, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """The plants' voltages and the tap ratios: the schedule's where it is known, else the network's."""

    def scheduled(element: str, column: str, index: int) -> np.ndarray:
        if case.schedule is not None and (element, column, index) in case.schedule:
            return case.schedule[element, column, index].to_numpy()
        return np.full(len(case.balance), case.net[element].at[index, column], float)

    ratio = np.ones((len(case.balance), len(grid.substations)))
    for number, station in enumerate(grid.substations.itertuples()):
        if station.min_ratio < station.max_ratio:
            unit = case.net.trafo.loc[station.trafo]
            steps = scheduled("trafo", "tap_pos", station.trafo) - unit.tap_neutral
            ratio[:, number] += steps * unit.tap_step_percent / 100
    return np.column_stack([scheduled(element, "vm_pu", index) for element, index in grid.plants.index]), ratio
