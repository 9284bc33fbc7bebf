"""Which columns of a file are wanted, and under what names."""

import re
from collections import Counter
from collections.abc import Callable
from difflib import get_close_matches
from itertools import product

from ess_pipeline.errors import some
from ess_pipeline.measurements.names import REACTIVE, without_unit
from ess_pipeline.measurements.recording import Log, Unreadable, quoted
from ess_pipeline.study.markets import PRODUCTS
from ess_pipeline.study.sources import Source

#: Our names, and what portals call them: in lower case, without a unit, and with `_` between words.
WEATHER = {
    "ghi": "ghi|g_h|shortwave_radiation|global_horizontal_(irradiance|radiation)|gre000[hz]0",
    "dni": "dni|gb_n|direct_normal_(irradiance|radiation)",
    "dhi": "dhi|gd_h|diffuse_radiation|diffuse_horizontal_(irradiance|radiation)|ods000[hz]0",
    "temp_air": "temp_air|t2m|temp|temperature(_2m)?|air_temp(erature)?|dry_bulb|tre200[hs]0",
    "wind_speed": "wind_?speed(_10m)?|ws10m|wspd|fkl010[hz]0",
}
PRICES = {
    "up": "(price_)?up(ward)?(_price)?",
    "down": "(price_)?down(ward)?(_price)?",
    "price": "(spot_?|day_?ahead_?|energy_)?(price|preis|prix)(_?[a-z]{3}(_(per_)?[km]wh)?)?",
    "symmetric": "(price_)?symmetric(al)?(_price)?|fcr",
}
#: By entry of `data`: the prices that it may have, and what it must.
WANTED_PRICES = {
    "reserve_prices": (("up", "down", "price"), "`up` and `down`, or one `price`", "{up: NAME, down: NAME}"),
    "energy_prices": (("price",), "the `price`", "{price: NAME}"),
    "capacity_prices": (PRODUCTS, "`symmetric`, `up` or `down`", "{symmetric: NAME}"),
}
FORECAST = re.compile(r"forecast|prognos|predict|pr[eé]vis|day.?ahead|(?<![a-z])(fc|fcst|scheduled?)(?![a-z])", re.I)
NOT_A_METER = re.compile(
    r"(fiscal_|financial_)?year|jahr|month|monat|day|tag|hour|minute|second|week|quarter|season|period|interval|step"
    r"|weekday|day_of_(week|year)|dow|doy|(is_)?(holiday|weekend|dst)|(utc_)?offset|(time_?)?zone|date|time(stamp)?"
    r"|settlement_?period|index|row|no|nr|ean|nmi|mpan|ptid|serial(_number)?|(meter|account)_?(number|no|nr)|z(ä|ae)hler_?(nummer|nr)"
    r"|unnamed_\d+|units?|version|comments?|notes?|remarks?"
    r"|(hour|period|interval)_?(number|no|nr|index|ending|beginning)"
    r"|(.*_)?(id|hr|flag|status|quality|price|rrp|lmp|cost|preis|kosten|temperature|humidity|voltage|frequency|power_factor)"
    rf"|lat(itude)?|lon(gitude)?|elevation|{'|'.join(WEATHER.values())}"
)
TILTED = re.compile(r"G.?\(i\)")


def find_column(wanted: str, names: list[str], aliases: dict[int, list[str]] | None = None) -> int:
    """The position of the column with that name, or else that alias. Letter case may differ, and a unit may follow."""
    start = re.compile(rf"{re.escape(wanted.strip())}\s*[\[(].*", re.I)
    tests: tuple[Callable[[str], object], ...] = (
        lambda name: name == wanted,
        lambda name: name.casefold() == wanted.strip().casefold(),
        start.fullmatch,
    )
    for known, test in product(({n: [name] for n, name in enumerate(names)}, aliases or {}), tests):
        found = [position for position, own in known.items() if any(map(test, own))]
        if len(found) == 1:
            return found[0]
        if found:
            raise Unreadable(f"{quoted(wanted)} fits several columns: {some(quoted(names[n]) for n in found)}")
    near = get_close_matches(wanted, names, 1)
    hint = f"Is it {quoted(near[0])}?" if near else f"It has {some(map(quoted, names), 12)}"
    raise Unreadable(f"it has no column {quoted(wanted)}. {hint}")


def choose_columns(
    role: str,
    names: list[str],
    holds_values: Callable[[int], bool | None],
    source: Source,
    log: Log,
    aliases: dict[int, list[str]] | None = None,
) -> dict[str, int]:
    """Our name for each wanted column, and its position. `holds_values` is None for numbers that are no values."""
    given = {ours: find_column(theirs, names, aliases) for ours, theirs in source.columns.items()}
    taken = {find_column(name, names) for name in source.ignore} | set(given.values())
    free = {position: name for position, name in enumerate(names) if position not in taken}
    if role.startswith("weather"):
        chosen = _by_meaning(WEATHER, given, free)
        if any(map(TILTED.fullmatch, [names[chosen["ghi"]]] if "ghi" in chosen else names)):
            raise Unreadable(
                "it has irradiance on a tilted plane only, from which ghi cannot be recovered reliably. "
                "Download it again with a slope of 0, or give PVGIS's PV power `P` as data.generation"
            )
        if "ghi" not in chosen:
            raise Unreadable(_lacking("global horizontal irradiance", "{ghi: NAME}", names))
        if unknown := [
            quoted(name) for n, name in free.items() if name and n not in chosen.values() and holds_values(n)
        ]:
            lacking = "temp_air" not in chosen and any(not NOT_A_METER.fullmatch(_plain(name)) for name in unknown)
            advice = ". If one is the air temperature, name it with `columns: {temp_air: NAME}`; else set `ignore`"
            (log.warnings if lacking else log.notes).append(f"not used: {some(unknown, 12)}{advice * lacking}")
    elif role.endswith("_prices"):
        chosen = _prices(role, given, free, names, holds_values)
    else:
        chosen = given or _meters(role, free, holds_values, log)
        chosen = dict(sorted(chosen.items(), key=lambda item: item[1]))
    if renamed := [f"{ours} is {quoted(names[n])}" for ours, n in chosen.items() if ours != names[n]]:
        log.notes.append(some(renamed))
    return chosen


def _plain(name: str) -> str:
    """'Wind speed (m/s)' as 'wind_speed'. PVGIS's 'G(h)' keeps its letter."""
    bare = name if re.fullmatch(r"G\w?\(\w\)", name) else without_unit(name)
    return "_".join(re.findall(r"[^\W_]+", bare.casefold()))


def _by_meaning(known: dict[str, str], given: dict[str, int], free: dict[int, str]) -> dict[str, int]:
    if unknown := [name for name in given if name not in known]:
        raise Unreadable(f"`columns` has {some(map(quoted, unknown))}, but our names here are {some(known)}")
    chosen = {}
    for ours, pattern in known.items():
        found = [given[ours]] if ours in given else [n for n in free if re.fullmatch(pattern, _plain(free[n]))]
        if len(found) > 1:
            raise Unreadable(f"{some(quoted(free[n]) for n in found)} could each be {ours}: choose with `columns`")
        if found:
            chosen[ours] = found[0]
    return chosen


def _prices(
    role: str, given: dict[str, int], free: dict[int, str], names: list[str], holds_values: Callable[[int], bool | None]
) -> dict[str, int]:
    ours, wanted, example = WANTED_PRICES[role]
    found = _by_meaning({name: PRICES[name] for name in ours}, given, {} if "price" in given else free)
    if role == "energy_prices" and not found and len(numeric := list(filter(holds_values, free))) == 1:
        return {"price": numeric[0]}
    if role != "reserve_prices" and found:
        return found
    if "up" in found and "down" in found:
        return {"up": found["up"], "down": found["down"]}
    if list(found) == ["price"]:
        return {"up": found["price"], "down": found["price"]}
    raise Unreadable(_lacking(wanted, example, names))


def value_columns(role: str, numeric: dict[int, str]) -> list[int]:
    """Of columns with numbers, those whose names fit the entry of `data`."""
    if not role.startswith(("load", "generation")):
        return list(numeric)
    active = {n: name for n, name in numeric.items() if name and not REACTIVE.search(name)}
    meters = [n for n, name in active.items() if not NOT_A_METER.fullmatch(_plain(name))]
    forecasts = [n for n in meters if FORECAST.search(numeric[n])]
    return (forecasts or meters) if role.endswith("_forecast") else [n for n in meters if n not in forecasts]


def _meters(role: str, free: dict[int, str], holds_values: Callable[[int], bool | None], log: Log) -> dict[str, int]:
    meters = {n: name for n, name in free.items() if holds_values(n)}
    if unnamed := [n for n, name in meters.items() if not name and n > 0]:
        raise Unreadable(f"the column after {quoted(free.get(unnamed[0] - 1, ''))} has numbers but no name")
    meters = {n: meters[n] for n in value_columns(role, meters)}
    if others := [quoted(name) for n, name in free.items() if n not in meters and name]:
        numeric = any(holds_values(n) is not False for n, name in free.items() if n not in meters and name)
        (log.warnings if numeric else log.notes).append(
            f"not taken as meters: {some(others, 12)}. To choose otherwise, set `columns` or `ignore`"
        )
    if not meters:
        raise Unreadable(_lacking("a meter's values", "{feeder: NAME}", list(free.values())))
    if twice := [name for name, count in Counter(meters.values()).items() if count > 1]:
        raise Unreadable(f"several columns are named {some(map(quoted, twice))}: give each its own name")
    return {name: n for n, name in meters.items()}


def _lacking(what: str, example: str, names: list[str]) -> str:
    listed = some(map(quoted, filter(None, names)), 12) or "time stamps only"
    return f"found no column for {what}, among {listed}. Name it with `columns: {example}`"
