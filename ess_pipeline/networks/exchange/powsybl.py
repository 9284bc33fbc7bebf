"""From pypowsybl's model of a CGMES or UCTE file to pandapower's tables."""

import json
import logging
import math
from collections import defaultdict
from collections.abc import Callable
from logging.handlers import BufferingHandler
from typing import Any

import numpy as np
import pandas as pd

from ess_pipeline.errors import Assumption, InputError, some
from ess_pipeline.networks.exchange.tables import UNKNOWN, End, Rating, Tables, one_voltage_each
from ess_pipeline.networks.exchange.transformers import Tap, Winding, add_transformer
from ess_pipeline.networks.names import SOLVED
from ess_pipeline.networks.schema import NO_RATING_MVA

Record = dict[str, Any]
#: What a file says of an element or a node and pypowsybl does not keep, with the value where it says nothing.
FACTS: Record = {
    "order": math.inf,
    "kind": "",
    "in_service": True,
    "length_km": math.nan,
    "reference_priority": math.inf,
    "given_mva": None,
    "solved_mva": None,
    "solved_kv": UNKNOWN,
    "unit_type": None,
    "peak_mw": math.nan,
    "geo": None,
    "clock_degree": {},
}
#: An outage lasts for hours, so a limit for less than this is no emergency rating.
SHORTEST_EMERGENCY_S = 3600
#: A table of ratios is a tap changer with even steps if none is further from those than this share of a step.
UNEVEN_STEPS = 0.1
#: A solution may spread its slack over the loads, by up to about this share of each.
OTHER_LOAD = 0.05
#: UCTE writes an open limit as this many MW or Mvar, and pypowsybl as more.
UNLIMITED = 9999
TYPES = {"WIND": "wind", "SOLAR": "PV"}
SIDES = ("ONE", "TWO", "THREE")


def load(read: Callable[[Any], Any]) -> tuple[Any, list[str]]:
    """The network that `read` makes with `pypowsybl.network`, and the warnings that were logged on the way."""
    log, kept = logging.getLogger("powsybl"), BufferingHandler(10**9)
    log.handlers, log.propagate = [kept], False
    log.setLevel(logging.WARNING)
    try:
        import pypowsybl
    except ImportError:
        raise InputError("reading CGMES or UCTE needs an extra: in the clone, type pip install '.[entsoe]'.") from None
    pypowsybl.set_config_read(False)
    try:
        network = read(pypowsybl.network)
    except pypowsybl.PyPowsyblError as error:
        raise InputError(f"it cannot be read ({' '.join(str(error).split())[:300]}).") from None
    return network, [record.getMessage() for record in kept.buffer]


class Conversion:
    """`facts` are by the id of an element or a node: see `FACTS`."""

    def __init__(self, network: Any, facts: dict[str, Record], notes: list[str], f_hz: float = 50.0) -> None:
        self.network, self.facts, self.tables = network, facts, Tables(f_hz, 100.0, notes)
        self.index: dict[str, int] = {}
        #: The nominal voltage that the file gives each bus, and the buses of each busbar.
        self.filed_kv: dict[int, float] = {}
        self.busbars: dict[str, set[int]] = defaultdict(set)
        self.limits, self.taps, self.steps = (defaultdict[tuple[str, str], list[Record]](list) for _ in range(3))
        for table, found in (
            (network.get_operational_limits(), self.limits),
            (network.get_ratio_tap_changers(), self.taps),
            (network.get_ratio_tap_changer_steps(), self.steps),
        ):
            for row in table.reset_index().rename(columns={"element_id": "id"}).to_dict("records"):
                found[row["id"], row["side"] if row["side"] in SIDES else ""].append(row)

    def content(self) -> dict[str, Any]:
        """For `assemble`."""
        self.network.apply_solved_tap_position_and_section_count_values()
        lines, ties, switches = self.rows("lines"), self.rows("boundary_lines"), self.rows("switches")
        self._add_buses(ties, lines + switches)
        for line in lines:
            siemens = [complex(line[f"g{side}"], line[f"b{side}"]) for side in (1, 2)]
            ends = [self._end(line, side) for side in (1, 2)]
            self.tables.add_line(line["name"], ends, complex(line["r"], line["x"]), siemens, line["length_km"])
        self._add_boundary_lines(ties)
        for switch in switches:
            near, far = (self.index[switch[f"bus_breaker_bus{side}_id"]] for side in (1, 2))
            is_closed, rated_ka = (
                not switch["open"] and switch["in_service"],
                float(switch.get("currentLimit") or "nan") / 1000,
            )
            self.tables.add_switch(switch["name"], near, far, is_closed, rated_ka)
        for unit in self.rows("2_windings_transformers"):
            self._add_two_windings(unit)
        for unit in self.rows("3_windings_transformers"):
            self._add_three_windings(unit)
        self._add_injections()
        if any(0 < row["acceptable_duration"] < SHORTEST_EMERGENCY_S for own in self.limits.values() for row in own):
            self.tables.notes.append("temporary limits that last under an hour are not used after an outage.")
        return self.tables.content(declares_solution=True)

    def rows(self, table: str) -> list[Record]:
        """With their facts, and in the file's order."""
        found = getattr(self.network, f"get_{table}")(all_attributes=True).reset_index().to_dict("records")
        if table == "switches":
            found = [row for row in found if row["bus_breaker_bus1_id"] != row["bus_breaker_bus2_id"]]
        rows = [row | FACTS | {"name": row["name"] or row["id"]} | self.facts.get(row["id"], {}) for row in found]
        return sorted(rows, key=lambda row: (row["order"], row["id"]))

    def _add_buses(self, ties: list[Record], links: list[Record]) -> None:
        levels = self.network.get_voltage_levels().to_dict("index")
        buses = {row["id"]: levels[row["voltage_level_id"]] | row for row in self.rows("bus_breaker_view_buses")}
        joined = [(row["bus_breaker_bus1_id"], row["bus_breaker_bus2_id"]) for row in links]
        for tie in ties:
            node, near = _boundary_node(tie), buses[tie["bus_breaker_bus_id"]]
            own = {"id": node, "name": tie["pairing_key"] or tie["name"], "is_boundary": True}
            own |= {key: near[key] for key in ("nominal_v", "low_voltage_limit", "high_voltage_limit")}
            buses.setdefault(node, FACTS | self.facts.get(node, {}) | own)
            joined.append((near["id"], node))
        filed_kv = pd.Series({key: row["nominal_v"] for key, row in buses.items()}, dtype=float)
        kv = one_voltage_each(filed_kv, joined)
        for index, (key, row) in enumerate(buses.items()):
            self.index[key], self.filed_kv[index] = index, row["nominal_v"]
            self.busbars[row.get("bus_id") or key].add(index)
            low, high = (row[f"{end}_voltage_limit"] / kv[key] for end in ("low", "high"))
            place = row["geo"] or self.facts.get(row.get("substation_id", ""), {}).get("geo")
            self.tables.add_bus(
                index, row["name"], kv[key], row["solved_kv"] / kv[key], min_vm_pu=low, max_vm_pu=high, geo=place,
                origin_id=key, is_boundary="is_boundary" in row,
            )  # fmt: skip
            self.tables.inject(index, row["solved_mva"] or 0)
        for (own, common), same in filed_kv[filed_kv != kv].groupby([filed_kv, kv]):
            self.tables.notes.append(
                f"lines join {own:g} kV to {common:g} kV, which is the base of both: "
                f"{some(buses[key]['name'] for key in same.index)}."
            )

    def _end(self, row: Record, side: int | str = "", rated_mva: float = math.nan) -> End:
        """`rated_mva` is at 1 kV, and stands in where the file has no limit."""
        bus = self.index[row[f"bus_breaker_bus{side}_id"]]
        limits, kv = self.limits[row["id"], SIDES[side - 1] if isinstance(side, int) else ""], self.tables.kv(bus)
        ratings = []
        for kind in {each["type"] for each in limits}:
            scale = 3**0.5 * kv / 1000 if kind == "CURRENT" else 1
            lasting = {each["acceptable_duration"]: scale * each["value"] for each in limits if each["type"] == kind}
            longest = max(lasting)
            if (mva := lasting.get(-1, math.inf)) < NO_RATING_MVA or (kind == "CURRENT" and mva < math.inf):
                emergency = lasting[longest] if longest >= SHORTEST_EMERGENCY_S else math.nan
                by = "current" if kind == "CURRENT" else "apparent_power"
                ratings.append(Rating(mva, emergency if mva < emergency < 10 * mva else math.nan, by))
        return End(bus, min(ratings, default=Rating(rated_mva * kv)), row[f"connected{side}"] and row["in_service"])

    def _add_boundary_lines(self, ties: list[Record]) -> None:
        """What lies beyond the boundary is a constant flow, unless the file has both halves of the line."""
        generation = self.network.get_boundary_lines_generation()[["target_p", "target_q"]].fillna(0) @ [1, 1j]
        for tie in ties:
            node, half = self.index[_boundary_node(tie)], complex(tie["g"], tie["b"]) / 2
            ends = [near := self._end(tie), End(node, Rating(), near.is_connected or tie["paired"])]
            self.tables.add_line(tie["name"], ends, complex(tie["r"], tie["x"]), [half, half], tie["length_km"])
            if not tie["paired"] and (mva := generation.get(tie["id"], 0) - complex(tie["p0"], tie["q0"])):
                solved_mva = self.facts.get(tie.get("CGMES.EquivalentInjection", ""), {}).get("solved_mva", mva)
                self.tables.add_constant(self.tables.buses[node]["name"], node, mva, solved_mva, near.is_connected)

    def _add_two_windings(self, row: Record) -> None:
        """pypowsybl's ratio `rho` is at the first end, and its impedance at the second."""
        tap, side = self._tap(row, "")
        kv = (
            [row["rated_u2"] / row["rho"], row["rated_u2"]]
            if side == 0
            else [row["rated_u1"], row["rated_u1"] * row["rho"]]
        )
        rated_mva = math.nan if any(self.limits[row["id"], each] for each in SIDES) else row["rated_s"]
        ends = [self._end(row, at, rated_mva / row[f"rated_u{at}"]) for at in (1, 2)]
        z_pu, y_mva = _at_present_tap(row, "", kv[1])
        first = Winding(ends[0], kv[0], -row["alpha"], z_pu, None if side else tap)
        add_transformer(
            self.tables,
            row["name"],
            [first, Winding(ends[1], kv[1], self._vector_group(row, 2), 0, tap if side else None)],
            y_mva,
        )

    def _add_three_windings(self, row: Record) -> None:
        """Each leg is such a transformer, whose second end is the star point."""
        windings, magnetising_mva, star_kv = [], 0j, row["rated_u0"]
        for at, name in enumerate(SIDES, 1):
            end, (z_pu, y_mva) = (
                self._end(row, at, row[f"rated_s{at}"] / row[f"rated_u{at}"]),
                _at_present_tap(row, at, star_kv),
            )
            tap = self._tap(row, name, sides=1)[0]
            shift_degree = self._vector_group(row, at) - row[f"alpha{at}"]
            windings.append(Winding(end, star_kv / row[f"rho{at}"], shift_degree, z_pu, tap))
            magnetising_mva += y_mva
        add_transformer(self.tables, row["name"], windings, magnetising_mva)

    def _vector_group(self, row: Record, end: int) -> float:
        """By how much that end leads the first. Few tools solve with that shift, so the solved state tells."""
        buses = (self.tables.buses[self.index[row[f"bus_breaker_bus{at}_id"]]] for at in (1, end))
        first, own = (bus[SOLVED.va_degree] for bus in buses)
        lead = row["clock_degree"].get(1, 0) - row["clock_degree"].get(end, 0)
        return lead if math.cos(math.radians(own - first - lead)) > math.cos(math.radians(own - first)) else 0.0

    def _tap(self, row: Record, leg: str, sides: int = 2) -> tuple[Tap | None, int]:
        """And its winding, among the first `sides`: that whose turns it changes in even steps."""
        changer = next(iter(self.taps[row["id"], leg]), None)
        if not changer or not changer["oltc"] or changer["step_count"] < 2:
            return None, 0
        rho = pd.Series({step["position"]: step["rho"] for step in self.steps[row["id"], leg]})
        position = int(changer["solved_tap_position"] if pd.notna(changer["solved_tap_position"]) else changer["tap"])
        away = rho.index.to_numpy() - position
        changes = np.array([rho[position] / rho, rho / rho[position]])[:sides] - 1
        steps = changes @ away / (away @ away)
        misses = np.abs(changes - np.outer(steps, away)).max(axis=1)
        if misses[side := int(misses.argmin())] >= UNEVEN_STEPS * abs(steps[side]):
            if steps[side]:
                self.tables.notes.append(Assumption(f"transformer {row['name']} has uneven steps, so its tap stays."))
            return None, 0
        half_kv = np.nan_to_num(changer["target_deadband"]) / 2
        band_kv = (changer["target_v"] - half_kv, changer["target_v"] + half_kv) if changer["regulating"] else None
        watched, neutral = self.busbars[changer["regulating_bus_id"]], int((rho - 1).abs().idxmin())
        return Tap(position, changer["low_tap"], neutral, changer["high_tap"], steps[side], band_kv, watched), side

    def _add_injections(self) -> None:
        tables = self.tables
        for row in self.rows("shunt_compensators"):
            bus, is_on = self._place(row)
            tables.add_shunt(row["name"], bus, complex(row["g"], row["b"]) * tables.kv(bus) ** 2, is_on)
        for row in (compensators := self.rows("static_var_compensators")):
            mva = -1j * np.nan_to_num(row["target_q"]) if row["solved_mva"] is None else row["solved_mva"]
            bus, is_on = self._place(row)
            tables.add_constant(
                row["name"], bus, mva, complex(0, math.nan) if row["solved_mva"] is None else mva, is_on
            )
        if compensators:
            names = some(row["name"] for row in compensators)
            tables.notes.append(Assumption(f"a static var compensator is kept at its Q: {names}."))
        for row in (loads := self.rows("loads")):
            self._add_load(row)
        solved = [
            row for row in loads if row["given_mva"] is None and row["solved_mva"] is not None and self._place(row)[1]
        ]
        if other := [
            row["name"]
            for row in solved
            if not math.isclose(row["p0"], -row["solved_mva"].real, rel_tol=OTHER_LOAD, abs_tol=0.01)
        ]:
            tables.notes.append(
                Assumption(f"the SSH's loads are planned on, and the SV was solved with others: {some(other)}.")
            )
        curves = self.network.get_reactive_capability_curve_points().groupby("id")
        points = {key: json.dumps(own[["p", "min_q", "max_q"]].to_numpy().tolist()) for key, own in curves}
        for row in self.rows("generators"):
            self._add_generator(row, points.get(row["id"], ""))

    def _place(self, row: Record) -> tuple[int, bool]:
        return self.index[row["bus_breaker_bus_id"]], row["connected"] and row["in_service"]

    def _add_load(self, row: Record) -> None:
        (bus, is_on), name, kind = self._place(row), row["name"], row["kind"]
        mva = -complex(row["p0"], row["q0"]) if row["given_mva"] is None else row["given_mva"]
        solved_mva = mva if row["solved_mva"] is None else row["solved_mva"]
        if row["unit_type"] == "battery":
            sizes = {"p_mw": -mva.real, "q_mvar": -mva.imag, "max_p_mw": row["peak_mw"], "max_e_mwh": math.nan}
            self.tables.add_device("storage", bus, solved_mva, is_on, name=name, **sizes)
        elif row["unit_type"] or (kind in ("EnergySource", "PowerElectronicsConnection") and mva.real >= 0):
            self.tables.add_source(bus, mva, row["peak_mw"], solved_mva, is_on, name=name, type=row["unit_type"])
        elif kind == "AsynchronousMachine" and mva.real < 0 and mva.imag <= 0:
            own = {"pn_mech_mw": -mva.real, "cos_phi": -mva.real / abs(mva), "efficiency_percent": 100.0}
            self.tables.add_device("motor", bus, solved_mva, is_on, name=name, loading_percent=100.0, **own)
        elif kind in ("AsynchronousMachine", "CsConverter", "VsConverter"):
            self.tables.add_constant(name, bus, mva, solved_mva, is_on)
        else:
            self.tables.add_load(bus, mva, solved_mva, is_on, name=name)

    def _add_generator(self, row: Record, curve: str) -> None:
        (bus, is_on), holds = self._place(row), row["voltage_regulator_on"]
        mva = solved_mva = row["solved_mva"]
        if mva is None:
            mva = complex(row["target_p"], np.nan_to_num(row["target_q"]))
            solved_mva = UNKNOWN if holds else mva
        state = self.tables.buses[bus]
        watched = self.index.get(row["regulated_bus_breaker_bus_id"], bus)
        vm_pu = np.nan_to_num(state[SOLVED.vm_pu]) or np.nan_to_num(row["target_v"]) / self.tables.kv(watched)
        limits = {"min_p_mw": "min_p", "max_p_mw": "max_p", "min_q_mvar": "min_q", "max_q_mvar": "max_q"}
        own = {ours: row[theirs] if abs(row[theirs]) < UNLIMITED else math.nan for ours, theirs in limits.items()}
        if row["kind"] == "ExternalNetworkInjection" and (holds or row["reference_priority"] < math.inf):
            voltage = {"vm_pu": vm_pu or 1.0, "va_degree": np.nan_to_num(state[SOLVED.va_degree])}
            self.tables.add_device("ext_grid", bus, solved_mva, is_on, name=row["name"], **voltage, **own)
        elif row["kind"] in ("ExternalNetworkInjection", "EquivalentInjection"):
            self.tables.add_constant(row["name"], bus, mva, solved_mva, is_on)
        elif kind := TYPES.get(row["energy_source"]):
            peak_mw = own["max_p_mw"] if own["max_p_mw"] > 0 else row["rated_s"]
            self.tables.add_source(
                bus, mva.real if holds else mva, peak_mw, solved_mva, is_on, name=row["name"], type=kind
            )
        else:
            self.tables.add_unit(
                bus, solved_mva, is_on, vm_pu if holds else math.nan, row["reference_priority"], name=row["name"],
                p_mw=mva.real, q_mvar=mva.imag, sn_mva=row["rated_s"], capability_curve=curve, **own,
            )  # fmt: skip


def _boundary_node(tie: Record) -> str:
    nodes = (tie.get(f"CGMES.{kind}Node_Boundary") for kind in ("Topological", "Connectivity"))
    return next(filter(None, nodes), tie["pairing_key"] or f"beyond {tie['id']}")


def _at_present_tap(row: Record, leg: int | str, kv: float) -> tuple[complex, complex]:
    """Its impedance and its magnetising admittance, in pu of 1 MVA at that voltage."""
    r, x, g, b = (row[f"{part}{leg}_at_current_tap"] for part in "rxgb")
    return complex(r, x) / kv**2, complex(g, b) * kv**2
