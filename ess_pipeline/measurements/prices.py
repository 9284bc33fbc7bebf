"""Prices into EUR/MWh, which for capacity is EUR per MW and hour."""

import re
from dataclasses import replace

import numpy as np

from ess_pipeline.measurements.hourly import steps_in_force
from ess_pipeline.measurements.names import words
from ess_pipeline.measurements.recording import Log, Recording, Unreadable, quoted

CURRENCY = re.compile(
    r"usd|gbp|chf|dkk|nok|sek|pln|czk|huf|ron|bgn|rsd|uah|aud|nzd|cad|jpy|cny|rmb|inr|krw|brl|mxn|zar"
    r"|kr|zł|kč|fr|yuan|dollars?"
)
#: Hundredths, and their currency where they tell it.
CENTS = dict.fromkeys(("ct", "cts", "cent", "cents", "cént", "snt", "c"), "")
CENTS |= {"p": "GBP", "pence": "GBP", "rp": "CHF", "¢": "$", "gr": "PLN", "öre": "kr", "øre": "kr", "ore": "kr"}
PER_MWH = {"wh": 1e6, "kwh": 1e3, "mwh": 1.0, "gwh": 1e-3}
HOURS = {"h|hr|hour": 1, "d|day": 24, "week": 168, "month": 730, "a|y|yr|year": 8760}
#: What stands before a unit of energy or power, that unit, and any time that it is for.
PRICE_UNIT = re.compile(
    r"([^\s\[(,;:_]*)\s*(?:/|[\s_]per[\s_]|[\s_]pro[\s_]|_)\s*([kMG]?Wh?)(?![a-z])"
    rf"(?:\)?(?:\s*/\s*|[\s_](?:per|and)[\s_]|[-·*_])({'|'.join(HOURS)})(?![a-z]))?",
    re.I,
)
#: The unit of a price of capacity whose header does not say for how long.
PER_MW = "EUR/MW"
#: In EUR/MWh. Every market's highest price of energy is over this.
LOWEST_PEAK = 3


def price_factor(name: str, said: list[str], exchange_rate: float | None, role: str, log: Log) -> tuple[float, str]:
    """What turns a column into EUR/MWh, or else into `PER_MW`, which is then returned too.

    `said` is its header, then the titles, and the first unit counts.
    """
    telling = (text for at, text in enumerate(said) if PRICE_UNIT.search(text) or (at == 0 and _currency(text)))
    text = next(telling, "")
    factor, currency, unit = 1.0, _currency(text), ""
    if found := PRICE_UNIT.search(text):
        money, per = found[1].casefold(), found[2].casefold()
        if per not in PER_MWH and role != "capacity_prices":
            raise Unreadable(
                f"{name} is in {quoted(found[0])}, a price of capacity: give the price of energy, in EUR/MWh"
            )
        cents = CENTS.get(re.sub(r"€|euro?|\W$", "", money) or money)
        hours = next((hours for word, hours in HOURS.items() if re.fullmatch(word, found[3] or "", re.I)), 1)
        factor = PER_MWH[per.removesuffix("h") + "h"] / hours / (1 if cents is None else 100)
        unit = PER_MW * (per not in PER_MWH and not found[3])
        unknown = cents is None and "/" in found[0] and not re.fullmatch(r"|€|euros?|eur", money)
        currency = currency or cents or found[1] * unknown
    elif set(words(said[0])) & {"ct", "cent", "cents", "pence"}:
        raise Unreadable(
            f"{name} is in cents of no stated energy: give its unit after its name, as in 'price [ct/kWh]'"
        )
    if currency and exchange_rate is None:
        raise Unreadable(
            f"{name} is in {quoted(currency)}, and costs are in EUR: set `exchange_rate` to what one "
            f"{quoted(currency)} is worth in EUR"
        )
    factor *= exchange_rate or 1
    if factor != 1:
        log.notes.append(f"{name} was multiplied by {factor:g}, into {unit or 'EUR/MWh'}")
    return factor, unit


def per_hour(recording: Recording, units: dict[str, str], price_per: str | None) -> Recording:
    """Prices of capacity. Some markets quote them for a whole product, and others for each of its hours."""
    hours = np.pad(steps_in_force(recording), (0, 1), mode="edge")
    if price_per is None and PER_MW in units.values() and (hours != 1).any():
        raise Unreadable(
            f"its prices are per MW, and its step is {hours.max():g} hours. Set `price_per` to `step` if each is for "
            "that whole time, or to `hour`"
        )
    return replace(recording, values=recording.values.div(hours, axis=0)) if price_per == "step" else recording


def warn_of_low_prices(recording: Recording, log: Log) -> None:
    if 0 < (highest := recording.values.abs().max(axis=None)) < LOWEST_PEAK:
        log.warnings.append(
            f"no price is over {highest:.2g} EUR/MWh. If they are per kWh, name the column 'price [EUR/kWh]'"
        )


def _currency(text: str) -> str:
    """Any other than the euro."""
    symbols = re.findall(r"[$£¥₹]", text)
    codes = [word for word in filter(CURRENCY.fullmatch, words(text)) if len(word) > 2 or f"{word}/" in text.casefold()]
    glued = filter(CURRENCY.fullmatch, re.findall(r"(?:price|preis|pris)([a-z]{3})\b", text.casefold()))
    return next(iter([*symbols, *codes, *glued]), "").upper()
