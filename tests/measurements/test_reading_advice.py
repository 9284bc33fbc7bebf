"""The remedies that the reader's messages name, followed to success. The other tests here follow the rest."""

import gzip
import re

import pandas as pd
import pytest
from measurement_samples import SITE, loads, refusal, study, weather

LOAD = loads("2021-06-14", days=5)
WALL, SKY, HOUR = LOAD.tz_localize(None), weather("2021-06-14", days=5), pd.Timedelta(hours=1)
AUTUMN, FIXED = loads("2021-10-29", days=5), loads("2021-10-29", days=5, zone="Etc/GMT-1")
DATES, TIMES = WALL.index.strftime("%F"), WALL.index.strftime("%R")
PRICE = LOAD[["b"]].set_axis(["price"], axis=1)


def beside(**columns):
    return pd.concat([pd.DataFrame(columns, WALL.index), WALL], axis=1).to_csv(index=False)


def changed(table, column, rows, value):
    table = table.astype({column: type(value)}) if isinstance(value, str) else table.copy()
    table.loc[table.index[rows], column] = value
    return table


def spaced():
    return LOAD.set_axis(["a", "b"], axis=1).to_csv(sep=" ", date_format="%FT%T%z")


#: The message's words, the entry, the file, and the keys or the file that it advises.
REFUSALS = [
    ("set `time_columns` or `separator`", "load", spaced(), {"separator": " "}),
    ("choose one with `time_columns`", "load", beside(a=WALL.index, c=WALL.index - 30 * HOUR), {"time_columns": "a"}),
    (
        "name the date's and the time's with `time_columns`",
        "load",
        beside(date=DATES, x=TIMES, y=TIMES, z=TIMES),
        {"time_columns": ["date", "x"]},
    ),
    (
        "may each count the day",
        "load",
        beside(date=DATES, x=WALL.index.hour, y=23 - WALL.index.hour),
        {"time_columns": ["date", "x"], "ignore": "y"},
    ),
    ("set `timezone: Europe/Zurich`", "load", AUTUMN.tz_localize(None).rename_axis("UTC"), {"timezone": SITE.timezone}),
    (
        "though others do: set `timezone`",
        "load",
        LOAD.to_csv().replace(":00+02:00", ":00", 30),
        {"timezone": SITE.timezone},
    ),
    ("Mend it, or leave the cell empty", "load", changed(LOAD, "b", [4], "x1"), changed(LOAD, "b", [4], "")),
    ("list it under `ignore`", "load", LOAD.assign(dead=0), {"ignore": "dead"}),
    ("list the column under `ignore`", "load", LOAD.assign(register=range(120)), {"ignore": "register"}),
    ("never measured. Set `ignore`", "load", changed(LOAD, "b", LOAD.index.hour < 6, None), {"ignore": "b"}),
    (
        "Name it with `columns: {feeder: NAME}`",
        "load",
        LOAD[["b"]].add_suffix(" forecast"),
        {"columns": {"a": "b forecast"}},
    ),
    ("give each its own name", "load", LOAD.set_axis(["b", "b"], axis=1), LOAD),
    ("write the years with four digits", "load", loads(days=12).to_csv(date_format="%y.%m.%d %R"), LOAD),
    ("unpack it", "load", gzip.compress(gzip.compress(LOAD.to_csv().encode())), gzip.compress(LOAD.to_csv().encode())),
    ("Name it with `columns: {ghi: NAME}`", "weather", SKY.rename(columns={"ghi": "sun"}), {"columns": {"ghi": "sun"}}),
    ("choose with `columns`", "weather", SKY.assign(GHI=SKY.ghi), {"columns": {"ghi": "GHI"}, "ignore": "ghi"}),
    ("set `typical_year: true`", "weather", weather("2019-06-14", days=5), {"typical_year": True}),
    ("set `irradiance_unit`", "weather", SKY.assign(ghi=SKY.ghi * 3.6), {"irradiance_unit": "kJ/m2"}),
    ("give its unit after its name", "weather", SKY.assign(wind_speed=90), SKY.assign(**{"wind_speed (km/h)": 90})),
    ("under `missing`", "weather", changed(SKY, "temp_air", [3, 30, 60], 88), {"missing": [88]}),
    (
        "pick and rename them with `columns`",
        "load_forecast",
        LOAD.set_axis(["x", "b"], axis=1),
        {"columns": {"Zürich Nord": "x", "b": "b"}},
    ),
    ("give both in one unit", "load_forecast", LOAD * 1000, LOAD * 1.1),
    ("`columns: {up: NAME, down: NAME}`", "reserve_prices", LOAD, {"columns": {"up": "b", "down": "b"}}),
    ("as in 'price [ct/kWh]'", "reserve_prices", PRICE.add_suffix(" (ct)"), PRICE.add_suffix(" [ct/kWh]")),
]
WARNINGS = [
    ("`timezone` and `timestamps`", "weather", SKY.tz_convert(None), {"timezone": "UTC"}),
    ("set `encoding`", "load", LOAD.to_csv().encode("cp1252"), {"encoding": "cp1252"}),
    ("set `timestamps`", "load", WALL.shift(freq=HOUR), {"timestamps": "end"}),
    ("set `columns` or `ignore`", "load", LOAD.assign(year=2021), {"ignore": "year"}),
    ("If its clock never changes, set `timezone`", "load", FIXED.tz_localize(None), {"timezone": "Etc/GMT-1"}),
    (
        "site's clock was taken: set `timezone`",
        "load",
        "Exported at noon UTC\n" + WALL.to_csv(),
        {"timezone": SITE.timezone},
    ),
    ("set `stuck_hours: null`", "load", changed(LOAD, "b", range(30), 5), {"stuck_hours": None}),
    ("list it under `missing`", "reserve_prices", changed(PRICE, "price", [4], -999), {"missing": [-999]}),
    ("set `values`", "load", pd.concat([LOAD[:72], loads("2021-06-17", 2, "15min")]), {"values": "kwh"}),
]


def files(entry, content, advised=None):
    file = (content, advised) if isinstance(advised, dict) else content if advised is None else advised
    return {"load": LOAD} | {entry: file}


@pytest.mark.parametrize(("words", "entry", "content", "advised"), REFUSALS, ids=[each[0] for each in REFUSALS])
def test_the_remedy_for_a_refusal(tmp_path, words, entry, content, advised):
    assert words in refusal(study, tmp_path, **files(entry, content))
    assert study(tmp_path, **files(entry, content, advised)).counts["days"] >= 4


@pytest.mark.parametrize(("words", "entry", "content", "advised"), WARNINGS, ids=[each[0] for each in WARNINGS])
def test_the_remedy_for_a_warning(tmp_path, words, entry, content, advised):
    assert any(words in warning for warning in study(tmp_path, **files(entry, content)).warnings)
    left = study(tmp_path, **files(entry, content, advised)).warnings
    assert not any(re.search(r"\(data\.", warning) for warning in left), left
