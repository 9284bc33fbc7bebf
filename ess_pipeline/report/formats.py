"""Numbers and names as a reader wants them. What is unknown is a dash, never a zero."""

import math
from collections.abc import Mapping
from typing import Any

UNKNOWN = "–"
NO_BREAK = "\u00a0"


def number(value: float | None, decimals: int = 0, unit: str = "") -> str:
    if value is None or not math.isfinite(value):
        return UNKNOWN
    return f"{value:z,.{decimals}f}".replace("-", "−") + (NO_BREAK + unit if unit else "")


def amount(value: float | None, unit: str = "") -> str:
    """About three significant digits, down to a thousandth."""
    size = abs(value or 0)
    decimals = 0 if size >= 100 or size < 5e-4 else 1 if size >= 10 else 2 if size >= 0.1 else 3
    return number(value, decimals, unit)


def precise(value: float | None, unit: str = "") -> str:
    """For errors and tolerances, whose order of magnitude is the point."""
    if value is None or not 0 < abs(value) < 1:
        return number(value, 0, unit) if value is not None and value % 1 == 0 else amount(value, unit)
    digits = (
        "<" + NO_BREAK + "0.000001" if abs(value) < 1e-6 else f"{float(f'{value:.2g}'):.7f}".rstrip("0").rstrip(".")
    )
    return digits + (NO_BREAK + unit if unit else "")


def money_unit(eur: float) -> tuple[float, str]:
    return (1e6, "M€") if abs(eur) >= 999_500 else (1e3, "k€") if abs(eur) >= 999.5 else (1, "€")


def money(eur: float | None) -> str:
    if eur is None:
        return UNKNOWN
    scale, unit = money_unit(eur)
    if unit == "k€":
        return amount(eur / scale, unit)
    return number(eur / scale, 2 if unit == "M€" and abs(eur) < 1e9 else 0, unit)


def percent(share: float | None) -> str:
    if share is None:
        return UNKNOWN
    return number(100 * share, 0 if abs(share) >= 0.1 or share == 0 else 1 if abs(share) >= 0.01 else 2, "%")


def plain(value: float) -> str:
    """A number from the study file, unrounded."""
    return f"{value:,.10g}"


def count(value: float | None, noun: str) -> str:
    return f"{number(value)} {noun}{'' if value == 1 else 's'}"


def bus_label(name: Any, bus: float) -> str:
    return f"bus {int(bus)}" if name is None or name == "" else str(name)


def site_label(site: Mapping[str, Any]) -> str:
    return bus_label(site["bus_name"], site["bus"])


def option_name(name: str, details: Mapping[str, Any]) -> str:
    """A plan that is given has parts, and no rivals."""
    parts = (
        {"storage only": "Its batteries alone", "wires only": "Its projects alone"}
        if details["sizes_are_given"]
        else {}
    )
    return ({"plan": "This plan", "nothing": "Build nothing"} | parts).get(name, name.capitalize())


def shorten(text: str, width: int) -> str:
    """Cuts the middle, since names and paths that begin alike tend to differ at the end."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text if len(text) <= width else f"{text[: width // 2 - 1]}…{text[-(width // 2) :]}"
