"""What a set of set-points really does."""

from dataclasses import replace

import numpy as np

from ess_pipeline.grid.power_flow import power_flow
from ess_pipeline.grid.tap_changers import PowerFlow
from ess_pipeline.model.losses import loss_model
from ess_pipeline.model.operation import Operation
from ess_pipeline.model.problem import Problem


def in_ac(
    problem: Problem, wanted: Operation, solve: PowerFlow = power_flow, as_given: np.ndarray | bool = False
) -> tuple[Operation, np.ndarray]:
    """The power flow of `wanted`, and the steps that have one. The others keep the state that was expected.

    The tap changers take whole positions and follow their set-points, except in the steps that are `as_given`.
    """
    circuit, plants = problem.network.circuit, problem.network.plants
    slack, injection = plants.slack.to_numpy(), wanted.injection_mva(problem)
    np.add.at(injection.T, plants.node.to_numpy(), (wanted.plant_mva.real * ~slack).T)
    state, converged = problem.network.tap_changers.power_flow(solve, injection, wanted.state, as_given)
    state[~converged] = wanted.state[~converged]
    missing = circuit.leaving_mva(state) - injection
    # The slacks make up for what the last iteration left at the other nodes, which would else count as losses.
    left_mw = missing.real[:, ~circuit.slack].sum(axis=1) * converged / slack.sum()
    needed = missing[:, plants.node]
    output = np.where(slack, needed.real + left_mw[:, None], wanted.plant_mva.real)
    reactive = plants.q_offset_mvar.to_numpy() + plants.q_share.to_numpy() * needed.imag
    return replace(wanted, state=state, plant_mva=output + 1j * reactive), converged


def drawing(problem: Problem, wanted: Operation, drawn_mva: np.ndarray) -> Operation:
    """With batteries that draw those MW from their cells under the exact loss formula, and give those Mvar."""
    rating_mva = wanted.sites.converter_mva.to_numpy()
    power_mw = loss_model(problem.study.storage).power_mw(drawn_mva.real, drawn_mva.imag, rating_mva)
    return replace(wanted, battery_mva=power_mw + 1j * drawn_mva.imag)
