"""Portals' formats, and what each says about its stamps."""

import datetime as dt
import io
import re
from collections.abc import Callable
from operator import itemgetter
from types import ModuleType

import pandas as pd

from ess_pipeline.measurements.cells import Cells
from ess_pipeline.measurements.nem12 import MARKET_TIME
from ess_pipeline.measurements.recording import HOUR, Declared, Log, Unreadable, check_size

#: A table, and what its file declares.
Parsed = tuple[pd.DataFrame, Declared]

_place = itemgetter("latitude", "longitude")


def read_portal(text: bytes, with_offsets: bool, log: Log) -> Parsed | None:
    """Read a format that pvlib knows, else None. pvlib gets a buffer: it would fetch a path that looks like a URL."""
    readers: dict[str, tuple[bytes, Callable[[ModuleType, str], Parsed]]] = {
        "EPW": (rb"LOCATION,.*\nDESIGN CONDITIONS", _epw),
        "TMY3": (rb"\d+,.*\nDate \(MM/DD/YYYY\),Time \(HH:MM\)", _tmy3),
        "NSRDB": (rb"Source,Location ID,", _nsrdb),
        "PVGIS typical year": (rb"Latitude \(decimal degrees\):(.*\n){3,4}month,year", _pvgis_typical),
        "PVGIS hourly": (rb"Latitude \(decimal degrees\):(.*\n){3}Radiation database", _pvgis_hourly),
    }
    for name, (signature, read) in readers.items():
        if re.match(signature, text[:20_000]):
            from pvlib import iotools

            check_size(text.count(b"\n"), 1)
            log.notes.append(f"its format is {name}")
            try:
                table, declared = read(iotools, text.decode())
                time = table.index.strftime("%Y-%m-%d %H:%M:%S" + "%z" * with_offsets)
            except (ValueError, LookupError, TypeError, AttributeError, OverflowError) as error:
                cause = str(error).partition("\n")[0][:200]
                raise Unreadable(f"it begins like {name}, but is damaged ({cause}): download it again") from None
            if table.empty:
                raise Unreadable("it has a header but no values")
            return table.astype(str).assign(time=time), declared
    return None


def declared_in_table(cells: Cells, log: Log) -> Declared:
    """What portals that export plain tables say, above the header or in their documentation."""
    about = dict(zip(*cells.above[:2], strict=False)) if len(cells.above) > 1 else {}
    if "utc_offset_seconds" in about:
        log.notes.append("its format is Open-Meteo")
        try:
            zone = dt.timezone(dt.timedelta(seconds=int(about["utc_offset_seconds"])))
            return Declared(zone, "end", place=(float(about["latitude"]), float(about["longitude"])))
        except (ValueError, KeyError, OverflowError):
            raise Unreadable("line 2: Open-Meteo's latitude, longitude or utc_offset_seconds is damaged") from None
    names = {name.casefold() for name in cells.names}
    if "settlementdate" in names and names & {"totaldemand", "rrp", "regionid", "duid", "interconnectorid"}:
        log.notes.append("its format is AEMO's, in market time")
        return Declared(MARKET_TIME, "end", titles=("AUD/MWh",))
    if {"station_abbr", "reference_timestamp"} <= names:
        log.notes.append("its format is MeteoSwiss")
        return Declared(dt.UTC, "end")
    return Declared(titles=tuple(" ".join(filter(None, row)) for row in cells.above))


def _epw(iotools: ModuleType, text: str) -> Parsed:
    table, about = iotools.read_epw(io.StringIO(text))
    table = table.mask(table.eq(pd.Series({"temp_air": 99.9, "wind_speed": 999}).reindex(table.columns)))
    sampled_after = None
    if found := re.search(r"Irradiance Time Offset \(h\): ?(-?[\d.]+)", text[:5000]):
        # PVGIS counts this offset from the hour read as UTC, whatever zone its first line names.
        sampled_after = ((float(found[1]) + about["TZ"]) * HOUR).round("s")
    # The file numbers hours by their ends, and pvlib by their starts.
    return table.set_axis(table.index + HOUR), Declared(None, "end", True, sampled_after, _place(about))


def _tmy3(iotools: ModuleType, text: str) -> Parsed:
    table, about = iotools.read_tmy3(io.StringIO(text))
    return table.drop(columns="Date (MM/DD/YYYY)"), Declared(stamps="end", typical=True, place=_place(about))


def _nsrdb(iotools: ModuleType, text: str) -> Parsed:
    table, about = iotools.read_nsrdb_psm4(io.StringIO(text), map_variables=False)
    mixed_years = table["Year"].nunique() > 2 and table.groupby("Month")["Year"].nunique().max() == 1
    return table, Declared(stamps="instant", typical=bool(mixed_years), place=(about["Latitude"], about["Longitude"]))


def _pvgis_typical(iotools: ModuleType, text: str) -> Parsed:
    # pvlib insists on 8,760 rows, so a shorter file is padded with its last one.
    rows = re.findall(r"(?m)^\d{8}:\d{4},.*$", text)
    padded = text[: text.index(rows[0])] + "\n".join(rows + rows[-1:] * (8760 - len(rows)))
    table, about = iotools.read_pvgis_tmy(io.BytesIO(padded.encode()), pvgis_format="csv", map_variables=False)
    sampled_after = (about["inputs"].get("irradiance time offset", 0) * HOUR).round("s")
    return table[: len(rows)], Declared(None, "instant", True, sampled_after, _place(about["inputs"]))


def _pvgis_hourly(iotools: ModuleType, text: str) -> Parsed:
    table, about = iotools.read_pvgis_hourly(io.StringIO(text), pvgis_format="csv", map_variables=False)
    if re.match(r"0(\.0*)? ", about["inputs"].get("Slope", "")):
        on_plane = table.filter(regex=r"^G.?\(i\)$")
        table = table.drop(columns=on_plane.columns).assign(ghi=on_plane.sum(axis="columns", skipna=False))
    return table, Declared(stamps="instant", place=_place(about["inputs"]))
