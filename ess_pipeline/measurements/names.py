"""What a column's name says about its numbers."""

import re
from collections.abc import Collection

#: For energy, per hour.
MW_PER_UNIT = {"mw": 1.0, "kw": 1e-3, "w": 1e-6, "mwh": 1.0, "kwh": 1e-3, "wh": 1e-6}
#: A header may also give these, for which the study's `values` has no word.
MW_PER_HEADER_UNIT = MW_PER_UNIT | {"gw": 1e3, "gwh": 1e3, "mva": 1.0, "kva": 1e-3, "va": 1e-6}
#: In brackets, or a unit of power or energy after a space, a dash or an underscore.
UNIT_IN_NAME = re.compile(r"(?<!\s)(?:\s*\[([^\]]*)\]|\s*\(([^)]*)\)|[\s_-]+(?:in[\s_])?([kMG]?Wh?|[kM]VA))\s*$", re.I)
REACTIVE = re.compile(r"(?<![a-z])([km]varh?|reactive|blind(leistung|arbeit))(?![a-z])", re.I)
#: Words that a name's other words may be joined to.
JOINED = re.compile(
    r"(date|time|stamp|hours?|intervall?|period|settlement|reading|local|standard|datum|zeit|stunde|zone|^utc|utc$|^gmt|gmt$)"
)
END_WORDS = {"end", "ending", "ended", "ende", "bis", "until", "he", "to", "fin"}
START_WORDS = {"start", "starting", "begin", "beginning", "beginn", "from", "von"}
#: SimBench gives some storage the same profile name as generation, so its storage columns get this ending.
STORAGE_SUFFIX = "_storage"


def words(name: str) -> list[str]:
    """In lower case. `HourUTC`, `hourutc` and `HOUR_UTC` are all two."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{3})(?=[A-Z][a-z]{2})", " ", name).casefold()
    return [part for word in re.findall(r"[^\W\d_]+", spaced) for part in JOINED.split(word) if part]


def without_unit(name: str) -> str:
    return UNIT_IN_NAME.sub("", name)


def unit_of(name: str, unit_row: str) -> str:
    """The unit in a row of units, or in a column's name."""
    # "Feeder W" may be the western one.
    found = None if re.search(r"(?<!in)[\s_-]W$", name, re.I) else UNIT_IN_NAME.search(name)
    found = found or re.search(r"\[([^\]]*)\]", name) or re.search(r"\(([^)]*)\)", name)
    return unit_row.strip("[]()") or (next(filter(None, found.groups()), "") if found else "")


def is_reactive(name: str, names: Collection[str]) -> bool:
    """SimBench's `_qload`, or a Q beside the P of the same name. Meters that are lettered have an O as well."""
    if name.lower().endswith("_qload"):
        return True

    def has_twin(letter: str) -> bool:
        twin, replaced = re.subn(r"(?<![a-z])q(?![a-z])", letter, without_unit(name).casefold())
        return bool(replaced) and twin in (without_unit(each).casefold() for each in names)

    return has_twin("p") and not has_twin("o")
