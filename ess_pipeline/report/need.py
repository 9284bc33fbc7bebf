"""The need and the rules, as the report shows them."""

import pandas as pd

from ess_pipeline.report.folder import Record, Results, records
from ess_pipeline.results.need import headline_rows, months_in_words

MOST_HEADLINES = 3
#: The tender that is shown is for so many years from the first that has a need.
CONTRACT_YEARS = 3
#: A bound within this share of a battery's size is no rule.
NO_RULE = 0.01


def headlines(need: pd.DataFrame) -> list[Record]:
    """The largest of each kind; with a horizon, the largest of its first year before those."""
    if need.empty:
        return []
    rows = headline_rows(need)
    first = headline_rows(need[need.year == need.year.min()])[:1]
    return records(need.loc[list(dict.fromkeys([*first.index, *rows.index]))[:MOST_HEADLINES]])


def first_tender(lots: pd.DataFrame) -> list[Record]:
    """By direction: the lots of the last year of a first contract, with their total `volume_mw`."""
    if lots.empty:
        return []
    first = lots.year.min()
    lots = lots if pd.isna(first) else lots[lots.year == lots.year[lots.year < first + CONTRACT_YEARS].max()]
    return [
        Record(
            records(own)[0],
            volume_mw=own.volume_mw.sum(),
            event_mwh=own.event_mwh.sum(),
            lots=records(own),
            first_year=first,
        )
        for _, own in lots.groupby("direction")
    ]


def rules(results: Results) -> list[Record]:
    """By site: the most energy and headroom that it keeps, the least power that is free, and the months of each."""
    found = []
    for bus, own in results.envelope.groupby("bus") if len(results.envelope) else ():
        if (size_mwh := own.max_stored_mwh.max()) > 0:
            (site,) = records(results.sizes[results.sizes.bus == bus])
            kept = {"energy": own.min_stored_mwh, "headroom": size_mwh - own.max_stored_mwh}
            months = {
                name: months_in_words(" ".join(map(str, own.month[mwh > NO_RULE * size_mwh].unique())))
                for name, mwh in kept.items()
            }
            hours = {
                name: (own[name] < (1 - NO_RULE) * own[name].max()).mean()
                for name in ("max_charge_mw", "max_discharge_mw")
            }
            found.append(
                Record(site=site, kept={name: mwh.max() for name, mwh in kept.items()}, months=months, limited=hours)
            )
    return found
