"""Capability curves, as a column of their units.

A unit's `capability_curve` is JSON text with a point `[p_mw, min_q_mvar, max_q_mvar]` for each output, or empty. So it
stays with the unit when grids are joined and when a plan is exported.
"""

import json

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.pypower.idx_gen import PC1, PC2, QC1MAX, QC1MIN, QC2MAX, QC2MIN

from ess_pipeline.errors import InputError, some
from ess_pipeline.networks.schema import CURVE_TABLE

POINT = ["p_mw", "q_min_mvar", "q_max_mvar"]


def take_curves(net: pp.pandapowerNet) -> None:
    """From pandapower's table of points, which then leaves the network."""
    points = pd.DataFrame(net.pop(CURVE_TABLE, None)).reindex(columns=["id_q_capability_curve", *POINT])
    points = points.apply(pd.to_numeric, errors="coerce").dropna()
    curves = {number: _as_text(own[POINT].to_numpy()) for number, own in points.groupby("id_q_capability_curve")}
    for name in ("gen", "sgen"):
        table = net[name]
        if (curved := table.reactive_capability_curve).any():
            table["capability_curve"] = table.id_q_capability_characteristic[curved].astype(float).map(curves)
            if len(lost := table.index[curved & table.capability_curve.isna() & table.in_service]):
                raise InputError(f"{name} {some(lost)}: reactive_capability_curve is set, but {CURVE_TABLE} has none.")
            table["reactive_capability_curve"] = False


def matpower_curves(gen: np.ndarray) -> list[str]:
    """By row of `mpc.gen`. MATPOWER has a curve where its two outputs differ."""
    if gen.shape[1] <= QC2MAX:
        return [""] * len(gen)
    points = gen[:, [[PC1, QC1MIN, QC1MAX], [PC2, QC2MIN, QC2MAX]]]
    return [_as_text(own) if own[0, 0] != own[1, 0] and np.isfinite(own).all() else "" for own in points]


def _as_text(points: np.ndarray) -> str:
    return json.dumps(points[np.unique(points[:, 0], return_index=True)[1]].tolist())
