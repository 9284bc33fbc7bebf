"""Time zones as files name them: by an offset, an abbreviation or a place."""

import datetime as dt
import re
from functools import cache
from itertools import filterfalse
from zoneinfo import ZoneInfo, available_timezones

from ess_pipeline.measurements.names import words
from ess_pipeline.measurements.recording import Log, Zone, quoted

OFFSET = r"[-+]\d\d?(?::?\d\d)?"
#: Their abbreviations are known at any site.
COMMON_ZONES = (
    *("Europe/London", "Europe/Lisbon", "Europe/Brussels", "Europe/Athens", "Europe/Moscow", "Africa/Johannesburg"),
    *("America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles", "America/Anchorage"),
    *("Australia/Sydney", "Australia/Adelaide", "Australia/Perth", "Pacific/Auckland", "Asia/Tokyo", "Asia/Seoul"),
)
GERMAN = {"MEZ": "CET", "MESZ": "CEST", "OEZ": "EET", "OESZ": "EEST"}
#: These stand for other zones in other parts of the world, so they count only this many hours from the site's.
SEVERAL_MEANINGS, NEAR_HOURS = ("BST", "EST", "CST", "CDT", "PST"), 6
#: North America's "prevailing time" is the wall clock.
PREVAILING = re.compile(r"(?<![a-z])([ECMP])PT(?![a-z])|\(([ECMP])T\)", re.I)
#: Europe's files mostly mean the wall clock by the name of its winter time. Elsewhere they mean what they say.
LOOSELY_USED = ("WET", "CET", "EET")
STANDARD_TIME = re.compile(r"\b(lst|(standard|winter) time|(normal|winter) zeit)\b")
#: The zone in such a title is that of the export's own moment.
WHEN_EXPORTED = re.compile(r"(generated|created|exported|printed|retrieved|downloaded|erstellt)\b.*\d:\d\d", re.I)
ZONE_TITLE = re.compile(r"\W*(?:time[ _]?zone|zeitzone|fuseau horaire|zona horaria)[\s:=]+(.+)", re.I)

_places = cache(available_timezones)


def fixed(hours: float) -> Zone:
    return dt.timezone(dt.timedelta(hours=hours))


@cache
def _own_abbreviations(zone: str) -> dict[str, float]:
    moments = (dt.datetime(2024, month, 15, tzinfo=ZoneInfo(zone)) for month in (1, 7))
    return {str(moment.tzname()): (moment.utcoffset() or dt.timedelta()) / dt.timedelta(hours=1) for moment in moments}


def standard_hours(zone: str) -> float:
    return min(_own_abbreviations(zone).values())


def _abbreviation(word: str, home: str) -> tuple[float, str] | None:
    """Its hours ahead of UTC, and the zone whose clocks show it. The `home` zone's own come first."""
    word = GERMAN.get(word.upper(), word.upper())
    for zone in (home, *COMMON_ZONES) if word.isalpha() else ():
        hours = _own_abbreviations(zone).get(word)
        if hours is not None and (word not in SEVERAL_MEANINGS or abs(hours - standard_hours(home)) <= NEAR_HOURS):
            return hours, zone
    return None


def offset_hours(zone: str, home: str) -> float | None:
    """'+05:30', 'UTC+1' or '(CEST)' as hours ahead of UTC."""
    zone = zone.strip("()").upper()
    if found := re.fullmatch(r"(?:UTC|GMT)? ?([-+])(\d\d??):?(\d\d)?", zone):
        hours = int(found[2]) + int(found[3] or 0) / 60
        return None if hours > 14 else hours if found[1] == "+" else -hours
    if zone in ("Z", "UTC", "GMT"):
        return 0.0
    return known[0] if (known := _abbreviation(zone, home)) else None


def zones_in_name(name: str, home: str) -> tuple[Zone, ...]:
    """What 'HourUTC', 'Date (UTC+1)', 'CET/CEST' or 'time [Europe/Rome]' can mean, the likelier first."""
    if places := [place for place in re.findall(r"[A-Z]\w+(?:/[A-Z][\w+-]+)+", name) if place in _places()]:
        return (places[0],)
    if found := re.search(rf"(?:UTC|GMT) ?({OFFSET})", name, re.I):
        return (fixed(offset_hours(found[1], home) or 0),)
    if found := PREVAILING.search(name) or PREVAILING.search(" ".join(words(name))):
        name = f"{found[1] or found[2]}DT"
    # In German, "Ist" is the actual value.
    spelt = [word.upper() for word in words(name) if word != "ist" or "IST" in name]
    known = {word: meaning for word in spelt if word not in ("UTC", "GMT") and (meaning := _abbreviation(word, home))}
    universal = "UTC" in spelt or "GMT" in spelt
    if not known and universal:
        return (dt.UTC,)
    if not known:
        return (fixed(standard_hours(home)),) if STANDARD_TIME.search(" ".join(words(name))) else ()
    word, (hours, zone) = next(iter(known.items()))
    if len(known) > 1 or universal or hours > standard_hours(zone):
        return (zone,)
    return (zone, fixed(hours)) if GERMAN.get(word, word) in LOOSELY_USED else (fixed(hours), zone)


def zones_in_titles(titles: tuple[str, ...], time_name: str, home: str, log: Log) -> tuple[Zone, ...]:
    """Those of a title such as 'Time zone: UTC' or 'all times in UTC'. Any vaguer word of a zone gets a warning."""
    plain = rf"(?:UTC|GMT) ?(?:{OFFSET})?|[A-Z]+(?:/[A-Z]+)?|[A-Z]\w+(?:/[\w+-]+)+"
    in_words = re.compile(
        rf"(?i:\b(?:times|time ?stamps|{re.escape(time_name or 'time')}) (?:are |is )?in )({plain})(?![\w/+-])"
    )
    for found in filter(None, (ZONE_TITLE.fullmatch(title) or in_words.search(title) for title in titles)):
        if re.fullmatch(plain, found[1]) and (zones := zones_in_name(found[1], home)):
            return zones
    for title in filterfalse(WHEN_EXPORTED.search, titles):
        # In running text, only capitals make an abbreviation.
        if ZONE_TITLE.fullmatch(title) or zones_in_name(
            " ".join(re.findall(r"[A-Z]{3,4}\b|(?i:utc|gmt)\b", title)), home
        ):
            log.warnings.append(f"a title says {quoted(title)}, but the site's clock was taken: set `timezone`")
            break
    return ()
