"""Faults of a MATPOWER case, in MATPOWER's terms: rows count from 1."""

import numpy as np
from pandapower.pypower.idx_brch import BR_R, BR_STATUS, BR_X, F_BUS, RATE_A, T_BUS, TAP
from pandapower.pypower.idx_bus import BASE_KV, BUS_I, BUS_TYPE, REF
from pandapower.pypower.idx_gen import GEN_BUS, GEN_STATUS, PMAX, PMIN, QMAX, QMIN, VG

from ess_pipeline.errors import InputError, some
from ess_pipeline.networks.mat_file import Case
from ess_pipeline.networks.size_limits import MAX_BUSES, MAX_INDEX

WIDTHS = {"bus": 13, "gen": 10, "branch": 11}
DCLINE_WIDTH = 17
# Limits may be infinite or missing; these columns may not.
NEEDED = {"bus": [0, 1, 2, 3, 4, 5, 8, 9], "gen": [0, 1, 2, 5, 7], "branch": [0, 1, 2, 3, 4, 8, 9, 10]}


def checked_matrices(case: Case) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """The power base, and copies of the bus, gen and branch matrices."""
    problems, matrices = [], []
    base = case.get("baseMVA")
    base_mva = float(base.item()) if base is not None and base.size == 1 else np.nan
    if not 0 < base_mva < np.inf:
        problems.append("mpc.baseMVA is missing, or not a positive number.")
    for name, width in WIDTHS.items():
        matrix = case.get(name)
        if matrix is None or not matrix.size:
            problems.append(f"mpc.{name} is missing or empty.")
        elif matrix.shape[1] < width:
            problems.append(f"mpc.{name} has {matrix.shape[1]} columns and needs {width}.")
        elif name == "bus" and len(matrix) > MAX_BUSES:
            problems.append(f"the network has {len(matrix):,} buses; the limit is {MAX_BUSES:,}.")
        else:
            matrices.append(matrix[:, :width].copy())
    if (dc := case.get("dcline")) is not None and dc[:, 2:3].any() and dc.shape[1] < DCLINE_WIDTH:
        problems.append(f"mpc.dcline has {dc.shape[1]} columns and needs {DCLINE_WIDTH}.")
    if problems := problems or _row_faults(*matrices):
        raise InputError(*problems)
    return base_mva, matrices[0], matrices[1], matrices[2]


def _row_faults(bus: np.ndarray, gen: np.ndarray, branch: np.ndarray) -> list[str]:
    numbers = bus[:, BUS_I]
    repeated = np.ones(len(bus), dtype=bool)
    repeated[np.unique(numbers, return_index=True)[1]] = False
    running, closed = gen[:, GEN_STATUS] > 0, branch[:, BR_STATUS] != 0
    faults = [
        *(
            (name, ~np.isfinite(matrix[:, NEEDED[name]]).all(axis=1), "a value is NaN or infinite")
            for name, matrix in zip(WIDTHS, (bus, gen, branch), strict=True)
        ),
        ("bus", (numbers < 1) | (numbers > MAX_INDEX) | (numbers % 1 > 0), f"bus numbers run from 1 to {MAX_INDEX:,}"),
        ("bus", repeated, "the bus number is used more than once"),
        ("bus", ~np.isin(bus[:, BUS_TYPE], (1, 2, 3, 4)), "the type is none of 1, 2, 3 and 4"),
        ("bus", bus[:, BASE_KV] < 0, "baseKV is negative"),
        ("gen", ~np.isin(gen[:, GEN_BUS], numbers), "its bus is not in mpc.bus"),
        ("gen", running & (gen[:, VG] <= 0), "Vg must be above zero"),
        ("gen", running & (gen[:, PMIN] > gen[:, PMAX]), "Pmin is above Pmax"),
        ("gen", running & (gen[:, QMIN] > gen[:, QMAX]), "Qmin is above Qmax"),
        ("branch", ~np.isin(branch[:, [F_BUS, T_BUS]], numbers).all(axis=1), "an end is not in mpc.bus"),
        ("branch", closed & (branch[:, BR_R] == 0) & (branch[:, BR_X] == 0), "r and x are both zero"),
        ("branch", (branch[:, [RATE_A, TAP]] < 0).any(axis=1), "rateA or the ratio is negative"),
    ]
    problems = [
        f"mpc.{name} row {some(np.flatnonzero(rows) + 1)}: {cause}." for name, rows, cause in faults if rows.any()
    ]
    if not np.isin(gen[running, GEN_BUS], numbers[bus[:, BUS_TYPE] == REF]).any():
        problems.append("mpc.bus: no reference bus (type 3) has a generator in service.")
    return problems
