"""Cost, MWh and MVA against one swept key."""

import math
from collections.abc import Sequence

from matplotlib.axes import Axes

from ess_pipeline.report.cases import Case, alike_but_for, is_number, key_words, measures, values_of
from ess_pipeline.report.charts import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, Chart
from ess_pipeline.report.folder import Record
from ess_pipeline.report.formats import money_unit, shorten

PALETTE = (BLUE, ORANGE, GREEN, PURPLE, INK, "#c9a400", "#4db6d6", "#d673a5")


def curves(cases: Sequence[Case], key: str) -> Record:
    """A line joins only cases that differ in this key alone, and breaks at a case without a plan."""
    groups = alike_but_for(cases, key)
    named = len(groups) <= len(PALETTE)
    colours = dict(zip(groups, PALETTE if named else [GREY] * len(groups), strict=False))
    values = values_of(cases, key)
    return Record(
        words=key_words(key),
        charts=[_chart(groups, colours, key, values, measure) for measure in measures(cases)],
        legend=colours if named and len(groups) > 1 else {},
        joined=any(len(group) > 1 for group in groups.values()),
        several=len(groups) > 1,
    )


def _chart(groups: dict[str, list[Case]], colours: dict[str, str], key: str, values: list[str], measure: str) -> Chart:
    numeric = all(map(is_number, values))
    place = {value: float(value) if numeric else float(index) for index, value in enumerate(values)}
    solved = [case for group in groups.values() for case in group if case.solved]
    scale, unit = money_unit(max(abs(case.summary[measure] or 0) for case in solved))
    if not measure.endswith("_eur"):
        scale, unit = 1, "MWh" if measure == "energy_mwh" else "MVA"

    def points(cases: list[Case]) -> tuple[list[float], list[float]]:
        ordered = sorted(cases, key=lambda case: place[case.settings[key]])
        heights = (case.summary[measure] if case.solved else None for case in ordered)
        return [place[case.settings[key]] for case in ordered], [math.nan if y is None else y / scale for y in heights]

    chart = Chart(measures(solved)[measure])
    with chart.draw(shorten(key_words(key), 40), f"{chart.title} ({unit})", width=3.4, height=2.8) as axes:
        for shared, group in groups.items():
            axes.plot(*points(group), "o-" if numeric else "o:", color=colours[shared], linewidth=1.3)
        axes.plot(*points([case for case in solved if case.standing.tone != "good"]), "x", color=RED, markersize=10)
        # The axes span every value swept, so that a gap shows, and zero, so that a small change looks small.
        axes.update_datalim([(x, 0) for x in place.values()])
        axes.autoscale_view()
        if not numeric:
            _name_ticks(axes, values)
        elif all(x.is_integer() for x in place.values()):
            axes.locator_params("x", integer=True)
    return chart


def _name_ticks(axes: Axes, values: list[str]) -> None:
    labels = [shorten(value, 20) for value in values]
    crowded = len(labels) * max(map(len, labels)) > 30
    axes.set_xticks(range(len(labels)), labels, rotation=35 * crowded, ha="right" if crowded else "center")
    axes.set_xlim(-0.5, len(labels) - 0.5)
    if crowded:
        axes.set_position((0.27, 0.42, 0.68, 0.54))
