"""A drawing of each grid, with the sites and how near every other candidate is to paying."""

import math
from collections import defaultdict

import numpy as np

from ess_pipeline.report import layout
from ess_pipeline.report.charts import shade
from ess_pipeline.report.folder import Record, Results, records
from ess_pipeline.report.formats import amount, bus_label, percent, shorten

MOST_BUSES_NAMED = 40


def grid_maps(results: Results) -> list[Record]:
    sites = {site["bus"]: site for site in records(results.sizes)}
    buses, edges = results.details["buses"] or [], results.details["edges"] or []
    grid_of = {bus["bus"]: bus["grid"] for bus in buses}
    grids: dict[str, list[Record]] = defaultdict(list)
    for bus in buses:
        grids[bus["grid"]].append(bus)
    links: dict[int, set[str]] = defaultdict(set)
    for edge in edges:
        for here, there in ((edge["from_bus"], edge["to_bus"]), (edge["to_bus"], edge["from_bus"])):
            if not edge["open"] and there in grid_of and grid_of.get(here) != grid_of[there]:
                links[here].add(str(grid_of[there]))
            if edge["built"] and grid_of.get(here) != grid_of.get(there):
                # A transformer between two grids is on neither map, so its buses are marked.
                next(bus for bus in buses if bus["bus"] == here)["built"] = edge["built"]
    return [_map(members, edges, sites, links) for members in grids.values()]


def _map(buses: list[Record], edges: list[Record], sites: dict[int, Record], links: dict[int, set[str]]) -> Record:
    small = len(buses) <= MOST_BUSES_NAMED
    width, most_height, bus_radius, largest_radius = (470, 460, 5.5, 17) if small else (960, 760, 4.0, 12)
    points, to_scale = layout.positions(buses, edges)
    points, height = layout.fit(points, width, most_height, margin=85)
    largest_mwh = max([site["energy_mwh"] for site in sites.values()], default=0) or 1
    nodes = {}
    for bus, (x, y) in zip(buses, points.round(1).tolist(), strict=True):
        site, radius = sites.get(bus["bus"]), bus_radius
        if site:
            radius = max(radius, round(largest_radius * math.sqrt(max(site["energy_mwh"], 0) / largest_mwh), 1))
        nodes[bus["bus"]] = Record(bus, x=x, y=y, radius=radius, site=site, links=sorted(links.get(bus["bus"], ())))
    inner = [
        (nodes[edge["from_bus"]], nodes[edge["to_bus"]], edge)
        for edge in edges
        if edge["from_bus"] in nodes and edge["to_bus"] in nodes
    ]
    # The largest sites choose their labels' places first. They are drawn over other buses, and under smaller sites.
    ranked = sorted(nodes.values(), key=lambda node: (-node["radius"], not node["site"], not node["links"]))
    ends = np.array([[(a["x"], a["y"]), (b["x"], b["y"])] for a, b, _ in inner]).reshape(-1, 2, 2)
    wires = np.linspace(ends[:, 0], ends[:, 1], 20).reshape(-1, 2)
    _label([node for node in ranked if small or node["site"] or node["links"]], wires, (0, 0, width, height))
    return Record(
        name=buses[0]["grid"],
        levels_kv=sorted({bus["vn_kv"] for bus in buses if bus["vn_kv"]}, reverse=True),
        small=small,
        width=width,
        height=round(height),
        to_scale=to_scale,
        nodes=sorted(ranked, key=lambda node: bool(node["site"])),
        edges=inner,
    )


def price_fall_colour(share: float | None) -> str:
    """The deeper, the nearer to paying. The root spreads out the small falls, which are those that matter."""
    return "#ffffff" if share is None else shade(1 - 0.9 * math.sqrt(min(max(share, 0), 1)))


def _label(named: list[Record], wires: np.ndarray, frame: layout.Box) -> None:
    """A label that finds no room is left out. In a crowded grid it may cover buses that have none."""
    taken = [(n["x"] - n["radius"], n["y"] - n["radius"], n["x"] + n["radius"], n["y"] + n["radius"]) for n in named]
    for node in named:
        lines = _lines(node)
        for shown in (lines, lines[:1]):
            if box := layout.free_place(shown, node, taken, wires, frame):
                taken.append(box)
                node["label"] = Record(lines=shown, x=round((box[0] + box[2]) / 2, 1), y=round(box[1], 1))
                break


def _lines(node: Record) -> list[str]:
    lines = [shorten(bus_label(node["name"], node["bus"]), 18)]
    if node["site"]:
        reactive = node["site"]["kind"] == "reactive-power unit"
        lines.append(
            amount(node["site"]["converter_mva"], "Mvar") if reactive else amount(node["site"]["energy_mwh"], "MWh")
        )
    elif node["price_fall"] is not None:
        lines.append(percent(-node["price_fall"]) if node["price_fall"] < 1 else "never")
    return lines + ([f"(joins {shorten(', '.join(node['links']), 12)})"] if node["links"] else [])


def nearest_candidates(results: Results) -> list[Record]:
    """The candidates left empty, by the fall in prices that they need."""
    built = set(results.sizes.get("bus", ()))
    empty = [bus for bus in results.details["buses"] or [] if bus["price_fall"] is not None and bus["bus"] not in built]
    return sorted(empty, key=lambda bus: bus["price_fall"])
