"""PSS/E RAW, from powerio's model of it. Bus n has the index n - 1, and the units are G1, G2, ... in their order."""

import cmath
import math
from collections import defaultdict
from typing import Any

import numpy as np

from ess_pipeline.errors import Assumption, InputError, some
from ess_pipeline.networks.exchange.raw_text import RawText, Record, parsed
from ess_pipeline.networks.exchange.tables import UNKNOWN, End, Rating, Tables
from ess_pipeline.networks.exchange.transformers import Tap, Winding, add_transformer
from ess_pipeline.networks.schema import ASSUMED_KV, NO_RATING_MVA

#: A solution has this share of the units this near their set-points. A few may have a droop.
HELD_SHARE, AT_SET_POINT_PU = 0.9, 2e-4


def read_raw(text: str, notes: list[str]) -> dict[str, Any]:
    """For `assemble`."""
    raw = RawText(text)
    case = parsed(raw, notes)
    reader = _Reader(raw, case, Tables(case["base_frequency"], case["base_mva"], notes))
    notes.append("a bus is known by its name, or by its number in quotes. Its index is one less than that.")
    reader.add_buses()
    reader.add_loads()
    reader.add_units()
    for branch in case["branches"]:
        reader.add_branch(branch)
    for unit in case.get("transformers_3w", []):
        reader.add_three_windings(unit.get("value", unit))
    for link in case.get("hvdc", []):
        reader.add_dc_line(link)
    for shunt in case["shunts"]:
        reader.tables.add_shunt("", shunt["bus"] - 1, complex(shunt["g"], shunt["b"]), shunt["in_service"])
    for switch in case.get("switches", []):
        rated_ka = (switch["thermal_rating"] or math.nan) / 3**0.5 / reader.kv(switch["from"])
        reader.tables.add_switch(switch["uid"], switch["from"] - 1, switch["to"] - 1, switch["closed"], rated_ka)
    return reader.tables.content(declares_solution=False)


class _Reader:
    def __init__(self, raw: RawText, case: Record, tables: Tables) -> None:
        self.raw, self.case, self.tables = raw, case, tables
        self.buses = {bus["id"]: bus for bus in case["buses"] if bus["id"] not in raw.missing_buses}
        self.may_be_solved = self._holds_set_points()

    def _holds_set_points(self) -> bool:
        """Whether the voltages are those that the units with Mvar to spare are set to hold."""
        are_held = [
            abs(self.buses[unit["regulated_bus"] or unit["bus"]]["vm"] - unit["vg"]) < AT_SET_POINT_PU
            for unit in self.case["generators"]
            if unit["in_service"]
            and self.buses[unit["bus"]]["kind"] in ("PV", "REF")
            and unit["qmin"] < unit["qg"] < unit["qmax"]
        ]
        return sum(are_held) >= HELD_SHARE * len(are_held)

    def kv(self, number: int) -> float:
        return self.tables.kv(number - 1)

    def add_buses(self) -> None:
        for number, bus in self.buses.items():
            self.tables.add_bus(
                number - 1, (bus.get("name") or "").strip() or str(number), bus["base_kv"] or ASSUMED_KV,
                cmath.rect(bus["vm"], math.radians(bus["va"])) if self.may_be_solved else UNKNOWN, number=str(number),
                min_vm_pu=bus["vmin"], max_vm_pu=bus["vmax"], in_service=bus["kind"] != "ISOLATED",
            )  # fmt: skip
        if not self.may_be_solved and any(bus["va"] for bus in self.buses.values()):
            self.tables.notes.append(
                Assumption("its voltages are not at its units' set-points, so they are no solution.")
            )
        if unstated := sum(not bus["base_kv"] for bus in self.buses.values()):
            self.tables.notes.append(f"{unstated} buses have no BASKV and get {ASSUMED_KV:g} kV, with the same pu.")

    def add_loads(self) -> None:
        """One for each bus. Its parts go with the voltage to the power of 0, 1 and 2. powerio nets generation off."""
        parts_mva: dict[int, np.ndarray] = defaultdict(lambda: np.zeros(3, complex))
        for load in (each for each in self.case["loads"] if each["in_service"]):
            model = load["voltage_model"] or {"p_constant_power": load["p"], "q_constant_power": load["q"]}
            for power, kind in enumerate(("power", "current", "impedance")):
                parts_mva[load["bus"]][power] += complex(*(model.get(f"{pq}_constant_{kind}", 0) for pq in "pq"))
            if load["extras"].get("psse_flagstatus"):
                mva = complex(*(load["extras"].get(f"psse_{pq}dgen", 0) for pq in "pq"))
                parts_mva[load["bus"]][0] += mva
                self.tables.add_source(load["bus"] - 1, mva, math.nan, mva, True, name=f"DG {load['bus']}")
        for number in (each for each in self.buses if parts_mva[each].any()):
            parts, shares = parts_mva[number], {}
            for pq, own in (("p", parts.real), ("q", parts.imag)):
                shares[f"const_i_{pq}_percent"], shares[f"const_z_{pq}_percent"] = 100 * own[1:] / (own.sum() or 1)
            solved_mva = parts @ self.buses[number]["vm"] ** np.arange(3)
            self.tables.add_load(number - 1, -parts.sum(), -solved_mva, True, **shares)

    def add_units(self) -> None:
        known = (self.case.get("detailed_connectivity") or {}).get("component_metadata", [])
        wind = {each["component"]["local_id"] for each in known if each["properties"].get("psse_wmod") in list("123")}
        swing = {number for number, bus in self.buses.items() if bus["kind"] == "REF"}
        for row, unit in enumerate(self.case["generators"], 1):
            bus, is_on = self.buses[unit["bus"]], unit["in_service"]
            mva, holds = complex(unit["pg"], unit["qg"]), bus["kind"] in ("PV", "REF")
            limits = {"min_p_mw": "pmin", "max_p_mw": "pmax", "min_q_mvar": "qmin", "max_q_mvar": "qmax"}
            own = {ours: unit[theirs] for ours, theirs in limits.items()} | {"name": f"G{row}"}
            # At a reactive limit, or with a remote bus to hold, its own voltage is not its set-point.
            vm_pu = bus["vm"] if self.may_be_solved and bus["vm"] != 1 else unit["vg"]
            if is_on and bus["id"] in swing:
                swing.remove(bus["id"])
                state = {"vm_pu": vm_pu, "va_degree": bus["va"], "controllable": bus["vmax"] > bus["vmin"]}
                self.tables.add_device("ext_grid", bus["id"] - 1, UNKNOWN, True, **state, **own)
            elif unit["uid"] in wind:
                at_unity = mva.real if holds else mva
                self.tables.add_source(bus["id"] - 1, at_unity, unit["pmax"], mva, is_on, name=own["name"], type="wind")
            else:
                power = {"p_mw": mva.real, "q_mvar": mva.imag}
                self.tables.add_unit(bus["id"] - 1, mva, is_on, vm_pu if holds else math.nan, 0, **power, **own)

    def _end(self, number: int, ratings: Record, is_on: bool, by_current: bool) -> End:
        normal, emergency = (
            ratings[key] if 0 < ratings[key] < NO_RATING_MVA else math.nan for key in ("rate_a", "rate_b")
        )
        rating = Rating(normal, emergency, "current" if by_current else "apparent_power")
        return End(number - 1, rating, is_on and self.buses[number]["kind"] != "ISOLATED")

    def add_branch(self, branch: Record) -> None:
        numbers, extras, base_mva = (branch["from"], branch["to"]), branch["extras"], self.case["base_mva"]
        name = (branch.get("name") or "").strip() or "-".join(map(str, [*numbers, extras.get("id", 1)]))
        if missing := self.raw.missing_buses.intersection(numbers):
            if branch["in_service"]:
                raise InputError(f"branch {name} is in service, but bus {some(missing)} is not in the bus data.")
            return self.tables.notes.append(f"branch {name} is out of service and lacks a bus, so it is left out.")
        by_current = self.raw.rates_transformers_by_current if branch["tap"] else self.raw.rates_lines_by_current
        ends = [self._end(number, branch, branch["in_service"], by_current) for number in numbers]
        shunts = branch.get("charging") or {"g_fr": 0, "g_to": 0, "b_fr": branch["b"] / 2, "b_to": branch["b"] / 2}
        shunts_mva = [complex(shunts[f"g_{end}"], shunts[f"b_{end}"]) * base_mva for end in ("fr", "to")]
        z_pu, (near_kv, far_kv) = complex(branch["r"], branch["x"]) / base_mva, map(self.kv, numbers)
        if not branch["tap"] and near_kv == far_kv:
            siemens = [each / near_kv**2 for each in shunts_mva]
            return self.tables.add_line(name, ends, z_pu * near_kv**2, siemens, math.nan)
        # A line between two base voltages is an ideal transformer too, but keeps its charging at each end.
        magnetising_mva, charging_mva = (shunts_mva[0], [0, shunts_mva[1]]) if branch["tap"] else (0, shunts_mva)
        for end, mva in zip(ends, charging_mva, strict=True):
            if mva:
                self.tables.add_shunt(name, end.bus, mva, end.is_connected)
        z_pu *= _correction(branch, extras.get("impedance_correction"))
        first = Winding(ends[0], (branch["tap"] or 1) * near_kv, branch["shift"], z_pu, self._tap(branch))
        add_transformer(
            self.tables, name, [first, Winding(ends[1], far_kv, 0, 0, None)], magnetising_mva, at_first=True
        )

    def add_three_windings(self, unit: Record) -> None:
        numbers = [each["bus"] for each in unit["windings"]]
        name = (unit.get("name") or "").strip() or "-".join(map(str, [*numbers, unit["extras"].get("id", 1)]))
        pairs = [complex(each["r"], each["x"]) / self.case["base_mva"] for each in unit["z"]]
        are_on, windings = unit["extras"].get("winding_in_service", [unit["in_service"]] * 3), []
        corrections = unit["extras"].get("impedance_correction", [None] * 3)
        for at, own in enumerate(unit["windings"]):
            end = self._end(own["bus"], own, are_on[at], self.raw.rates_transformers_by_current)
            z_pu = (sum(pairs) / 2 - pairs[(at + 1) % 3]) * _correction(own, corrections[at])
            windings.append(Winding(end, own["tap"] * self.kv(own["bus"]), own["shift"], z_pu, self._tap(own)))
        add_transformer(self.tables, name, windings, complex(unit["mag_g"], unit["mag_b"]) * self.case["base_mva"])

    def _tap(self, winding: Record) -> Tap | None:
        """Its positions count from 1. One that is not set to control a voltage (COD 1 or -1) is off-load."""
        control = winding.get("control")
        if (
            not control
            or control["mode"] != "voltage"
            or control["ntp"] < 2
            or control["tap_max"] <= control["tap_min"]
        ):
            return None
        lowest, count, watched = control["tap_min"], control["ntp"], control["controlled_bus"]
        step = (control["tap_max"] - lowest) / (count - 1)
        band_kv = None
        if watched in self.buses:
            band_kv = control["band_min"] * self.kv(watched), control["band_max"] * self.kv(watched)
        neutral = int(np.clip(round(1 + (1 - lowest) / step), 1, count))
        position = round(1 + (winding["tap"] - lowest) / step, 9)
        return Tap(position, 1, neutral, count, step / winding["tap"], band_kv, {(watched or 0) - 1})

    def add_dc_line(self, link: Record) -> None:
        """A fixed transfer. A line-commutated converter draws the Mvar of the middle of its range of angles."""
        extras, name = link["extras"], f"DC line {link['from']}-{link['to']}"
        for end, kind, mw in (("from", "rectifier", -link["pf"]), ("to", "inverter", link["pt"])):
            mvar = link[f"q{end[0]}"]
            if (converter := extras.get(f"psse_dc_{kind}_tail")) and (kv := extras.get("psse_dc_vschd")):
                bridges, widest, narrowest, _, ohm = map(float, converter[:5])
                overlap = 3 / math.pi * bridges * ohm * abs(mw) / kv**2
                mvar = -abs(mw) * math.tan(math.acos(math.cos(math.radians(widest + narrowest) / 2) / (1 + overlap)))
            self.tables.add_constant(name, link[end] - 1, complex(mw, mvar), complex(mw, math.nan), link["in_service"])


def _correction(winding: Record, table: Record | None) -> complex:
    """The factor on its impedance, from its impedance correction table."""
    if not table:
        return 1
    factors = [complex(point["factor_re"], point["factor_im"]) for point in table["points"]]
    setting = winding["tap" if table["variable"] == "ratio" else "shift"]
    return complex(np.interp(setting, [point["value"] for point in table["points"]], factors))
