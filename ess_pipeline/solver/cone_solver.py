"""Running Clarabel, and trusting only an end within stated tolerances."""

import warnings

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

#: The limits are elastic, so a certificate of infeasibility could only be a numerical accident.
ALWAYS = {"direct_solve_method": "qdldl", "max_threads": 1, "tol_infeas_abs": 1e-20, "tol_infeas_rel": 1e-20}
#: What a step's MW of reserve counts in the objective. Clarabel's first point suits small prices, and saves a fifth of
#: its iterations with this.
OBJECTIVE_UNIT = 0.01
#: With gigawatts and empty sites in one program, the last digit of the residuals can stall. Such an end counts if the
#: cost is as exact as ever; cvxpy calls it `optimal_inaccurate`, which by default would mean residuals of 1e-4.
TOLERANCES = {"tol_feas": 1e-7, "reduced_tol_feas": 1e-6}
#: The duality gap, as a share of the cost: as asked for, and as accepted where the solver stalls.
GAP, STALLED_GAP = 1e-6, 1e-5
#: Tried in turn until one succeeds. The rows are in MW already, and equilibrating them slows large grids down.
SETTINGS: tuple[dict[str, float], ...] = (
    {"equilibrate_enable": False, "iterative_refinement_enable": False},
    {"equilibrate_enable": False, "iterative_refinement_enable": True},
    {"equilibrate_enable": True, "iterative_refinement_enable": True},
    {"equilibrate_enable": True, "static_regularization_constant": 1e-10, "max_step_fraction": 0.9},
    # A day that costs nothing and needs all of a battery has no one set of duals. This damps the moves, not the end.
    {"equilibrate_enable": False, "static_regularization_constant": 1e-4},
)


class SolverFailure(Exception):
    """The cone solver gave no trustworthy answer. That says nothing about whether a plan exists."""


def step_by_step(course: cp.Variable, steps: int) -> cp.Expression | float:
    """A term of next to no value that links each step's entries of `course`, one a site.

    Clarabel factorises the least linked variables first. Without it those are the stored energies, which leaves each
    day one dense block. With it, each step is done by itself first.
    """
    if (sites := course.size // steps) < 2:
        return 0.0
    return cp.quad_form(course, sp.kron(sp.eye_array(steps), np.full((sites, sites), 1e-14), "csc"), assume_PSD=True)


def run_solver(program: cp.Problem, cost: float = 0.0) -> None:
    """The objective is only a move's gain, which ends near 0, so a stalled gap is judged against `cost`."""
    outcomes = []
    cost = max(cost, OBJECTIVE_UNIT)
    # Clarabel's relative gap is of the objective, or of 1 if that is more.
    relative = STALLED_GAP * min(cost, 1)
    gaps = {"tol_gap_abs": GAP * cost, "reduced_tol_gap_abs": STALLED_GAP * cost}
    gaps |= {"tol_gap_rel": relative, "reduced_tol_gap_rel": relative}
    for settings in SETTINGS:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)  # The status is tested below.
                program.solve(cp.CLARABEL, warm_start=False, **ALWAYS, **TOLERANCES, **gaps, **settings)
        except cp.SolverError:
            outcomes.append("numerical error")
            continue
        if program.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return
        outcomes.append(program.status)
    raise SolverFailure(f"the cone solver failed for numerical reasons ({', '.join(outcomes)})")
