"""The events that set the sizes: the limit with the plan and without, and what the batteries do."""

import numpy as np

from ess_pipeline.report.charts import BLUE, GREY, ORANGE, RED, Chart, at_least
from ess_pipeline.report.folder import Record, Results

MOST_EVENTS = 3
#: By kind of limit: the axis, and the least that it spans, so that rounding is not drawn large.
READINGS = {"loading": ("Loading (%)", 20.0), "voltage": ("Voltage (pu)", 0.02), "power factor": ("Power factor", 0.1)}
BEYOND = ("Beyond its limit (MW or Mvar)", 0.1)


def binding_events(results: Results) -> list[Record]:
    """Each once, with the `sites` whose size it sets. Those of the largest sites come first."""
    sizes, found = results.sizes, dict[tuple[object, ...], Record]()
    ranked = list(sizes.sort_values(["energy_mwh", "converter_mva"], ascending=False).bus) if len(sizes) else []
    for site in sorted(
        (each for each in results.details["why"] or [] if each["event"]), key=lambda each: ranked.index(each["bus"])
    ):
        key = tuple(site["event"][name] for name in ("year", "outage", "date", "kind", "element"))
        found.setdefault(key, Record(site["event"], sites=[]))["sites"].append(site["label"])
    return [
        Record(each, charts=[_reading(each, results.step_hours), _batteries(each, results.step_hours)])
        for each in list(found.values())[:MOST_EVENTS]
    ]


def _edges(event: Record, step_hours: float) -> list[float]:
    return [*event["steps"]["hour"], event["steps"]["hour"][-1] + step_hours]


def _reading(event: Record, step_hours: float) -> Chart:
    (axis, least_span), steps = READINGS.get(event["kind"], BEYOND), event["steps"]
    chart = Chart(
        event["element"][:1].upper() + event["element"][1:],
        {"Batteries idle": GREY, "With the plan": BLUE, "Its limit": RED},
    )
    with chart.draw("Hour of the day", axis) as axes:
        axes.axhline(event["bound"], color=RED, linewidth=1, linestyle="--")
        for name, colour, width in (("without", GREY, 3), ("with_plan", BLUE, 1.5)):
            axes.stairs(
                np.array(steps[name], float), _edges(event, step_hours), baseline=None, color=colour, linewidth=width
            )
        at_least(axes, least_span)
        axes.set(xlim=(0, 24), xticks=range(0, 25, 6))
    return chart


def _batteries(event: Record, step_hours: float) -> Chart:
    steps, edges = event["steps"], _edges(event, step_hours)
    energy = "Energy that must be ready (MWh)" if event["outage"] else "Stored (MWh)"
    chart = Chart("All batteries", {"Discharge (MW)": BLUE, "Reactive power given (Mvar)": GREY, energy: ORANGE})
    with chart.draw("Hour of the day", "MW, Mvar and MWh") as axes:
        for name, colour in (("reactive_mvar", GREY), ("power_mw", BLUE)):
            axes.stairs(steps[name], edges, baseline=None, color=colour, linewidth=1.5)
        axes.plot(edges[:-1], steps["stored_mwh"], color=ORANGE)
        axes.set(xlim=(0, 24), xticks=range(0, 25, 6))
    return chart
