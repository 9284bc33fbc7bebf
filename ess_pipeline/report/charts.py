"""The look that all charts share. Titles and legends are left to the page, where they wrap."""

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

BLUE, ORANGE, GREY, RED, GREEN, INK = "#1f6aa5", "#e07b1a", "#8a949e", "#b3261e", "#2e8b6a", "#1d2730"
PURPLE = "#8455a8"
STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "report",
    "text.parse_math": False,
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.labelcolor": INK,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-7, 9),
    "grid.color": "#e6eaee",
    "xtick.color": "#55616c",
    "ytick.color": "#55616c",
    "lines.linewidth": 1.7,
    "lines.markersize": 4.5,
}


@dataclass
class Chart:
    title: str
    legend: dict[str, str] = field(default_factory=dict)
    """Colours by label."""
    source: str = ""
    """An SVG image as a data URL."""

    @contextmanager
    def draw(self, x_label: str, y_label: str, width: float = 4.6, height: float = 2.4) -> Iterator[Axes]:
        """Margins are fixed, because fitting them would draw every chart twice."""
        with matplotlib.style.context(["default", STYLE]), warnings.catch_warnings():
            # The browser draws the text, with its own fonts.
            warnings.filterwarnings("ignore", "Glyph .* missing from font")
            figure = Figure(figsize=(width, height))
            axes = figure.add_axes(
                (0.78 / width, 0.48 / height, 1 - 0.95 / width, 1 - 0.58 / height), xlabel=x_label, ylabel=y_label
            )
            axes.locator_params("x", nbins=5)
            yield axes
            image = io.BytesIO()
            figure.savefig(image, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
        self.source = "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()


def at_least(axes: Axes, span: float) -> None:
    """Of the y axis. A plan that sits on its limit would otherwise have its rounding fill the chart."""
    low, high = axes.get_ylim()
    padding = max(0.0, span - (high - low)) / 2
    axes.set_ylim(low - padding, high + padding)


def shade(share: float) -> str:
    """From pale at 0 to deep blue at 1."""
    return matplotlib.colors.to_hex(matplotlib.colormaps["Blues"](0.08 + 0.82 * min(max(share, 0.0), 1.0)))
