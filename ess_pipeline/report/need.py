"""The need and the rules, as the report shows them."""

import pandas as pd

from ess_pipeline.report.folder import Record, Results, records
from ess_pipeline.results.need import headline_rows, months_in_words

MOST_HEADLINES = 4
#: The tender that is shown is for so many years from the first that has a need.
CONTRACT_YEARS = 3
#: A bound within this share of a battery's size is no rule.
NO_RULE = 0.01


def headlines(need: pd.DataFrame) -> list[Record]:
    """With a horizon, the largest of its first year; the largest of each kind; and then that of each other element."""
    if need.empty:
        return []
    first, kinds = headline_rows(need[need.year == need.year.min()])[:1], headline_rows(need)
    others = (
        need[~need.element.isin(kinds.element)].sort_values("mwh_per_year", ascending=False).drop_duplicates("element")
    )
    return records(need.loc[list(dict.fromkeys([*first.index, *kinds.index, *others.index]))[:MOST_HEADLINES]])


def first_tender(lots: pd.DataFrame, discount_rate: float) -> Record | None:
    """A first contract: its years, each lot's largest, and the level yearly payment at which building costs as much."""
    if lots.empty:
        return None
    first = lots.year.min()
    lots = lots if pd.isna(first) else lots[lots.year < first + CONTRACT_YEARS]
    yearly = lots.drop_duplicates("year")
    discount = (1 + discount_rate) ** -(yearly.year - first).fillna(0).astype(float)
    ceiling_eur = yearly.ceiling_eur_per_year.astype(float) @ discount / discount.sum()
    largest = lots.sort_values("volume_mw", ascending=False).drop_duplicates(["bus", "direction"])
    return Record(
        first_year=first,
        last_year=lots.year.max(),
        lots=records(largest),
        ceiling_eur=None if pd.isna(ceiling_eur) else ceiling_eur,
    )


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
