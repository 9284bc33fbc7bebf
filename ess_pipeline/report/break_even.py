"""The prices between which storage starts to pay for reserve.

The grid's limits call for some storage at any price. That is the floor, and what is built beyond it pays for itself.
"""

from collections.abc import Sequence
from typing import NamedTuple

from ess_pipeline.report.cases import Case, alike_but_for, is_number, key_words
from ess_pipeline.report.folder import Record
from ess_pipeline.report.formats import amount, count, plain

# Sizes differ by this much between solves that are equally good.
NOISE_SHARE, NOISE_MWH = 0.02, 0.01


class Price(NamedTuple):
    key: str
    unit: str
    dearer_builds_more: bool


PRICES = (
    Price("costs.reserve_eur_per_mwh", "€/MWh", True),
    Price("costs.reserve_up_eur_per_mwh", "€/MWh", True),
    Price("costs.reserve_down_eur_per_mwh", "€/MWh", True),
    Price("costs.energy_eur_per_kwh", "€/kWh", False),
)


def break_even(cases: Sequence[Case], keys: Sequence[str]) -> Record | None:
    """Along the first of `PRICES` in which some cases differ alone, with a row per setting of the other keys."""
    for price in (price for price in PRICES if price.key in keys):
        groups = {shared: group for shared, group in alike_but_for(cases, price.key).items() if len(group) > 1}
        if groups:
            return Record(words=key_words(price.key), rows=[_row(*item, price) for item in groups.items()])
    return None


def _row(shared: str, group: list[Case], price: Price) -> Record:
    usable = [case for case in group if case.solved and is_number(case.settings[price.key])]
    built = {float(case.settings[price.key]): case.summary["energy_mwh"] for case in usable}
    answer, evidence = bracket(sorted(built.items(), reverse=not price.dearer_builds_more), price)
    if left_out := len(group) - len(usable):
        evidence += f" Leaves out {count(left_out, 'case')} without a plan or a price."
    if unsound := sum(case.standing.tone != "good" for case in usable):
        evidence += f" Rests on {count(unsound, 'plan')} not shown to hold."
    return Record(shared=shared, answer=answer, evidence=evidence)


def bracket(built: Sequence[tuple[float, float]], price: Price) -> tuple[str, str]:
    """The answer and its evidence, from (price, MWh) pairs that begin at the price least favourable to storage."""
    if len(built) < 2:
        return "Unknown", "It takes plans at two prices or more."

    def at(index: int) -> str:
        return f"{plain(built[index][0])} {price.unit}"

    floor = built[0][1]
    rise = next((i for i, (_, mwh) in enumerate(built) if mwh - floor > max(NOISE_MWH, NOISE_SHARE * floor)), None)
    beyond, short_of = ("higher", "lower") if price.dearer_builds_more else ("lower", "higher")
    if rise is None:
        evidence = f"Storage does not grow from {amount(floor, 'MWh')} between {at(0)} and {at(-1)}."
        return "Not reached in this sweep", f"{evidence} Try {beyond} prices, unless a size limit holds it there."
    growth = f"from {amount(floor, 'MWh')} to {amount(built[rise][1], 'MWh')}"
    # One point is known to be the floor only if nothing is built there, or reserve is free.
    if rise == 1 and floor > NOISE_MWH and not (price == PRICES[0] and built[0][0] == 0):
        evidence = f"Storage already grows {growth} between {at(0)} and {at(1)}, so the floor is not seen."
        side = "Below" if price.dearer_builds_more else "Above"
        advice = "Add a price of 0 to see it." if price == PRICES[0] else f"Try {short_of} prices."
        return f"{side} {at(1)}; not bracketed", f"{evidence} {advice}"
    low, high = sorted((built[rise - 1][0], built[rise][0]))
    return f"Between {plain(low)} and {plain(high)} {price.unit}", f"Storage leaves its floor there, {growth}."
