"""The limits of the plants: output, ramp, reactive power and rating."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd

from ess_pipeline.model.limit import Limit, select
from ess_pipeline.model.problem import Problem

#: The limits on what plants make that no schedule may break; and the one that leaves a surplus to storage.
OUTPUT_KINDS, SURPLUS = ("plant output", "plant ramp"), "plant minimum output"


def plant_limits(problem: Problem) -> list[Limit]:
    network, priority = problem.network, problem.transmission_priority
    plants, count = network.plants, len(network.plants)
    reach_mva = np.fmin(plants.max_p_mw.abs(), network.parts[0].size_mva).to_numpy()

    def limit(kind: str, rows: list[tuple], margin: float, first: int = 0, cone: bool = False) -> Limit:
        """Each of `rows` is a factor on the plants' P + jQ, and an offset; NaN is no limit."""
        factor, offset = (np.concatenate([np.broadcast_to(row[at], count) for row in rows]) for at in (0, 1))
        at = np.flatnonzero(np.isfinite(factor) & np.isfinite(offset))
        plant = at % count
        rows_of = select(first + plant, 2 * count, factor[at])
        return Limit(
            kind=kind,
            source=len(network.parts),
            labels=plants.label.to_numpy()[plant],
            linear=rows_of * (not cone),
            norm=rows_of if cone else None,
            offset=offset[at],
            worth_mw=np.ones(len(at)),
            near=lambda excess: excess > -margin * np.maximum(reach_mva[plant], 0.05 * reach_mva.max()),
            priority=priority * (10 if kind in OUTPUT_KINDS else 1),
        )

    ratio, ramp = plants.max_q_per_p.to_numpy(), plants.ramp_mw_per_hour
    reactive = [(-1j, -plants.max_q_mvar), (1j, plants.min_q_mvar), (-1j - ratio, 0), (1j - ratio, 0)]
    reactive += _capability_lines(plants.capability_curve)
    # A stiff grid's limits are those of a connection, which storage can keep as it does a line's.
    exchange = [(1, -plants.max_p_mw.where(plants.stiff)), (-1, plants.min_p_mw.where(plants.stiff))]
    plants = plants.assign(min_p_mw=plants.min_p_mw.mask(plants.stiff), max_p_mw=plants.max_p_mw.mask(plants.stiff))
    # A surplus is shared in proportion to the lowest outputs, so that no plant goes under 0 and no DC line moves.
    yielding = (plants.min_p_mw > 1e-3 * plants.min_p_mw.clip(lower=0).sum()) & ~plants.converter
    lowest_mw, surplus = plants.min_p_mw[yielding], limit(SURPLUS, [(-1, plants.min_p_mw.where(yielding))], margin=1e9)
    return [
        limit("plant output", [(1, -plants.max_p_mw)], margin=1e9),
        # All its plants can give way at once, and that must still cost more than a surplus.
        replace(
            limit("plant output", [(-1, plants.min_p_mw.mask(yielding))], margin=1e9),
            priority=priority * max(10, 2 * count),
        ),
        replace(surplus, worth_mw=(lowest_mw.sum() / lowest_mw).to_numpy()),
        limit("grid exchange", exchange, margin=0.2),
        limit("plant ramp", [(1, -ramp), (-1, -ramp)], margin=1e9, first=count),
        limit("plant reactive power", reactive, margin=0.2),
        limit("plant rating", [(1, -plants.sn_mva)], margin=0.2, cone=True),
    ]


def _capability_lines(curves: pd.Series) -> list[tuple[np.ndarray, np.ndarray]]:
    """Q stays inside each segment's line, and within the curve's extremes. Where a curve has a dent, that is less."""
    rows: dict[int, list[tuple[complex, float]]] = {}
    for plant, text in enumerate(curves):
        if text:
            p_mw, *q_mvar = np.array(json.loads(text)).T
            for sign, bound in zip((-1, 1), q_mvar, strict=True):
                slopes = np.diff(sign * bound) / np.diff(p_mw)
                lines = [*zip(slopes, sign * bound[1:] - slopes * p_mw[1:], strict=True), (0, (sign * bound).max())]
                rows.setdefault(plant, []).extend((-1j * sign - slope, -offset) for slope, offset in lines)
    table = np.full((max(map(len, rows.values()), default=0), 2, len(curves)), np.nan, complex)
    for plant, own in rows.items():
        table[: len(own), :, plant] = own
    return [(factor, offset.real) for factor, offset in table]
