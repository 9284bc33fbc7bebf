"""Eliminating nodes from a grid's sparse equations leaves the same model."""

import numpy as np
import pandapower.networks as pn
import pytest
import scipy.sparse as sp
from pytest import approx
from two_buses import hours, make_case, posed

from ess_pipeline.grid.reduction import solve_in_pieces
from ess_pipeline.model import controls
from ess_pipeline.model.operation import site_table
from ess_pipeline.solver.loop import cold_start, solve
from ess_pipeline.solver.stopping import Goal


def test_pieces_that_share_columns_are_solved_as_one_matrix_is():
    random = np.random.default_rng(0)
    order = random.permutation(11)
    matrix = sp.block_diag([random.normal(size=(size, size)) for size in (3, 1, 5, 2)], "csr")[order][:, order]
    right = sp.csr_array(random.normal(size=(11, 20)) * (random.random((11, 20)) < 0.1))
    assert solve_in_pieces(matrix, right).toarray() == approx(np.linalg.solve(matrix.toarray(), right.toarray()))


@pytest.mark.parametrize("make", [pn.case30, pn.create_cigre_network_mv], ids=["mesh with plants", "feeders"])
def test_a_step_is_that_of_the_equations_of_every_node(make, monkeypatch):
    case = make_case(make(), hours(base=0.7), load_forecast=hours(base=0.6))
    problem, start = posed(case)
    start = start.with_sites(site_table(nodes := range(3, case.network.circuit.nodes, 2), nodes, 1.0, 0.5))
    kept_states, counts, steps = controls.kept_states, [], []

    def counted(circuit, controlled):
        counts.append((len(kept := kept_states(circuit, controlled)), (~circuit.given).sum()))
        return kept

    monkeypatch.setattr(controls, "_has_many_controls", lambda *_: True)
    for kept in (counted, lambda circuit, _: np.flatnonzero(~circuit.given)):
        monkeypatch.setattr(controls, "kept_states", kept)
        steps.append(solve(cold_start([problem], [start]), Goal.ONE_MOVE).attempts[0].operation)
    kept, free = np.sum(counts, axis=0)
    assert 0 < kept < free / 2
    assert np.abs(steps[1].state - start.state).max() > 1e-3
    assert steps[0].state == approx(steps[1].state, abs=1e-5)
    assert steps[0].battery_mva == approx(steps[1].battery_mva, abs=1e-3)
