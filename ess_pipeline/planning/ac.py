"""What a set of set-points really does."""

from dataclasses import replace

import numpy as np

from ess_pipeline.grid.power_flow import power_flow
from ess_pipeline.planning.problem import Operation, Problem

MOST_HALVINGS = 10


def in_ac(problem: Problem, wanted: Operation, before: Operation) -> tuple[Operation, np.ndarray]:
    """The power flow of `wanted`, and the hours that have one. The others go only part of the way from `before`."""
    circuit, plants = problem.network.circuit, problem.network.plants
    slack, whole = plants.slack.to_numpy(), np.ones(problem.hours, bool)
    for _ in range(MOST_HALVINGS):
        injection = wanted.injection_mva(problem)
        np.add.at(injection.T, plants.node.to_numpy(), (wanted.plant_mva.real * ~slack).T)
        state, converged = power_flow(circuit, injection, wanted.state)
        if converged.all():
            break
        whole &= converged
        back = ~converged[:, None] / 2
        names = ("state", "plant_mva", "battery_mva", "curtailed_mw")
        halfway = {name: (1 - back) * getattr(wanted, name) + back * getattr(before, name) for name in names}
        wanted = replace(wanted, **halfway)
    state[~converged] = before.state[~converged]
    needed = (circuit.evaluate(state) @ circuit.incidence.T - injection)[:, plants.node]
    output = np.where(slack, needed.real, wanted.plant_mva.real)
    reactive = plants.q_offset_mvar.to_numpy() + plants.q_share.to_numpy() * needed.imag
    return replace(wanted, state=state, plant_mva=output + 1j * reactive), whole
