"""What the validation found, and how one limit is judged. Light to import."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Verdict:
    holds: bool
    figures: dict[str, float | int | None]
    """By the summary's names. None where the plan has no such limit, or nothing could be measured."""
    hours: pd.DataFrame
    """A row per replayed hour: scenario, step, converged, holds, min_voltage_pu, max_voltage_pu, max_loading_percent.
    A limit on a whole day counts against the day's last hour."""
    findings: list[str]
    """A sentence per kind of limit broken."""
    checks: pd.DataFrame
    """A row per check that applies: check, worst, tolerance, unit, passed."""
    failing_scenarios: list[int] = field(default_factory=list)
    """Days that break a limit, also in hours outside a replayed sample."""


@dataclass(frozen=True)
class Check:
    """One kind of limit, measured."""

    figure: str
    words: str
    tolerance: float
    unit: str
    sentence: str
    """What is wrong, with the fields {element}, {excess} and {value}."""
    excess: pd.DataFrame
    """[(scenario, step), element's name]: how far beyond the limit. NaN where there is no limit or no measurement."""
    value: pd.DataFrame | None = None
    """The quantity itself, on the same axes, where the sentence quotes it."""
    period: str = "hour"

    @property
    def worst(self) -> float | None:
        excess = highest(self.excess)
        return None if excess is None else max(excess, 0.0)

    @property
    def broken(self) -> pd.Index:
        """The hours beyond the tolerance."""
        return self.excess.index[(self.excess.to_numpy(float) > self.tolerance).any(axis=1)]

    def finding(self, step_word: str, dates: Mapping[int, str]) -> str:
        """Names the worst case of a broken limit. `dates` are those of any scenarios that have one."""
        excess = self.excess.to_numpy(float)
        row, column = np.unravel_index(np.nanargmax(excess), excess.shape)
        value = None if self.value is None else self.value.iat[row, column]
        what = self.sentence.format(element=self.excess.columns[column], excess=excess[row, column], value=value)
        scenario, step = self.excess.index[row]
        when = f"scenario {scenario}" + (f" on {dates[scenario]}" if scenario in dates else "")
        when += f", {step_word} {step}" if self.period == "hour" else ""
        count, period = len(self.broken), step_word if self.period == "hour" else self.period
        return f"{what[0].upper()}{what[1:]} ({when}); this check fails in {count} {period}{'s' * (count > 1)}."


def highest(table: pd.DataFrame) -> float | None:
    """The largest entry that is not NaN."""
    largest = np.fmax.reduce(table.to_numpy(float), axis=None, initial=np.nan)
    return None if np.isnan(largest) else float(largest)
