"""The parts of a MATPOWER case that pandapower's converter does not read."""

import numpy as np
import pandas as pd
from pandapower.pypower.idx_brch import ANGMAX, ANGMIN, RATE_A, RATE_B, RATE_C
from pandapower.pypower.idx_gen import GEN_STATUS, PMAX, PMIN, RAMP_AGC, RAMP_Q

from ess_pipeline.errors import Assumption, some
from ess_pipeline.networks.mat_file import Case
from ess_pipeline.networks.schema import NO_RATING_MVA

READ_FIELDS = ("version", "baseMVA", "bus", "gen", "branch", "gencost", "dcline")
#: Fields with constraints or costs that MATPOWER's own optimal power flow would keep.
BINDING_FIELDS = ("A", "N", "reserves", "if", "softlims", "user_constraints")
DCLINE_COLUMNS = (
    *("from_bus", "to_bus", "in_service", "p_mw", "", "", "", "vm_from_pu", "vm_to_pu", "", "max_p_mw"),
    *("min_q_from_mvar", "max_q_from_mvar", "min_q_to_mvar", "max_q_to_mvar", "loss_mw", "loss_percent"),
)


def left_out(case: Case) -> list[str]:
    """Sentences on the fields and columns that hold something and are not used."""
    gen, branch = case["gen"], case["branch"]
    assert gen is not None and branch is not None
    notes: list[str] = []
    if unread := [name for name, value in case.items() if name not in READ_FIELDS and (value is None or value.size)]:
        note = f"these fields were left out: {some(unread, 12)}."
        notes.append(Assumption(note) if any(name.split(".")[0] in BINDING_FIELDS for name in unread) else note)
    unused = {
        "the ramp rates are left out; plants.<name>.ramp_mw_per_hour sets one": gen[:, RAMP_AGC : RAMP_Q + 1].any(
            axis=1
        ),
        "the dispatchable load's power factor is not held": (gen[:, PMIN] < 0) & (gen[:, PMAX] == 0),
    }
    for what, rows in unused.items():
        if len(running := np.flatnonzero(rows & (gen[:, GEN_STATUS] > 0))):
            notes.append(f"{some(f'G{row + 1}' for row in running)}: {what}.")
    if branch[:, RATE_C].any():
        notes.append("rateC is left out: rateA is the rating, and rateB that after an outage.")
    return notes


def emergency_loading(branch: np.ndarray) -> np.ndarray:
    """rateB in % of rateA; NaN where either is none."""
    ratings = branch[:, [RATE_A, RATE_B]]
    normal, emergency = np.where((ratings > 0) & (ratings < NO_RATING_MVA), ratings, np.nan).T
    return 100 * emergency / normal


def angle_limits(branch: np.ndarray) -> np.ndarray:
    """[branch, 2], in degrees. MATPOWER means no limit by a full turn, or by two zeros."""
    if branch.shape[1] <= ANGMAX:
        return np.full((len(branch), 2), np.nan)
    limits = branch[:, [ANGMIN, ANGMAX]]
    return np.where((np.abs(limits) < 360) & limits.any(axis=1, keepdims=True), limits, np.nan)


def dc_lines(dcline: np.ndarray) -> pd.DataFrame:
    """pandapower's table. MATPOWER gives the power at the from-end, and pandapower that at the end which sends."""
    table = pd.DataFrame({name: dcline[:, at] for at, name in enumerate(DCLINE_COLUMNS) if name})
    table = table.where(np.isfinite(table))
    backward = table.p_mw <= 0
    loss_mw = table.loss_mw + table.loss_percent * table.p_mw
    return table.assign(
        name=None,
        from_bus=table.from_bus - 1,
        to_bus=table.to_bus - 1,
        in_service=table.in_service != 0,
        p_mw=table.p_mw - loss_mw * backward,
        loss_mw=loss_mw,
        loss_percent=0.0,
    )
