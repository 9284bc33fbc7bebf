"""The measurements stage: the study's files in, hourly tables of whole local days out."""

import pandas as pd

from ess_pipeline import HOME
from ess_pipeline.measurements.calendar import local_dates
from ess_pipeline.measurements.gaps import fill_from_similar_days, interpolate_short
from ess_pipeline.measurements.hourly import hourly_means, local_hours
from ess_pipeline.measurements.recording import Recording
from ess_pipeline.measurements.tables import Measurements
from ess_pipeline.measurements.typical import lay_over
from ess_pipeline.study.sources import BUILT_IN, Data, Site, Source


def prepare(data: Data, site: Site) -> Measurements:
    recordings = {role: _read(source, role, site) for role, source in data if source}
    dates = local_dates(recordings["load"].values.index, site.timezone)
    hours = local_hours(dates[0], dates[-1], site.timezone)
    dates = local_dates(hours, site.timezone)
    raw = {
        role: hourly_means(lay_over(each, hours, site.longitude) if each.typical else each, hours)[0]
        for role, each in recordings.items()
    }
    bridged = {role: interpolate_short(table) for role, table in raw.items()}
    keep = pd.Series(True, hours)
    for role, table in bridged.items():
        keep &= table.isna().mean(axis=1).groupby(dates).transform("mean") <= (0.5 if role == "load" else 0)
    tables = {role: fill_from_similar_days(table, site.timezone)[keep] for role, table in bridged.items()}
    filled = int(bridged["load"][keep].isna().sum().sum())
    counts = {
        "days": dates[keep].nunique(),
        "days_left_out": dates[~keep].nunique(),
        "hours_interpolated": sum(int(table[keep].isna().sum().sum()) for table in raw.values()) - filled,
        "hours_filled": filled,
    }
    return Measurements(**(dict.fromkeys(Data.model_fields) | tables), counts=counts, notes=[], warnings=[])


def _read(source: Source, role: str, site: Site) -> Recording:
    if source.path == BUILT_IN and role == "load":
        table = pd.read_csv(HOME / "resources" / "load_profiles.csv", index_col=0, parse_dates=True)
        hours = local_hours(table.index[0], table.index[-1].normalize(), site.timezone)
        return Recording(table.loc[hours.tz_convert(site.timezone).tz_localize(None)].set_axis(hours), "start")
    if source.path == BUILT_IN:
        import pvlib

        table, _ = pvlib.iotools.read_tmy3(f"{pvlib.__path__[0]}/data/723170TYA.CSV", coerce_year=2001)
        table = table[["ghi", "dni", "dhi", "temp_air", "wind_speed"]].astype(float)
        return Recording(table.tz_convert("UTC"), "end", typical=True)
    table = pd.read_csv(source.path, index_col=0)
    return Recording(table.set_axis(pd.to_datetime(table.index, utc=True)).astype(float), source.timestamps or "start")
