"""The tap changers in plain words."""

import math
from collections.abc import Iterator

import pandas as pd

from ess_pipeline.analysis.tap_control import SetPointTrial
from ess_pipeline.errors import some

#: Another set-point is named if it leaves no more than this share of the hours beyond a voltage limit.
MUCH_BETTER = 0.5
#: A tap that takes under this many steps on its busiest day stands still.
STILL = 0.05


def central_control(steps: pd.DataFrame, trials: list[SetPointTrial], has_outages: bool) -> Iterator[str]:
    """`steps` are `tap_control.daily_steps`."""
    moving, still = steps[steps.most >= STILL], steps[steps.most < STILL]
    if len(moving):
        busiest = moving.loc[moving["mean"].idxmax()]
        unit = "steps" if busiest.has_steps else "steps of 1 %"
        yield (
            f"The plan needs central control of the taps at {some(moving.name)}. They have no set-point, so they are "
            "put where the whole grid needs them, which takes knowing its voltages at all times. That is "
            f"{busiest['mean']:.2g} {unit} a day on average, and {busiest.most:.0f} on the busiest day"
            + f", at {busiest['name']}, which moves most" * (len(moving) > 1)
            + "."
        )
    if len(still):
        after = " But the plan needs central control of them after an outage." * has_outages
        yield f"The taps at {some(still.name)} have no set-point, and take 0 steps a day.{after}"
    if fixed := [each for each in trials if math.isnan(each.setpoint_pu) and not math.isnan(each.best_pu)]:
        figures = (f"{each.best_pu:g} pu at {each.name} ({_hours(each.hours_at_best)})" for each in fixed)
        yield (
            "With nothing built, the fixed set-point that passes a voltage limit in the fewest hours of a year is "
            f"{some(figures)}. To plan for it, give taps.setpoint_pu."
        )


def better_set_points(trials: list[SetPointTrial]) -> Iterator[str]:
    for each in trials:
        if not math.isnan(each.setpoint_pu) and each.hours >= 1 and each.hours_at_best <= MUCH_BETTER * each.hours:
            yield (
                f"Try a set-point of {each.best_pu:g} pu at the busbar of {each.name} first (taps.setpoint_pu): with "
                f"nothing built or curtailed, a voltage limit is then passed in {_hours(each.hours_at_best)} a year, "
                f"against {each.hours:,.0f} at its present {each.setpoint_pu:g} pu."
            )


def _hours(hours: float) -> str:
    return f"{(count := math.ceil(hours - 1e-6)):,} hour{'s' * (count != 1)}"
