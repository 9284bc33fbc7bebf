"""Its buses, lines and switches, and then all the rest."""

from typing import Any

import pandas as pd

from ess_pipeline.errors import some
from ess_pipeline.networks.exchange.powsybl.injections import add_injections
from ess_pipeline.networks.exchange.powsybl.model import FACTS, SHORTEST_EMERGENCY_S, Model, Record
from ess_pipeline.networks.exchange.powsybl.windings import add_transformers
from ess_pipeline.networks.exchange.tables import End, Rating, one_voltage_each


def convert(model: Model) -> dict[str, Any]:
    """For `assemble`."""
    tables, lines, ties = model.tables, model.rows("lines"), model.rows("boundary_lines")
    switches = [row for row in model.rows("switches") if row["bus_breaker_bus1_id"] != row["bus_breaker_bus2_id"]]
    _add_buses(model, ties, lines + switches)
    for line in lines:
        siemens = [complex(line[f"g{side}"], line[f"b{side}"]) for side in (1, 2)]
        ends = [model.end(line, side) for side in (1, 2)]
        tables.add_line(line["name"], ends, complex(line["r"], line["x"]), siemens, line["length_km"])
    _add_boundary_lines(model, ties)
    for switch in switches:
        near, far = (model.index[switch[f"bus_breaker_bus{side}_id"]] for side in (1, 2))
        rated_ka = float(switch.get("currentLimit") or "nan") / 1000
        tables.add_switch(switch["name"], near, far, not switch["open"] and switch["in_service"], rated_ka)
    add_transformers(model)
    add_injections(model)
    if any(0 < row["acceptable_duration"] < SHORTEST_EMERGENCY_S for own in model.limits.values() for row in own):
        tables.notes.append("temporary limits that last under an hour are not used after an outage.")
    return tables.content(declares_solution=True)


def _add_buses(model: Model, ties: list[Record], links: list[Record]) -> None:
    levels = model.network.get_voltage_levels().to_dict("index")
    buses = {row["id"]: levels[row["voltage_level_id"]] | row for row in model.rows("bus_breaker_view_buses")}
    joined = [(row["bus_breaker_bus1_id"], row["bus_breaker_bus2_id"]) for row in links]
    for tie in ties:
        node, near = _boundary_node(tie), buses[tie["bus_breaker_bus_id"]]
        own = {"id": node, "name": tie["pairing_key"] or tie["name"], "is_boundary": True}
        own |= {key: near[key] for key in ("nominal_v", "low_voltage_limit", "high_voltage_limit")}
        buses.setdefault(node, FACTS | model.facts.get(node, {}) | own)
        joined.append((near["id"], node))
    filed_kv = pd.Series({key: row["nominal_v"] for key, row in buses.items()}, dtype=float)
    kv = one_voltage_each(filed_kv, joined)
    for index, (key, row) in enumerate(buses.items()):
        model.index[key] = index
        model.busbars[row.get("bus_id") or key].add(index)
        low, high = (row[f"{end}_voltage_limit"] / kv[key] for end in ("low", "high"))
        place = row["geo"] or model.facts.get(row.get("substation_id", ""), {}).get("geo")
        model.tables.add_bus(
            index, row["name"], kv[key], row["solved_kv"] / kv[key], min_vm_pu=low, max_vm_pu=high, geo=place,
            origin_id=key, is_boundary="is_boundary" in row,
        )  # fmt: skip
        model.tables.inject(index, row["solved_mva"] or 0)
    for (own, common), same in filed_kv[filed_kv != kv].groupby([filed_kv, kv]):
        model.tables.notes.append(
            f"lines join {own:g} kV to {common:g} kV, which is the base of both: "
            f"{some(buses[key]['name'] for key in same.index)}."
        )


def _add_boundary_lines(model: Model, ties: list[Record]) -> None:
    """What lies beyond the boundary is a constant flow, unless the file has both halves of the line."""
    generation = model.network.get_boundary_lines_generation()[["target_p", "target_q"]].fillna(0) @ [1, 1j]
    for tie in ties:
        node, half = model.index[_boundary_node(tie)], complex(tie["g"], tie["b"]) / 2
        ends = [near := model.end(tie), End(node, Rating(), near.is_connected or tie["paired"])]
        model.tables.add_line(tie["name"], ends, complex(tie["r"], tie["x"]), [half, half], tie["length_km"])
        if not tie["paired"] and (mva := generation.get(tie["id"], 0) - complex(tie["p0"], tie["q0"])):
            solved_mva = model.facts.get(tie.get("CGMES.EquivalentInjection", ""), {}).get("solved_mva", mva)
            model.tables.add_constant(model.tables.buses[node]["name"], node, mva, solved_mva, near.is_connected)


def _boundary_node(tie: Record) -> str:
    nodes = (tie.get(f"CGMES.{kind}Node_Boundary") for kind in ("Topological", "Connectivity"))
    return next(filter(None, nodes), tie["pairing_key"] or f"beyond {tie['id']}")
