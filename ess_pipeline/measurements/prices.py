"""Prices into EUR/MWh."""

import re

from ess_pipeline.measurements.names import words
from ess_pipeline.measurements.recording import Log, Unreadable, quoted

CURRENCY = re.compile(
    r"usd|gbp|chf|dkk|nok|sek|pln|czk|huf|ron|bgn|rsd|uah|aud|nzd|cad|jpy|cny|rmb|inr|krw|brl|mxn|zar"
    r"|kr|zł|kč|fr|yuan|dollars?"
)
#: Hundredths, and their currency where they tell it.
CENTS = dict.fromkeys(("ct", "cts", "cent", "cents", "cént", "snt", "c"), "")
CENTS |= {"p": "GBP", "pence": "GBP", "rp": "CHF", "¢": "$", "gr": "PLN", "öre": "kr", "øre": "kr", "ore": "kr"}
PER_MWH = {"wh": 1e6, "kwh": 1e3, "mwh": 1.0, "gwh": 1e-3}
#: What stands before a unit of energy or power, and that unit.
PRICE_UNIT = re.compile(r"([^\s\[(,;:_]*)\s*(?:/|[\s_]per[\s_]|[\s_]pro[\s_]|_)\s*([kMG]?Wh?)(?![a-z])(/h)?", re.I)


def price_factor(name: str, said: list[str], exchange_rate: float | None, log: Log) -> float:
    """What turns a column into EUR/MWh. `said` is its header, then the titles, and the first unit counts."""
    telling = (text for at, text in enumerate(said) if PRICE_UNIT.search(text) or (at == 0 and _currency(text)))
    text = next(telling, "")
    factor, currency = 1.0, _currency(text)
    if found := PRICE_UNIT.search(text):
        money, per = found[1].casefold(), found[2].casefold()
        if per not in PER_MWH:
            raise Unreadable(
                f"{name} is in {quoted(found[0])}, a price of capacity: give the price of energy, in EUR/MWh"
            )
        cents = CENTS.get(re.sub(r"€|euro?|\W$", "", money) or money)
        factor = PER_MWH[per] / (1 if cents is None else 100)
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
        log.notes.append(f"{name} was multiplied by {factor:g}, into EUR/MWh")
    return factor


def _currency(text: str) -> str:
    """Any other than the euro."""
    symbols = re.findall(r"[$£¥₹]", text)
    codes = [word for word in filter(CURRENCY.fullmatch, words(text)) if len(word) > 2 or f"{word}/" in text.casefold()]
    glued = filter(CURRENCY.fullmatch, re.findall(r"(?:price|preis|pris)([a-z]{3})\b", text.casefold()))
    return next(iter([*symbols, *codes, *glued]), "").upper()
