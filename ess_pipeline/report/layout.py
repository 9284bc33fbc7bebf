"""Where to draw a grid's buses and their labels."""

from collections.abc import Sequence

import numpy as np

from ess_pipeline.report.folder import Record

Box = tuple[float, float, float, float]
"""Left, top, right, bottom."""

LETTER_WIDTH, LINE_HEIGHT = 6.6, 13.0
DIRECTIONS = ((1, 0), (-1, 0), (0, -1), (0, 1), (1, -1), (-1, -1), (1, 1), (-1, 1))


def positions(buses: Sequence[Record], edges: Sequence[Record]) -> tuple[np.ndarray, bool]:
    """[bus, (x, y)], and whether they are the network's own coordinates."""
    given = np.array([(bus["x"], bus["y"]) for bus in buses], float)
    # Coordinates that are mostly one point are placeholders.
    if np.isfinite(given).all() and 4 * len(np.unique(given, axis=0)) > len(buses) + 3:
        return given, True
    return _spread(_hops(buses, edges)), False


def _hops(buses: Sequence[Record], edges: Sequence[Record]) -> np.ndarray:
    """[bus, bus], also through other grids, so that the feeders of one substation stay together."""
    import networkx as nx  # Slow to import, and most networks come with coordinates.

    graph = nx.Graph((edge["from_bus"], edge["to_bus"]) for edge in edges)
    graph.add_nodes_from(indices := [bus["bus"] for bus in buses])
    reached = (nx.single_source_shortest_path_length(graph, index) for index in indices)
    hops = np.array([[lengths.get(index, np.nan) for index in indices] for lengths in reached], float)
    return np.nan_to_num(hops, nan=np.nanmax(hops) + 1)


def _spread(hops: np.ndarray) -> np.ndarray:
    """Stress majorisation from classical scaling: Kamada and Kawai's picture in a tenth of networkx's time."""
    size = len(hops)
    if size < 3:
        return np.column_stack([np.arange(size), np.zeros(size)])
    squares = hops**2
    values, vectors = np.linalg.eigh(squares.mean(0) + squares.mean(1)[:, None] - squares.mean() - squares)
    # Without a nudge, buses with the same neighbours would stay on one point.
    points = vectors[:, :-3:-1] * np.sqrt(values[:-3:-1].clip(0) / 2) + np.random.default_rng(0).normal(
        0, 0.1, (size, 2)
    )
    weights = np.divide(1, squares, out=np.zeros_like(squares), where=squares > 0)
    inverse = np.linalg.inv(np.diag(weights.sum(1)) - weights + 1 / size)
    for _ in range(50):
        lengths = (points**2).sum(1)
        pull = weights * hops / np.sqrt((lengths + lengths[:, None] - 2 * points @ points.T).clip(1e-9))
        points = inverse @ (pull.sum(1)[:, None] * points - pull @ points)
    return points


def fit(points: np.ndarray, width: float, most_height: float, margin: float) -> tuple[np.ndarray, float]:
    """The points in a picture of that width, undistorted and with north up, and the picture's height."""
    span = np.ptp(points, axis=0)
    scale = 1 / (max(span[0] / (width - 2 * margin), span[1] / (most_height - margin)) or 1)
    height = span[1] * scale + margin
    return (points - points.min(axis=0) - span / 2) * (scale, -scale) + (width / 2, height / 2), height


def free_place(lines: Sequence[str], bus: Record, taken: Sequence[Box], wires: np.ndarray, frame: Box) -> Box | None:
    """A box for a label beside its bus: in the frame, clear of what is taken, on the fewest points of `wires`."""
    half = np.array([LETTER_WIDTH * max(map(len, lines)), LINE_HEIGHT * len(lines)]) / 2
    others, places = np.array(taken), []
    for direction in np.array(DIRECTIONS):
        centre = (bus["x"], bus["y"]) + direction * (bus["radius"] + 5 + half)
        low, high = centre - half, centre + half
        overlaps = ((low < others[:, 2:]) & (high > others[:, :2])).all(axis=1).any()
        if not overlaps and (low >= frame[:2]).all() and (high <= frame[2:]).all():
            places.append((((low < wires) & (wires < high)).all(axis=1).sum(), (low[0], low[1], high[0], high[1])))
    return min(places, key=lambda place: place[0])[1] if places else None
