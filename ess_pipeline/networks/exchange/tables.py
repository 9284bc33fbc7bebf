"""pandapower's tables, filled an element at a time from what the exchange formats have in common."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from ess_pipeline.errors import some
from ess_pipeline.networks.assemble import STIFF_PU
from ess_pipeline.networks.names import EMERGENCY, NEGATIVE_LOAD, SOLVED, label
from ess_pipeline.networks.schema import NO_RATING_MVA, ONE_LEVEL, SWITCHED_TABLES

UNKNOWN = complex(math.nan, math.nan)


class Rating(NamedTuple):
    """In MVA at the bus's nominal voltage. NaN is none."""

    mva: float = math.nan
    emergency_mva: float = math.nan
    rated_by: str = "current"


@dataclass(frozen=True)
class End:
    bus: int
    rating: Rating
    is_connected: bool = True


def rating_columns(ratings: list[Rating], normal_mva: list[float]) -> dict[str, Any]:
    """Of a branch whose ends have those `ratings`, and whose loading at each is a share of `normal_mva`."""
    rated = [(each, mva) for each, mva in zip(ratings, normal_mva, strict=True) if each.mva > 0]
    shares = [(each.emergency_mva if each.emergency_mva > 0 else each.mva) / mva for each, mva in rated]
    return {
        "rated_by": min((each.rated_by for each, _ in rated), default="current"),
        EMERGENCY: 100 * min(shares) if any(each.emergency_mva > 0 for each, _ in rated) else math.nan,
    }


def lowest_mva(ratings: list[Rating]) -> float:
    return min((each.mva for each in ratings if each.mva > 0), default=math.nan)


class Tables:
    """Power is in MVA, with generation positive. A `solved_mva` is that of the file's solved state; NaN is unknown."""

    def __init__(self, f_hz: float, sn_mva: float, notes: list[str]) -> None:
        self.f_hz, self.sn_mva, self.notes = f_hz, sn_mva, notes
        self.buses: dict[int, dict[str, Any]] = {}
        self.rows: dict[str, list[dict[str, Any]]] = defaultdict(list)
        self._units: list[dict[str, Any]] = []
        self._solved_mva: dict[int, complex] = defaultdict(complex)
        self._joined = nx.Graph()

    def kv(self, bus: int) -> float:
        return self.buses[bus]["vn_kv"]

    def add(self, table: str, **columns: Any) -> int:
        self.rows[table].append({"in_service": True} | columns if table != "switch" else columns)
        return len(self.rows[table]) - 1

    def add_bus(self, index: int, name: str, kv: float, solved_pu: complex, **columns: Any) -> None:
        state = {SOLVED.vm_pu: abs(solved_pu), SOLVED.va_degree: np.angle(solved_pu, deg=True)}
        self.buses[index] = {"name": name, "vn_kv": kv, "in_service": True} | state | columns
        self._joined.add_node(index)

    def add_branch(self, table: str, ends: list[End], **columns: Any) -> int:
        """An end that is not connected gets an open switch, unless all are."""
        is_on = any(end.is_connected for end in ends)
        index, mark = self.add(table, in_service=is_on, **columns), {b: a for a, b in SWITCHED_TABLES.items()}[table]
        for end in ends:
            if is_on and not end.is_connected:
                self.add("switch", bus=end.bus, element=index, et=mark, closed=False, name=columns["name"])
        nx.add_path(self._joined, [end.bus for end in ends if end.is_connected])
        return index

    def add_switch(self, name: str, bus: int, other: int, is_closed: bool, rated_ka: float) -> None:
        self.add("switch", name=name, bus=bus, element=other, et="b", closed=is_closed, in_ka=rated_ka)
        self._joined.add_edges_from([(bus, other)] * is_closed)

    def add_line(self, name: str, ends: list[End], ohm: complex, siemens: list[complex], length_km: float) -> None:
        """`siemens` is the shunt at each end."""
        (near, far), is_closed = (end.bus for end in ends), all(end.is_connected for end in ends)
        ohm = ohm or 1j * STIFF_PU * self.kv(near) ** 2 / self.sn_mva
        if self.kv(near) != self.kv(far):
            return self._add_impedance(name, near, far, ohm, siemens, is_closed)
        km, total = length_km if length_km > 0 else 1.0, sum(siemens)
        mva = lowest_mva(ratings := [end.rating for end in ends])
        self.add_branch(
            "line", ends, name=name, from_bus=near, to_bus=far, length_km=km, has_length=length_km > 0,
            r_ohm_per_km=ohm.real / km, x_ohm_per_km=ohm.imag / km, g_us_per_km=1e6 * total.real / km,
            c_nf_per_km=1e9 * total.imag / (2 * math.pi * self.f_hz) / km, max_i_ka=mva / 3**0.5 / self.kv(near),
            **rating_columns(ratings, [mva, mva]),
        )  # fmt: skip
        for end, own in zip(ends, siemens, strict=True):
            if end.is_connected and not np.isclose(own, total / 2, atol=0):
                self.add_shunt(name, end.bus, (own - total / 2) * self.kv(end.bus) ** 2)

    def _add_impedance(self, name: str, near: int, far: int, ohm: complex, siemens: list[complex], is_on: bool) -> None:
        """An equivalent between two voltage levels, in pu of 1 MVA."""
        near_kv, far_kv = self.kv(near), self.kv(far)
        z = ohm / near_kv / far_kv
        own, other = ((1 / ohm + y) * kv**2 - 1 / z for y, kv in zip(siemens, (near_kv, far_kv), strict=True))
        self.add(
            "impedance", name=name, from_bus=near, to_bus=far, sn_mva=1.0, in_service=is_on, rft_pu=z.real,
            xft_pu=z.imag, rtf_pu=z.real, xtf_pu=z.imag, gf_pu=own.real, bf_pu=own.imag, gt_pu=other.real,
            bt_pu=other.imag,
        )  # fmt: skip
        self._joined.add_edges_from([(near, far)] * is_on)

    def add_shunt(self, name: str, bus: int, admittance_mva: complex, is_on: bool = True) -> None:
        power = {"p_mw": admittance_mva.real, "q_mvar": -admittance_mva.imag}
        self.add("shunt", name=name, bus=bus, vn_kv=self.kv(bus), in_service=is_on, **power)

    def add_load(self, bus: int, mva: complex, solved_mva: complex, is_on: bool, **columns: Any) -> None:
        """One that generates is an sgen."""
        if mva.real > 0:
            columns = {"name": columns.get("name"), "type": NEGATIVE_LOAD}
        table, own = ("sgen", mva) if mva.real > 0 else ("load", -mva)
        self.add_device(table, bus, solved_mva, is_on, p_mw=own.real, q_mvar=own.imag, **columns)

    def add_source(
        self, bus: int, mva: complex, peak_mw: float, solved_mva: complex, is_on: bool, **columns: Any
    ) -> None:
        """What follows the weather or a column. It gets its peak power, at the power factor of the moment's `mva`."""
        p_mw = peak_mw if 0 < peak_mw < NO_RATING_MVA else max(mva.real, 0)
        q_mvar = p_mw * mva.imag / mva.real if mva.real > abs(mva.imag) else 0.0
        self.add_device("sgen", bus, solved_mva, is_on, p_mw=p_mw, q_mvar=q_mvar, **columns)

    def add_constant(self, name: str, bus: int, mva: complex, solved_mva: complex, is_on: bool) -> None:
        """What follows no column, and is not scheduled."""
        drawn = {"ps_mw": -mva.real, "qs_mvar": -mva.imag, "pz_mw": 0.0, "qz_mvar": 0.0}
        self.add_device("ward", bus, solved_mva, is_on, name=name, **drawn)

    def add_device(self, table: str, bus: int, solved_mva: complex, is_on: bool, **columns: Any) -> None:
        self.add(table, bus=bus, in_service=is_on, **columns)
        self.inject(bus, solved_mva if is_on else 0)

    def add_unit(self, bus: int, solved_mva: complex, is_on: bool, vm_pu: float, rank: float, **columns: Any) -> None:
        """`vm_pu` is NaN if it holds no voltage. Of an island's units, the lowest `rank` is first to be its slack."""
        self._units.append({"bus": bus, "in_service": is_on, "vm_pu": vm_pu, "rank": rank} | columns)
        self.inject(bus, solved_mva if is_on else 0)

    def inject(self, bus: int, solved_mva: complex) -> None:
        self._solved_mva[bus] += solved_mva

    def content(self, declares_solution: bool) -> dict[str, Any]:
        """For `assemble`."""
        slacks = self._slacks()
        for at, unit in enumerate(self._units):
            columns = {name: value for name, value in unit.items() if name not in ("rank", "vm_pu", "q_mvar")}
            if at in slacks or unit["vm_pu"] > 0:
                vm_pu = unit["vm_pu"] if unit["vm_pu"] > 0 else 1.0
                self.add("gen", vm_pu=vm_pu, slack=at in slacks, controllable=True, **columns)
            else:
                self.add("sgen", q_mvar=unit["q_mvar"], type="generator", controllable=True, **columns)
        buses = pd.DataFrame.from_dict(self.buses, "index")
        solved_mva = np.array([self._solved_mva[bus] for bus in buses.index])
        buses[SOLVED.p_mw], buses[SOLVED.q_mvar] = solved_mva.real, solved_mva.imag
        buses[SOLVED.is_declared] = declares_solution
        tables = {name: pd.DataFrame(rows) for name, rows in self.rows.items() if rows}
        return tables | {"bus": buses, "f_hz": self.f_hz, "sn_mva": self.sn_mva}

    def _slacks(self) -> set[int]:
        """A unit for each island that no external grid feeds. Every plant is scheduled, so the choice moves nothing."""
        island = {bus: at for at, buses in enumerate(nx.connected_components(self._joined)) for bus in buses}
        fed = {island[row["bus"]] for row in self.rows["ext_grid"] if row["in_service"]}
        slacks = set()
        for at, unit in sorted(enumerate(self._units), key=lambda each: (each[1]["rank"], -each[1]["p_mw"])):
            if unit["in_service"] and island[unit["bus"]] not in fed:
                fed.add(island[unit["bus"]])
                slacks.add(at)
        if slacks:
            self.notes.append(f"the reference is {some(label('gen', at, self._units[at]['name']) for at in slacks)}.")
        return slacks


def one_voltage_each(kv: pd.Series, joined: list[tuple[Any, Any]]) -> pd.Series:
    """Buses that are `joined` by lines or switches get the highest of their nominal voltages, as 380 and 400 kV do."""
    own, common = kv.to_dict(), kv.to_dict()
    graph = nx.Graph((near, far) for near, far in joined if 1 / ONE_LEVEL < own[near] / own[far] < ONE_LEVEL)
    for buses in nx.connected_components(graph):
        common |= dict.fromkeys(buses, max(own[bus] for bus in buses))
    return pd.Series(common, dtype=float)
