"""A drawing of each grid, with all that is built and what would break."""

import math
from collections import Counter, defaultdict

import numpy as np

from ess_pipeline.report import layout
from ess_pipeline.report.folder import Record, Results, records
from ess_pipeline.report.formats import amount, bus_label, shorten

MOST_BUSES_NAMED = 40
#: A grid of up to so many buses is drawn with its neighbour.
FEW_BUSES = 3
#: In pixels: how far each further branch between the same two buses bows out.
BOW = 26


def grid_maps(results: Results) -> list[Record]:
    """Those in which something is built come first."""
    sites = {site["bus"]: site for site in records(results.sizes)}
    buses, edges = results.details["buses"] or [], results.details["edges"] or []
    numbers = {name: at for at, name in enumerate(results.projects.get("name", ()), 1)}
    grid_of = _drawn_with(buses, edges)
    grids: dict[str, list[Record]] = defaultdict(list)
    for bus in buses:
        grids[grid_of[bus["bus"]]].append(bus)
    links: dict[int, set[str]] = defaultdict(set)
    for edge in edges:
        for here, there in ((edge["from_bus"], edge["to_bus"]), (edge["to_bus"], edge["from_bus"])):
            if grid_of.get(here) != grid_of.get(there) and there in grid_of:
                links[here] |= set() if edge["open"] else {grid_of[there]}
                # A transformer between two grids is on neither map, so its buses are marked.
                own = next(bus for bus in buses if bus["bus"] == here)
                own.update(built=own["built"] or edge["built"], breaks=own["breaks"] or edge["breaks"])
    maps = [Record(_map(members, edges, sites, links, numbers), name=name) for name, members in grids.items()]
    return sorted(maps, key=lambda each: not (each["marks"] or any(node["site"] for node in each["nodes"])))


def _drawn_with(buses: list[Record], edges: list[Record]) -> dict[int, str]:
    """By bus, the grid on whose map it is."""
    grid_of, sizes = {bus["bus"]: str(bus["grid"]) for bus in buses}, Counter(str(bus["grid"]) for bus in buses)
    for small in (name for name, size in sizes.items() if size <= FEW_BUSES):
        ends = [{grid_of.get(edge["from_bus"]), grid_of.get(edge["to_bus"])} for edge in edges]
        if others := sorted({name for both in ends if small in both for name in both if name and name != small}):
            grid_of = {bus: others[0] if grid == small else grid for bus, grid in grid_of.items()}
    return grid_of


def _map(
    buses: list[Record],
    edges: list[Record],
    sites: dict[int, Record],
    links: dict[int, set[str]],
    numbers: dict[str, int],
) -> Record:
    small = len(buses) <= MOST_BUSES_NAMED
    width, most_height, bus_radius, largest_radius = (470, 400, 4.5, 17) if small else (960, 620, 3.0, 12)
    points, to_scale = layout.positions(buses, edges)
    points, height = layout.fit(points, width, most_height, margin=85)
    largest_mwh = max([site["energy_mwh"] for site in sites.values()], default=0) or 1
    nodes = {}
    for bus, (x, y) in zip(buses, points.round(1).tolist(), strict=True):
        site, radius = sites.get(bus["bus"]), bus_radius
        if site:
            radius = max(radius + 2, round(largest_radius * math.sqrt(max(site["energy_mwh"], 0) / largest_mwh), 1))
        nodes[bus["bus"]] = Record(bus, x=x, y=y, radius=radius, site=site, links=sorted(links.get(bus["bus"], ())))
    inner = _curves([each for each in edges if each["from_bus"] in nodes and each["to_bus"] in nodes], nodes)
    # The largest sites choose their labels' places first. They are drawn over other buses, and under smaller sites.
    ranked = sorted(nodes.values(), key=lambda node: (-node["radius"], not node["site"], not node["links"]))
    ends = np.array([each["ends"] for each in inner]).reshape(-1, 2, 2)
    wires = np.linspace(ends[:, 0], ends[:, 1], 20).reshape(-1, 2)
    # A short cable would vanish under its buses, so each project has a numbered mark.
    places = {each["built"]: each for each in (*nodes.values(), *inner) if each["built"] in numbers}
    marks = [
        Record(x=each["x"], y=each["y"], radius=9, built=name, number=numbers[name]) for name, each in places.items()
    ]
    _label([node for node in ranked if small or node["site"] or node["links"]], marks, wires, (0, 0, width, height))
    return Record(
        levels_kv=sorted({bus["vn_kv"] for bus in buses if bus["vn_kv"]}, reverse=True),
        small=small,
        width=width,
        height=round(height),
        to_scale=to_scale,
        nodes=sorted(ranked, key=lambda node: bool(node["site"])),
        edges=inner,
        marks=marks,
        largest_mw=max(bus[name] or 1e-9 for bus in buses for name in ("pv_mw", "other_mw")),
    )


def _curves(edges: list[Record], nodes: dict[int, Record]) -> list[Record]:
    """Each with its `ends`, the `control` point of its curve, and its middle as `x` and `y`."""
    seen, found = Counter[tuple[int, ...]](), []
    for edge in edges:
        pair = tuple(sorted((edge["from_bus"], edge["to_bus"])))
        start, end = (complex(nodes[bus]["x"], nodes[bus]["y"]) for bus in pair)
        bow = BOW * (-1) ** seen[pair] * ((seen[pair] + 1) // 2) * 1j * (end - start) / (abs(end - start) or 1)
        seen[pair] += 1
        start_at, control, middle, end_at = (
            (round(each.real, 1), round(each.imag, 1))
            for each in (start, (start + end) / 2 + 2 * bow, (start + end) / 2 + bow, end)
        )
        found.append(Record(edge, ends=(start_at, end_at), control=control, x=middle[0], y=middle[1]))
    return sorted(found, key=lambda each: (bool(each["built"]), bool(each["breaks"])))


def _label(named: list[Record], marks: list[Record], wires: np.ndarray, frame: layout.Box) -> None:
    """A label that finds no room is left out. In a crowded grid it may cover buses that have none."""
    taken = [
        (n["x"] - n["radius"], n["y"] - n["radius"], n["x"] + n["radius"], n["y"] + n["radius"]) for n in named + marks
    ]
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
    return lines + ([f"(joins {shorten(', '.join(node['links']), 12)})"] if node["links"] else [])


def nearest_candidates(results: Results) -> list[Record]:
    """The candidates left empty, by the fall in prices that they need."""
    built = set(results.sizes.get("bus", ()))
    empty = [bus for bus in results.details["buses"] or [] if bus["price_fall"] is not None and bus["bus"] not in built]
    return sorted(empty, key=lambda bus: bus["price_fall"])
