"""What to tender: the least MW, at the needs' own buses, that meet all of a year's needs in one direction."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linprog

from ess_pipeline.analysis.need.table import DOWN, UP, Need, figures, window
from ess_pipeline.model.limit import POWER_TOLERANCE_MVA

COLUMNS = [
    "year", "bus", "bus_name", "direction", "volume_mw", "event_mwh", "hours_per_year", "months", "from_time",
    "to_time", "after_an_outage",
]  # fmt: skip
#: A lot is not counted on for a need on which it has less than this share of the best bus's effect.
LEAST_SHARE = 0.2
#: Of two buses that would do, the one that serves fewer needs is nearer to the supply. It wins by this much for each.
TIE = 1e-4


def tender_table(needs: list[Need], step_hours: float) -> pd.DataFrame:
    """`tender.csv`: a row for each lot."""
    active, lots = [each for each in needs if each.shares is not None], list[dict[str, Any]]()
    for year in dict.fromkeys(each.row["year"] for each in active):
        for direction in (UP, DOWN):
            if own := [each for each in active if (each.row["year"], each.row["direction"]) == (year, direction)]:
                lots += _lots(own, step_hours)
    table = pd.DataFrame(lots, columns=COLUMNS).astype({"year": "Int64"})
    return table.sort_values(["year", "volume_mw"], ascending=[True, False], ignore_index=True)


def _lots(needs: list[Need], step_hours: float) -> Iterator[dict[str, Any]]:
    rows = pd.DataFrame([each.row for each in needs])
    places = rows.drop_duplicates("bus")[["year", "bus", "bus_name", "direction"]]
    shares = pd.DataFrame([each.shares for each in needs]).reindex(columns=places.bus).to_numpy()
    shares = np.where(shares >= LEAST_SHARE, shares.clip(max=1), 0)
    volumes_mw = linprog(1 + TIE * (shares > 0).sum(axis=0), -shares, -rows.peak_mw).x
    for place, volume_mw, share in zip(places.to_dict("records"), volumes_mw, shares.T, strict=True):
        if volume_mw > POWER_TOLERANCE_MVA:
            # The lots that serve a need are called in proportion, and each as far as any of its needs asks.
            calls = pd.concat(
                each.steps.assign(power_mw=each.steps.power_mw * volume_mw / offered_mw, outage=each.row["outage"])
                for each, own, offered_mw in zip(needs, share, shares @ volumes_mw, strict=True)
                if own and each.steps is not None
            )
            by_outage = (figures(_at_most(own), step_hours) for _, own in calls.groupby("outage"))
            yield place | {
                "volume_mw": volume_mw,
                "event_mwh": max(each["event_mwh"] for each in by_outage),
                "hours_per_year": _at_most(calls).hours.sum(),
                **window(calls.index, step_hours),
                "after_an_outage": bool((calls.outage != "").all()),
            }


def _at_most(calls: pd.DataFrame) -> pd.DataFrame:
    return calls[["power_mw", "hours"]].groupby(level=0).max()
