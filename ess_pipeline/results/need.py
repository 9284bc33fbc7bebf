"""The need and the tender in words, from rows of `need.csv` and `tender.csv`."""

import calendar
from collections.abc import Mapping
from typing import Any

import pandas as pd

from ess_pipeline.results.summary import size

Row = Mapping[str, Any]
DIRECTIONS = {"up": "less demand or more generation", "down": "less generation or more demand"}


def what_breaks(row: Row) -> str:
    """Such as "line 3 is loaded to 112 % after the outage of T1"."""
    value, limit = row["worst_value"] or 0, row["limit"]
    how = {
        "loading": f"is loaded to {value:.1f} %",
        "voltage": f"{'rises' if value > 1 else 'falls'} to {value:.3f} pu",
        "power factor": f"has a power factor of {value:.2f}",
        "collapse": "collapses",
        "lost load": "is cut off",
    }.get(limit, f"passes its {limit} limit")
    outage = "one of its circuits" if row["outage"] == row["element"] and limit == "loading" else row["outage"]
    return f"{row['element']} {how}" + (f" after the outage of {outage}" if outage else "")


def what_it_takes(row: Row) -> str:
    if row["limit"] == "lost load":
        return f"{size(row['peak_mw'], 'MW')} of load is lost"
    if pd.notna(row["peak_mw"]):
        power = f"{size(row['peak_mw'], 'MW')} {DIRECTIONS[row['direction']]}"
        return f"it takes {power} at {place(row)}, and up to {size(row['event_mwh'], 'MWh')} in one event"
    if pd.notna(row["peak_mvar"]):
        return f"it takes {size(row['peak_mvar'], 'Mvar')} at {place(row)}"
    return "no power at one bus mends that"


def place(row: Row) -> str:
    return row["bus_name"] or f"bus {int(row['bus'])}"


def months_in_words(months: str) -> str:
    """Such as "Nov to Feb, Jul"."""
    numbers = [int(each) for each in str(months).split()]
    if len(numbers) == 12:
        return "all year"
    spans = []
    for first in (each for each in numbers if (each - 2) % 12 + 1 not in numbers):
        last = first
        while last % 12 + 1 in numbers:
            last = last % 12 + 1
        spans.append(" to ".join(calendar.month_abbr[each] for each in dict.fromkeys((first, last))))
    return ", ".join(spans)


def when(row: Row) -> str:
    """Such as "Jul to Sep, 13:00 to 18:00"."""
    return f"{months_in_words(row['months'])}, {row['from_time']} to {row['to_time']}" if row["months"] else ""


def need_in_words(row: Row) -> str:
    often = f", for {size(row['hours_per_year'], 'hours')} a year ({when(row)})" if pd.notna(row["months"]) else ""
    return f"{what_breaks(row)}{often}; {what_it_takes(row)}."


def headline_rows(need: pd.DataFrame) -> pd.DataFrame:
    """The largest of each kind of limit and direction, intact and after an outage: by its MW, or else its Mvar."""
    power = need.peak_mw.astype(float).fillna(need.peak_mvar.astype(float))
    need = need.loc[power.sort_values(ascending=False, kind="stable").index]
    return need[~need.assign(outage=need.outage == "").duplicated(["limit", "direction", "outage"])]
