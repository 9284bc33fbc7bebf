"""A transformer of two or three windings, as pandapower's.

Each winding is an ideal ratio between its bus and an inner point. The impedances lie between those points, in pu of
1 MVA, and are those of the file's tap position.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ess_pipeline.errors import Assumption
from ess_pipeline.networks.exchange.tables import End, Rating, Tables, lowest_mva, rating_columns
from ess_pipeline.networks.schema import UNRATED_MVA

#: A star's leg has at least this share of the largest one's reactance, since pandapower divides by it.
LEAST_LEG = 1e-5
#: Likewise for the share of the impedance that lies before the magnetising branch.
AT_AN_END = 1e-6


class Tap(NamedTuple):
    """An on-load tap changer. A `step` is a share of the winding's turns at its present `position`."""

    position: float
    lowest: int
    neutral: int
    highest: int
    step: float
    #: The band in which it holds a voltage, and the buses that have that voltage.
    band_kv: tuple[float, float] | None
    watched: set[int]


@dataclass(frozen=True)
class Winding:
    end: End
    #: The bus's voltage, and by how much it leads, when the inner point is at 1 pu.
    kv: float
    shift_degree: float
    z_pu: complex
    tap: Tap | None

    @property
    def neutral_kv(self) -> float:
        return self.kv * (1 + (self.tap.neutral - self.tap.position) * self.tap.step if self.tap else 1)


def add_transformer(
    tables: Tables, name: str, windings: list[Winding], magnetising_mva: complex, at_first: bool = False
) -> None:
    """Only one tap moves: the first that holds a voltage, else the first.

    The magnetising branch lies in the middle, as in ENTSO-E's solutions, unless it is `at_first` of two windings.
    """
    first, taps = windings[0], [each for each in windings if each.tap]
    moving = min(taps, key=lambda each: not (each.tap and each.tap.band_kv), default=None)
    if len(taps) > 1:
        tables.notes.append(Assumption(f"transformer {name} has several tap changers, of which only one moves."))
    ordered = sorted(windings, key=lambda each: -tables.kv(each.end.bus))
    sides = dict(zip(("hv", "lv") if len(windings) == 2 else ("hv", "mv", "lv"), ordered, strict=True))
    rated_kv = {side: each.neutral_kv if each is moving else each.kv for side, each in sides.items()}
    ratings = [_at(each.end.rating, rated_kv[side] / tables.kv(each.end.bus)) for side, each in sides.items()]
    columns: dict[str, Any] = {f"{side}_bus": each.end.bus for side, each in sides.items()}
    columns |= {f"vn_{side}_kv": kv for side, kv in rated_kv.items()}
    columns |= _two_windings(ordered, ratings) if len(windings) == 2 else _three_windings(ordered, ratings)

    if magnetising_mva.real < 0 or magnetising_mva.imag > 0:  # pandapower's is always inductive.
        at_bus_mva = magnetising_mva * (tables.kv(first.end.bus) / first.kv) ** 2
        tables.add_shunt(name, first.end.bus, at_bus_mva, first.end.is_connected)
        magnetising_mva = 0j
    base_mva = columns.get("sn_mva") or columns["sn_hv_mva"]
    columns |= {"pfe_kw": 1000 * magnetising_mva.real, "i0_percent": 100 * abs(magnetising_mva) / base_mva}
    if at_first:
        share = AT_AN_END if first is ordered[0] else 1 - AT_AN_END
        columns |= {"leakage_resistance_ratio_hv": share, "leakage_reactance_ratio_hv": share}

    # Without a range, so that none is assumed for it.
    side, tap = next(((side, each.tap) for side, each in sides.items() if each is moving), ("hv", None))
    tap = tap or Tap(0, 0, 0, 0, 0.01, None, set())
    held = next((own for own, each in reversed(sides.items()) if each.end.bus in tap.watched), None)
    if tap.band_kv and not held:
        tables.notes.append(Assumption(f"transformer {name} holds the voltage of a remote bus, so its tap stays."))
    moves = bool(held or not tap.band_kv)
    columns |= {
        "tap_changer_type": "Ratio",
        "tap_side": side,
        "tap_pos": tap.position,
        "tap_neutral": tap.neutral,
        "tap_min": tap.lowest if moves else tap.position,
        "tap_max": tap.highest if moves else tap.position,
        "tap_step_percent": 100 * tap.step * sides[side].kv / rated_kv[side],
    }
    table = "trafo" if len(windings) == 2 else "trafo3w"
    index = tables.add_branch(table, [each.end for each in ordered], name=name, **columns)
    if tap.band_kv and held:
        low, high = np.array(tap.band_kv) / tables.kv(sides[held].end.bus)
        control = {"element": table, "element_index": index, "side": held, "vm_lower_pu": low, "vm_upper_pu": high}
        tables.add("controller", object=control)


def _at(rating: Rating, voltage_pu: float) -> Rating:
    """pandapower rates a winding's current at the winding's voltage."""
    scale = voltage_pu if rating.rated_by == "current" else 1
    return Rating(rating.mva * scale, rating.emergency_mva * scale, rating.rated_by)


def _two_windings(windings: list[Winding], ratings: list[Rating]) -> dict[str, Any]:
    (high, low), mva = windings, np.nan_to_num(lowest_mva(ratings), nan=UNRATED_MVA)
    own = {"sn_mva": mva, "shift_degree": high.shift_degree - low.shift_degree}
    return own | _short_circuit("", (high.z_pu + low.z_pu) * mva) | rating_columns(ratings, [mva, mva])


def _three_windings(windings: list[Winding], ratings: list[Rating]) -> dict[str, Any]:
    mva = [each.mva if each.mva > 0 else UNRATED_MVA for each in ratings]
    least_pu = LEAST_LEG * max(abs(each.z_pu.imag) for each in windings)
    legs = [each.z_pu + 1j * least_pu * (abs(each.z_pu.imag) < least_pu / 2) for each in windings]
    columns = rating_columns(ratings, mva)
    for side, own, other in (("hv", 0, 1), ("mv", 1, 2), ("lv", 2, 0)):
        columns |= _short_circuit(f"_{side}", (legs[own] + legs[other]) * min(mva[own], mva[other]))
        columns[f"sn_{side}_mva"] = mva[own]
    shifts = [windings[0].shift_degree - each.shift_degree for each in windings]
    return columns | {"shift_mv_degree": shifts[1], "shift_lv_degree": shifts[2]}


def _short_circuit(pair: str, z_pu: complex) -> dict[str, float]:
    return {f"vk{pair}_percent": 100 * math.copysign(abs(z_pu), z_pu.imag), f"vkr{pair}_percent": 100 * z_pu.real}
