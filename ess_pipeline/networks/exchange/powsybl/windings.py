"""Its transformers, with their tap changers."""

import math

import numpy as np
import pandas as pd

from ess_pipeline.errors import Assumption
from ess_pipeline.networks.exchange.powsybl.model import SIDES, Model, Record
from ess_pipeline.networks.exchange.transformers import Tap, Winding, add_transformer
from ess_pipeline.networks.names import SOLVED

#: A table of ratios is a tap changer with even steps if none is further from those than this share of a step.
UNEVEN_STEPS = 0.1


def add_transformers(model: Model) -> None:
    for row in model.rows("2_windings_transformers"):
        _add_two_windings(model, row)
    for row in model.rows("3_windings_transformers"):
        _add_three_windings(model, row)


def _add_two_windings(model: Model, row: Record) -> None:
    """pypowsybl's ratio `rho` is at the first end, and its impedance at the second."""
    tap, side = _tap(model, row, "")
    # The winding without the tap keeps its rated turns.
    first_kv = row["rated_u1"] if side else row["rated_u2"] / row["rho"]
    second_kv = first_kv * row["rho"]
    rated_mva = math.nan if any(model.limits[row["id"], each] for each in SIDES) else row["rated_s"]
    ends = [model.end(row, at, rated_mva / row[f"rated_u{at}"]) for at in (1, 2)]
    z_pu, magnetising_mva = _at_present_tap(row, "", second_kv)
    first = Winding(ends[0], first_kv, -row["alpha"], z_pu, None if side else tap)
    second = Winding(ends[1], second_kv, _vector_group(model, row, 2), 0, tap if side else None)
    add_transformer(model.tables, row["name"], [first, second], magnetising_mva)


def _add_three_windings(model: Model, row: Record) -> None:
    """Each leg is such a transformer, whose second end is the star point."""
    windings, magnetising_mva, star_kv = [], 0j, row["rated_u0"]
    for at, name in enumerate(SIDES, 1):
        end = model.end(row, at, row[f"rated_s{at}"] / row[f"rated_u{at}"])
        z_pu, y_mva = _at_present_tap(row, at, star_kv)
        tap = _tap(model, row, name, sides=1)[0]
        shift_degree = _vector_group(model, row, at) - row[f"alpha{at}"]
        windings.append(Winding(end, star_kv / row[f"rho{at}"], shift_degree, z_pu, tap))
        magnetising_mva += y_mva
    add_transformer(model.tables, row["name"], windings, magnetising_mva)


def _vector_group(model: Model, row: Record, end: int) -> float:
    """By how much that end leads the first. Few tools solve with that shift, so the solved state tells."""
    buses = (model.tables.buses[model.index[row[f"bus_breaker_bus{at}_id"]]] for at in (1, end))
    first, own = (bus[SOLVED.va_degree] for bus in buses)
    lead = row["clock_degree"].get(1, 0) - row["clock_degree"].get(end, 0)
    return lead if math.cos(math.radians(own - first - lead)) > math.cos(math.radians(own - first)) else 0.0


def _tap(model: Model, row: Record, leg: str, sides: int = 2) -> tuple[Tap | None, int]:
    """And its winding, among the first `sides`: that whose turns it changes in even steps."""
    changer = next(iter(model.taps[row["id"], leg]), None)
    if not changer or not changer["oltc"] or changer["step_count"] < 2:
        return None, 0
    rho = pd.Series({step["position"]: step["rho"] for step in model.steps[row["id"], leg]})
    position = int(changer["solved_tap_position"] if pd.notna(changer["solved_tap_position"]) else changer["tap"])
    away = rho.index.to_numpy() - position
    changes = np.array([rho[position] / rho, rho / rho[position]])[:sides] - 1
    steps = changes @ away / (away @ away)
    misses = np.abs(changes - np.outer(steps, away)).max(axis=1)
    if misses[side := int(misses.argmin())] >= UNEVEN_STEPS * abs(steps[side]):
        if steps[side]:
            model.tables.notes.append(Assumption(f"transformer {row['name']} has uneven steps, so its tap stays."))
        return None, 0
    half_kv = np.nan_to_num(changer["target_deadband"]) / 2
    band_kv = (changer["target_v"] - half_kv, changer["target_v"] + half_kv) if changer["regulating"] else None
    watched, neutral = model.busbars[changer["regulating_bus_id"]], int((rho - 1).abs().idxmin())
    return Tap(position, changer["low_tap"], neutral, changer["high_tap"], steps[side], band_kv, watched), side


def _at_present_tap(row: Record, leg: int | str, kv: float) -> tuple[complex, complex]:
    """Its impedance and its magnetising admittance, in pu of 1 MVA at that voltage."""
    r, x, g, b = (row[f"{part}{leg}_at_current_tap"] for part in "rxgb")
    return complex(r, x) / kv**2, complex(g, b) * kv**2
