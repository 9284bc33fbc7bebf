"""The shapes in which operators and portals export: what they say of time and units, and how they are laid out."""

import gzip
import io
import json
import zipfile

import numpy as np
import pandas as pd
import pytest
import yaml
from measurement_samples import SITE, assert_same, loads, read, refusal, save, study, weather

from ess_pipeline import HOME
from ess_pipeline.measurements import cells, recording
from ess_pipeline.measurements.prepare import prepare
from ess_pipeline.measurements.read import read_file
from ess_pipeline.measurements.recording import Log
from ess_pipeline.study.sources import Data, Site, Source

SUMMER, SPRING, AUTUMN = (loads(start) for start in ("2021-06-14", "2021-03-27", "2021-10-30"))
HOUR = pd.Timedelta(hours=1)
NEW_YORK = Site(latitude=40.7, longitude=-74, timezone="America/New_York")


def on_clock(table, zone=SITE.timezone):
    return table.index.tz_convert(zone).tz_localize(None)


def text(table, sep=",", **columns):
    """The columns, then the table's."""
    before = pd.DataFrame(
        {name: np.asarray(cells) if np.ndim(cells) else cells for name, cells in columns.items()}, range(len(table))
    )
    return pd.concat([before, table.reset_index(drop=True)], axis=1).to_csv(index=False, sep=sep)


def quietly(folder, content, expected, role="load", site=SITE, **keys):
    log = Log()
    result = read_file(Source(path=save(folder, content), **keys), role, site, log)
    assert_same(result.values.shift(freq=-result.step * int(result.stamps == "end")), expected)
    assert log.warnings == []


@pytest.mark.parametrize(
    ("name", "zone"),
    [
        *((name, "UTC") for name in ("HourUTC", "hourutc", "DATETIMEUTC", "utcTimestamp", "UTC", "ZeitpunktGMT")),
        ("Time UTC+3", "Etc/GMT-3"),
        ("Time [Asia/Tokyo]", "Asia/Tokyo"),
        ("EET/EEST", "Europe/Athens"),
        ("timestampAEDT", "Australia/Sydney"),
        ("Local standard time", "Etc/GMT-1"),
        ("Date et heure", SITE.timezone),
        ("Dutch time", SITE.timezone),
        ("Weekend time", SITE.timezone),
    ],
)
def test_the_time_columns_name_gives_its_zone(tmp_path, name, zone):
    quietly(tmp_path, text(SUMMER, **{name: on_clock(SUMMER, zone)}), SUMMER)


@pytest.mark.parametrize("name", ["IntervalEnd", "intervalend", "HOURENDING", "EndTimeLocal", "valid_to"])
def test_its_name_says_that_stamps_are_ends(tmp_path, name):
    quietly(tmp_path, text(SUMMER, **{name: on_clock(SUMMER) + HOUR}), SUMMER)


@pytest.mark.parametrize("table", [SPRING, AUTUMN], ids=["spring", "autumn"])
@pytest.mark.parametrize("zone", [SITE.timezone, "Etc/GMT-1"])
@pytest.mark.parametrize("where", ["name", "stamp", "column"])
def test_the_data_show_whether_winter_times_name_means_the_wall_clock(tmp_path, table, zone, where):
    time = on_clock(table, zone)
    columns = {
        "name": {"Zeit MEZ": time},
        "stamp": {"time": time.astype(str) + " CET"},
        "column": {"time": time, "tz": "CET"},
    }
    quietly(tmp_path, text(table, **columns[where]), table)


def test_where_they_cannot_show_it_that_is_a_warning(tmp_path):
    log, content = Log(), text(SUMMER, CET=on_clock(SUMMER))
    assert_same(read(tmp_path, content, log=log).values, SUMMER)
    assert "may mean UTC+01:00: set `timezone`" in log.warnings[0]
    quietly(tmp_path, content, SUMMER, timezone=SITE.timezone)


FALL_BACK = loads("2021-11-06", zone=NEW_YORK.timezone)


@pytest.mark.parametrize(
    "columns",
    [
        {"time": FALL_BACK.index.strftime("%F %R %Z")},
        {"time": FALL_BACK.index.strftime("%F %R"), "Time Zone": FALL_BACK.index.strftime("%Z")},
        {"time": FALL_BACK.index.strftime("%F %R"), "utc_offset": FALL_BACK.index.strftime("%z")},
        {"time": FALL_BACK.index.strftime("%F %R"), "UTCOffset": [each.utcoffset() / HOUR for each in FALL_BACK.index]},
        {"time": on_clock(FALL_BACK, "UTC"), "Zone": "UTC"},
        {"time": on_clock(FALL_BACK, "America/Chicago"), "timezone": "America/Chicago"},
        {"time_utc": on_clock(FALL_BACK, "UTC"), "timezone": "America/Chicago"},
        {"Local": FALL_BACK.index.strftime("%F %R"), "HourUTC": on_clock(FALL_BACK, "UTC")},
        {"Time (EST)": on_clock(FALL_BACK, "Etc/GMT+5")},
        {"datetime_beginning_ept": FALL_BACK.index.strftime("%F %R")},
    ],
    ids=lambda columns: " ".join(columns),
)
def test_a_zone_on_each_row(tmp_path, columns):
    quietly(tmp_path, text(FALL_BACK, **columns), FALL_BACK, site=NEW_YORK)


def test_an_abbreviation_with_several_meanings_is_the_sites_or_needs_the_key(tmp_path):
    content = text(SUMMER, time=on_clock(SUMMER, "Asia/Shanghai").astype(str) + " CST")
    quietly(tmp_path, content, SUMMER, site=Site(latitude=38, longitude=117, timezone="Asia/Shanghai"))
    assert "set `timezone`" in refusal(read, tmp_path, content)
    quietly(tmp_path, content, SUMMER, timezone="Asia/Shanghai")


def filled_in(how):
    wall = SPRING.tz_localize(None)
    wall = wall.reindex(pd.date_range(wall.index[0], wall.index[-1], freq="h", name="time"))
    return {"before": wall.ffill(), "after": wall.bfill(), "zero": wall.fillna(0), "line": wall.interpolate()}.get(
        how, wall.fillna(7)
    )


@pytest.mark.parametrize("how", ["before", "after", "zero", "line"])
def test_a_filled_spring_hour_is_left_out_and_a_fixed_clock_is_questioned(tmp_path, how):
    quietly(tmp_path, filled_in(how), SPRING)
    log = Log()
    read(tmp_path, filled_in(how), log=log, timezone="Etc/GMT-1")
    assert "set `timezone: Europe/Zurich`" in log.warnings[0]


def test_any_other_value_in_that_hour_leaves_the_choice_to_the_user(tmp_path):
    assert "Europe/Zurich if that hour was only filled in" in refusal(read, tmp_path, filled_in("other"))
    assert_same(read(tmp_path, filled_in("other"), timezone=SITE.timezone).values, SPRING)


def test_a_night_without_output_is_no_sign_of_a_filled_hour(tmp_path):
    pv = weather("2021-03-27", zone="Etc/GMT-1")[["ghi"]].tz_localize(None).add_prefix("roof ")
    assert "Etc/GMT-1" in refusal(read, tmp_path, pv, "generation")


def test_whole_days_of_utc_are_not_taken_for_ends(tmp_path):
    winter = loads("2021-01-14", zone="UTC")
    quietly(tmp_path, text(winter, Hour=on_clock(winter)), winter)


WALL = on_clock(SUMMER)
STAMPS = {
    "digits with a colon": {"MESS_DATUM": WALL.strftime("%Y%m%d%H:%M")},
    "digits under any name": {"Tijd": WALL.strftime("%Y%m%d%H")},
    "digits with a dash": {"x": WALL.strftime("%Y%m%d-%H%M")},
    "date and hour run apart": {"YYYYMMDD": WALL.strftime("%Y%m%d"), "HH": WALL.hour + 1},
    "date and hhmm": {"Dag": WALL.strftime("%F"), "Tid": WALL.hour * 100},
    "hour alone": {"time": WALL.strftime("%FT%H")},
    "parts": {"YEAR": WALL.year, "MO": WALL.month, "DY": WALL.day, "HR": WALL.hour},
    "parts from the day": {"Tag": WALL.day, "Monat": WALL.month, "Jahr": WALL.year, "Std": WALL.hour, "Min": 0},
    "parts from the month": {"mes": WALL.month, "día": WALL.day, "año": WALL.year, "h": WALL.hour + 1},
    "day of the year": {"yr": WALL.year, "doy": WALL.dayofyear, "hh": WALL.hour},
    "from and to": {
        "Van datum": WALL.strftime("%d-%m-%Y"),
        "Van tijd": WALL.strftime("%T"),
        "Tot datum": (WALL + HOUR).strftime("%d-%m-%Y"),
        "Tot tijd": (WALL + HOUR).strftime("%T"),
    },
}


@pytest.mark.parametrize("form", STAMPS)
def test_stamps(tmp_path, form):
    quietly(tmp_path, text(SUMMER, **STAMPS[form]), SUMMER)


@pytest.mark.parametrize("start", ["2021-03-27", "2021-10-30"])
@pytest.mark.parametrize(
    ("step", "name", "first"), [("30min", "SP", 1), ("15min", "PTE", 1), ("h", "Hora", 1), ("30min", "n", 0)]
)
def test_a_date_with_a_period_number(tmp_path, start, step, name, first):
    table = loads(start, step=step)
    dates = pd.Series(table.index.strftime("%d-%b-%y"))
    quietly(tmp_path, text(table, Date=dates, **{name: dates.groupby(dates).cumcount() + first}), table)


def test_hours_that_follow_the_wall_clock_are_not_counted_from_midnight(tmp_path):
    wall = on_clock(SPRING)
    quietly(tmp_path, text(SPRING, Date=wall.strftime("%F"), HE=wall.hour + 1), SPRING)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("02:00", "02:00*"),
        ("2A:00", "2B:00"),
        ("02:00 A", "02:00 B"),
        ("02:00 DST", "02:00"),
        ("02:00", "02:00 CET"),
        ("02:00", "02:00 (2)"),
    ],
)
@pytest.mark.parametrize("gap", [" ", ";"])
def test_a_mark_on_the_repeated_hour(tmp_path, first, second, gap):
    stamps = list(on_clock(AUTUMN).strftime(f"%d.%m.%Y{gap}%R"))
    stamps[26:28] = f"31.10.2021{gap}{first}", f"31.10.2021{gap}{second}"
    quietly(tmp_path, text(AUTUMN, ";", time=stamps).replace('"', "").replace("time", f"date{gap}time"), AUTUMN)


BODY = SUMMER.tz_localize(None).to_csv(header=False)
HEADERS = {
    "comments": '# Plant "North", 35.0, 33.2\n# {"units": {"a": "kW"}, "tilt": "35"}\ntime,Zürich Nord,b\n# in kW\n',
    "JSON above": '{"source": "portal", "columns": ["a", "b"]}\ntime,Zürich Nord,b\n',
    "names above what they are": ",Zürich Nord,b\n,Analog,Analog\nYYYY-MM-DD hh:mm:ss,[W],[W]\n",
    "names between": "sep=,\n,Inverter,Inverter\n,Zürich Nord,b\ntime,Power,Power\n",
}


@pytest.mark.parametrize("form", HEADERS)
def test_headers(tmp_path, form):
    quietly(tmp_path, HEADERS[form] + BODY, SUMMER)


def test_merged_cells_name_the_columns_below_them(tmp_path):
    body = SUMMER.assign(c=1.5, d=2.5).tz_localize(None).to_csv(header=False)
    result = read(tmp_path, ",North,,South,\ntime,in,out,in,out\n" + body)
    assert list(result.values) == ["North in", "North out", "South in", "South out"]


def test_a_title_gives_the_zone_of_the_column_that_it_names(tmp_path):
    quietly(tmp_path, "# Units: time in UTC, b in kW\n" + text(SUMMER, time=on_clock(SUMMER, "UTC")), SUMMER)


def test_a_column_of_units_belongs_to_the_values_before_it(tmp_path):
    table = SUMMER.assign(Unit=["kW", "-"] * 36).iloc[:, [0, 2, 1]].assign(Units=["MW", "kW"] * 36)
    result = read(tmp_path, table, columns={"north": "Zürich Nord"})
    assert result.units == {"north": "kw"}
    assert "the unit of 'b' changes" in refusal(read, tmp_path, table)


def long(table, order):
    rows = table.set_axis(["EAST", "WEST"], axis=1).stack().rename_axis(["time", "Name"]).rename("Load").reset_index()
    rows = rows.assign(time=rows.time.dt.tz_localize(None), PTID=rows.Name.map({"EAST": 7, "WEST": 8}), status="ok")
    return rows.sort_values(order, kind="stable")


@pytest.mark.parametrize("order", ["time", "Name"])
@pytest.mark.parametrize("table", [SUMMER, AUTUMN], ids=["summer", "autumn"])
def test_a_row_per_meter_and_time(tmp_path, table, order):
    rows, wide = long(table, order), table.set_axis(["EAST", "WEST"], axis=1)
    quietly(tmp_path, rows.to_csv(index=False), wide)
    quietly(tmp_path, rows.assign(Forecast=rows.Load + 1).to_parquet(index=False), wide + 1, "load_forecast")
    quietly(tmp_path, rows.drop(columns="Name").to_csv(index=False), wide.set_axis(["7", "8"], axis=1))
    quietly(tmp_path, rows.to_csv(index=False), wide[["WEST"]], ignore=["EAST", "status"])


def test_a_long_table_names_the_line_of_a_fault_and_refuses_a_contradiction(tmp_path):
    rows = long(SUMMER, "time").astype({"Load": object})
    assert "lines 12 and 146 give different" in refusal(
        read, tmp_path, pd.concat([rows, rows[10:11].assign(Load=1)]).to_csv(index=False)
    )
    rows.loc[rows.index[11], "Load"] = "x1"
    assert "line 13, column 'WEST'" in refusal(read, tmp_path, rows.to_csv(index=False))


def test_tariff_registers_that_take_turns_are_one_meter(tmp_path):
    rows = long(SUMMER, "time")
    rows["Name"] += rows.time.dt.hour.between(7, 21).map({True: " day", False: " night"})
    quietly(tmp_path, rows.drop(columns="PTID").to_csv(index=False), SUMMER.set_axis(["EAST", "WEST"], axis=1))


@pytest.mark.parametrize("odd_line", ["", "\n", ",,\n", "# remark\n", '2021-06-30 12:00, "1", 2\n'])
def test_a_large_file_reads_alike_in_bulk_and_line_by_line(tmp_path, monkeypatch, odd_line):
    lines = loads(days=40).tz_localize(None).drop(pd.Timestamp("2021-06-30 12:00")).to_csv().splitlines(keepends=True)
    content = "".join(["Title\n", *lines[:600], odd_line, *lines[600:], "Total,1,2\n"])
    slowly = read(tmp_path, content).values
    monkeypatch.setattr(cells, "EDGE_BYTES", 500)
    assert_same(read(tmp_path, content).values, slowly)
    faulty = content.replace(lines[700], lines[700].replace("\n", "x\n"))
    assert f"line {702 + bool(odd_line)}, column 'b'" in refusal(read, tmp_path, faulty)


def test_the_limit_on_rows_counts_both_ends_of_a_large_file(tmp_path, monkeypatch):
    monkeypatch.setattr(cells, "EDGE_BYTES", 500)
    monkeypatch.setattr(recording, "MAX_ROWS", 40 * 24 - 1)
    content = loads(days=40).to_csv().replace("2021-06-08", "2021-06-31")  # Refused before any stamp is read.
    assert "more than 959 rows" in refusal(read, tmp_path, content)


def test_nem12(tmp_path):
    def day(date, values, quality="A"):
        return f"300,{date},{','.join(map(str, values))},{quality},,,20210701000000,"

    records = [
        "100,NEM12,202107010000,FROM,TO",
        "200,6001234567,E1Q1,1,E1,N1,M1,kWh,30,",
        day(20210614, [9] * 48),
        day(20210614, range(48)),
        day(20210615, [2] * 48, "V"),
        "400,1,46,A,,",
        "400,47,48,N,,",
        "200,6001234567,E1Q1,1,E1,N1,M2,kWh,15,",
        day(20210616, [3] * 96),
        "900",
    ]
    result = read(tmp_path, "\n".join(records), values="kwh")
    power_kw = result.values["6001234567 E1 [kWh]"].tz_convert("Australia/Brisbane")
    assert power_kw[["2021-06-14 00:45", "2021-06-15 12:00", "2021-06-16 12:00"]].tolist() == [2, 4, 12]
    assert len(power_kw) == 3 * 96 - 4
    assert "line 3" in refusal(read, tmp_path, "\n".join(records).replace(",9,A", ",A"))


def zipped(**members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


@pytest.mark.parametrize(
    "pack", [gzip.compress, lambda content: zipped(**{"a/load.csv": content, "__MACOSX/._load.csv": ""})]
)
def test_a_packed_file_is_read_up_to_the_limit(tmp_path, monkeypatch, pack):
    quietly(tmp_path, pack(SUMMER.to_csv().encode()), SUMMER)
    monkeypatch.setattr(recording, "MAX_FILE_BYTES", 1000)
    assert "which is the limit" in refusal(read, tmp_path, pack(b"0" * 5000))


def test_an_archive_of_several_files_or_a_damaged_one_is_refused(tmp_path):
    assert "holds 'a', 'b': unpack it" in refusal(read, tmp_path, zipped(a="1", b="2"))
    assert "damaged" in refusal(read, tmp_path, gzip.compress(SUMMER.to_csv().encode())[:200])


def several(folder, *tables, **keys):
    paths = [save(folder, table, f"part{at}.csv") for at, table in enumerate(tables)]
    return read_file(Source(path=paths, **keys), "load", SITE).values


def test_a_list_of_files_is_joined_by_time_and_by_meter(tmp_path):
    wall = AUTUMN.tz_localize(None)
    assert_same(several(tmp_path, wall[40:], wall[:45]), AUTUMN)
    assert_same(several(tmp_path, wall[:40], wall[40:][["b", "Zürich Nord"]]), AUTUMN)
    assert_same(several(tmp_path, wall[["Zürich Nord"]], AUTUMN[["b"]]), AUTUMN)


def test_files_that_disagree_are_named(tmp_path):
    assert "line 42 of" in refusal(several, tmp_path, SUMMER[:45], SUMMER[40:] + 1)
    assert "two files give different values for 'b'" in refusal(several, tmp_path, SUMMER, SUMMER[["b"]] + 1)
    assert "one unit" in refusal(several, tmp_path, SUMMER[:40].add_suffix(" [kW]"), SUMMER[40:].add_suffix(" [MW]"))
    assert "part1.csv (data.load): it is empty" in refusal(several, tmp_path, SUMMER, "")


PRICES = pd.DataFrame({"up": SUMMER["b"], "down": SUMMER["b"]})


@pytest.mark.parametrize(
    ("name", "factor"),
    [
        ("Preis [ct/kWh] Originalwerte", 10),
        ("Price (EUR/kWh)", 1000),
        ("price_eur_per_kwh", 1000),
        ("Prix c€/kWh", 10),
        ("PriceEUR", 1),
        ("Price [€/MWh]", 1),
    ],
)
def test_a_prices_unit_is_converted(tmp_path, name, factor):
    quietly(
        tmp_path, SUMMER[["b"]].set_axis([name], axis=1), PRICES * factor, "reserve_prices", columns={"price": name}
    )


@pytest.mark.parametrize(
    ("name", "unit", "factor"),
    [
        ("SpotPriceDKK", None, 1),
        ("priceusd", None, 1),
        ("Price (£/MWh)", None, 1),
        ("Price [p/kWh] net", None, 10),
        ("Price", "NOK", 1),
        ("Price", "öre/kWh", 10),
        ("Price [THB/MWh]", None, 1),
    ],
)
def test_another_currency_needs_its_rate(tmp_path, name, unit, factor):
    table, keys = SUMMER[["b"]].set_axis([name], axis=1).assign(Currency=unit or ""), {"columns": {"price": name}}
    assert "set `exchange_rate`" in refusal(read, tmp_path, table, "reserve_prices", **keys)
    quietly(tmp_path, table, PRICES * factor * 0.5, "reserve_prices", exchange_rate=0.5, **keys)


@pytest.mark.parametrize("entry", ["reserve_prices", "energy_prices"])
def test_a_price_of_capacity_is_refused(tmp_path, entry):
    assert "capacity" in refusal(read, tmp_path, PRICES.add_suffix(" [EUR/MW]"), entry)


@pytest.mark.parametrize(("name", "factor"), [("Germany/Luxembourg [€/MWh]", 1), ("Day-ahead price [ct/kWh]", 10)])
def test_energy_prices_are_found_under_any_name_and_may_be_negative(tmp_path, name, factor):
    prices = SUMMER[["b"]] - SUMMER["b"].mean()
    found = read(tmp_path, prices.set_axis([name], axis=1), "energy_prices").values
    assert_same(found, factor * prices.set_axis(["price"], axis=1))


@pytest.mark.parametrize(
    ("unit", "keys", "factor"),
    [
        ("", {}, 1),
        (" [EUR/MW/h]", {}, 1),
        ("_[(EUR/MW)/h]", {}, 1),
        (" [EUR/kW/year]", {}, 1000 / 8760),
        (" [EUR/MW]", {"price_per": "step"}, 1 / 4),
        (" [EUR/MW]", {"price_per": "hour"}, 1),
        (" [CHF/MW/h]", {"exchange_rate": 1.1}, 1.1),
    ],
)
def test_capacity_prices_become_eur_per_mw_and_hour(tmp_path, unit, keys, factor):
    blocks = SUMMER[::4].set_axis(["symmetric", "down"], axis=1)
    assert_same(read(tmp_path, blocks.add_suffix(unit), "capacity_prices", **keys).values, factor * blocks)


def test_a_price_per_mw_for_four_hours_is_ambiguous(tmp_path):
    blocks = SUMMER[["b"]][::4].set_axis(["up [EUR/MW]"], axis=1)
    assert "Set `price_per`" in refusal(read, tmp_path, blocks, "capacity_prices")


@pytest.mark.parametrize("number", ["000001112223334", "5414488200", "5.41449E+17"])
def test_a_meters_number_is_no_meter(tmp_path, number):
    log = Log()
    assert_same(read(tmp_path, text(SUMMER, Contador=number, time=WALL), log=log).values, SUMMER)
    assert "'Contador'" in log.warnings[0]


def test_a_column_that_nothing_follows_is_left_out_and_any_other_is_filled(tmp_path):
    plants = SUMMER.set_axis(["Solar", "Retired"], axis=1).assign(Nuclear=0.0)
    plants.loc["2021-06-16", "Retired"] = None
    files = {"load": SUMMER, "generation": plants, "generation_forecast": plants[["Solar"]] * 1.1}
    data = Data(**{role: save(tmp_path, table, f"{role}.csv") for role, table in files.items()})
    spared = prepare(data, SITE, lambda names: ["Solar"])
    assert (spared.counts["days"], list(spared.generation)) == (3, ["Solar"])
    assert any("nothing follows them: 'Retired', 'Nuclear'" in note for note in spared.notes)
    needed = prepare(data.model_copy(update={"generation_forecast": None}), SITE, lambda names: ["Solar", "Retired"])
    assert needed.counts["days"] == 3
    assert "hours filled from similar days: 'Retired' 24" in needed.warnings[0]


def test_an_unknown_weather_column_is_named(tmp_path):
    table, log = weather().rename(columns={"temp_air": "TT_TU"}), Log()
    read(tmp_path, table, "weather", log)
    assert "'TT_TU'. If one is the air temperature" in log.warnings[0]
    quietly(tmp_path, table, weather(), "weather", columns={"temp_air": "TT_TU"})


CASES = HOME.parent / "shared" / "data" / "cases" / "series"


@pytest.mark.skipif(not CASES.is_dir(), reason="../shared/data is absent")
@pytest.mark.parametrize("at", range(14))
def test_the_shared_cases(tmp_path, at):
    case = json.loads((CASES / "expected.json").read_text())[at]
    site, entries = Site(**case["site"]), {case["entry"]: {"path": str(CASES / case["file"]), **case["keys"]}}
    if case["load_days"]:
        entries["load"] = save(tmp_path, loads(case["load_days"][0], zone=site.timezone))
    measured = prepare(Data(**entries), site, lambda names: [case["column"]])
    table, warnings = getattr(measured, case["entry"]), [each for each in measured.warnings if case["file"] in each]
    if case["value"] is None:
        assert case["column"] not in table and case["column"] in warnings[0]
    elif case["keys"].get("timezone") == "Etc/GMT-1":
        assert "the summer is an hour off" in warnings[0]
    else:
        column = next(name for name in table if name.startswith(case["column"]))
        assert table.loc[pd.Timestamp(case["hour_utc"], tz="UTC"), column] == pytest.approx(case["value"], abs=0.01)
        assert all("not taken as meters" in each or "not used" in each for each in warnings)


@pytest.mark.parametrize("name", ["datetime_beginning_ept", "DatetimeEpt", "Time (ET)"])
def test_prevailing_time_is_the_wall_clock_in_any_letter_case(tmp_path, name):
    quietly(tmp_path, text(SUMMER, **{name: on_clock(SUMMER, NEW_YORK.timezone)}), SUMMER, site=NEW_YORK)


def test_stamps_named_as_beginnings_get_no_warning_for_running_to_midnight(tmp_path):
    table = loads(days=4)[1:73]
    quietly(tmp_path, text(table, hour_beginning=on_clock(table)), table)


def test_the_zone_of_the_exports_own_moment_is_not_the_datas(tmp_path):
    quietly(tmp_path, "Report generated 2024-02-01 09:14 EST\n" + text(SUMMER, time=on_clock(SUMMER)), SUMMER)


@pytest.mark.parametrize("table", [SUMMER, SPRING, AUTUMN], ids=["summer", "spring", "autumn"])
@pytest.mark.parametrize("span", ["{:02} - {:02}", "{}-{}"])
def test_an_hour_written_as_a_span(tmp_path, table, span):
    time = on_clock(table)
    hours = [span.format(hour, (hour + 1) % 24) for hour in time.hour]
    quietly(tmp_path, text(table, Date=time.strftime("%d.%m.%Y"), Hours=hours), table)


def test_hours_of_the_half_day_without_minutes(tmp_path):
    time = on_clock(SUMMER)
    stamps = [f"{t.month}/{t.day}/{t.year} {t.hour % 12 or 12} {'ap'[t.hour // 12]}.m. CEST" for t in time]
    quietly(tmp_path, text(SUMMER, time=stamps), SUMMER)


def test_hours_ending_with_the_repeated_one_twice(tmp_path):
    time = on_clock(AUTUMN)
    ends = [f"{hour + 1:02}:00" for hour in time.hour]
    quietly(tmp_path, text(AUTUMN, Date=time.strftime("%F"), HourEnding=ends), AUTUMN)


@pytest.mark.parametrize("start", ["2021-06-14", "2021-03-27", "2021-10-30"])
@pytest.mark.parametrize(("name", "step", "most"), [("TP{}", "30min", 50), ("{}", "30min", 50), ("H{:02}", "h", 25)])
def test_a_row_per_day_with_a_column_per_period(tmp_path, start, name, step, most):
    table = loads(start, step=step)[["b"]].set_axis(["value"], axis="columns")
    days = {f"{day}": rows.to_numpy() for day, rows in table["value"].groupby(table.index.date)}
    rows = pd.DataFrame.from_dict(days, "index").reindex(columns=range(most)).rename_axis("date")
    quietly(tmp_path, rows.rename(columns=lambda n: name.format(n + 1)).to_csv(), table)


def test_a_footer_that_counts_the_lines(tmp_path):
    quietly(tmp_path, text(SUMMER, record="D", time=on_clock(SUMMER)) + '"T","72 lines"\n', SUMMER)


def test_a_column_of_dates_beside_the_stamps(tmp_path):
    time = on_clock(SUMMER)
    quietly(tmp_path, text(SUMMER, Date=time.strftime("%F"), Local=time, UTC=on_clock(SUMMER, "UTC")), SUMMER)


@pytest.mark.parametrize("name", ["Hour Number", "OPR_HR", "RRP", "Total cost"])
def test_counters_and_money_are_no_meters(tmp_path, name):
    content = text(SUMMER, time=on_clock(SUMMER), **{name: on_clock(SUMMER).hour + 1})
    assert_same(read(tmp_path, content, time_columns=("time",)).values, SUMMER)


def test_a_cent_in_another_language_is_still_the_euros(tmp_path):
    content = text(SUMMER[[]], time=on_clock(SUMMER), **{"price (snt/kWh)": 7.5})
    assert read(tmp_path, content, "reserve_prices").values["up"].iloc[0] == pytest.approx(75)


def test_an_energy_counter_of_a_few_days_gets_a_warning(tmp_path):
    counter = weather(days=4)[["ghi"]].cumsum().set_axis(["roof"], axis="columns")
    files = {"load": save(tmp_path, loads(days=4), "load.csv"), "generation": save(tmp_path, counter)}
    assert any("like a meter's register" in warning for warning in prepare(Data(**files), SITE).warnings)


def test_temperatures_in_tenths_of_a_degree(tmp_path):
    tenths = weather().assign(temp_air=lambda table: 10 * table["temp_air"])
    assert "`temperature_unit`" in refusal(read, tmp_path, tenths, "weather")
    assert_same(read(tmp_path, tenths, "weather", temperature_unit="0.1 C").values, weather())


STAND_INS = CASES.parent / "files"


def prepared_stand_in(name, monkeypatch):
    if not STAND_INS.is_dir():
        pytest.skip("../shared/data is absent")
    monkeypatch.chdir(STAND_INS / name)
    keys = yaml.safe_load((STAND_INS / name / "study.yaml").read_text())
    return prepare(Data(**keys["data"]), Site(**keys["site"]), step_minutes=60)


@pytest.mark.parametrize(
    "name",
    [
        *("aemo_market_time", "entsoe_unquoted", "entsoe_two_auctions", "reserve_blocks", "utc_and_local_columns"),
        *("prices_step_change", "nem12_masked_meter"),
    ],
)
def test_a_stand_in_gives_its_true_value(name, monkeypatch):
    measured = prepared_stand_in(name, monkeypatch)
    case = json.loads((STAND_INS / name / "expected.json").read_text())
    hour = getattr(measured, case["entry"]).loc[pd.Timestamp(case["hour_utc"], tz="UTC")]
    assert hour.iloc[0] == pytest.approx(case["value"], abs=1e-4)
    # Whole days of market time begin at 01:00 in Melbourne's summer.
    assert [each for each in measured.warnings if "(data." in each and "'town' 24 (20.0%)" not in each] == []


@pytest.mark.parametrize("name", ["day_in_title_hours_across", "day_in_title_two_tables"])
def test_a_date_in_the_title_alone_is_named_as_the_cause(name, monkeypatch):
    assert "line 1 has a date, but the rows below it have none" in refusal(prepared_stand_in, name, monkeypatch)


def test_aemo_is_in_market_time_and_in_dollars(tmp_path):
    site = Site(latitude=-34.9, longitude=138.6, timezone="Australia/Adelaide")
    table = loads("2024-01-15", step="30min", zone=site.timezone).set_axis(["TOTALDEMAND", "RRP"], axis=1)
    content = text(table, REGION="SA1", SETTLEMENTDATE=on_clock(table, "Etc/GMT-10") + HOUR / 2)
    quietly(tmp_path, content, table[["TOTALDEMAND"]], site=site, ignore="RRP")
    assert "'AUD'" in refusal(read, tmp_path, content, "reserve_prices", columns={"price": "RRP"})


def test_a_settlement_date_elsewhere_is_on_the_sites_clock(tmp_path):
    quietly(tmp_path, text(SUMMER, SETTLEMENTDATE=WALL), SUMMER)


@pytest.mark.parametrize(("sep", "area"), [(",", "BZN|DK2"), (",", "DE;LU"), (";", "BZN|DK2"), ("|", "DE,LU")])
def test_a_mark_in_a_cell_of_every_row_is_no_separator(tmp_path, sep, area):
    quietly(tmp_path, text(SUMMER, sep, time=WALL, Area=area), SUMMER)


@pytest.mark.parametrize("table", [loads("2021-01-14"), SUMMER, AUTUMN], ids=["winter", "summer", "autumn"])
def test_the_column_beside_the_local_one_is_seen_to_be_utc(tmp_path, table):
    """In winter, the two lie one step apart, like a start and an end."""
    quietly(tmp_path, text(table, time=on_clock(table, "UTC"), local_time=on_clock(table)), table)


def test_a_local_start_and_end_stay_on_the_sites_clock(tmp_path):
    winter = loads("2021-01-14")
    quietly(tmp_path, text(winter, start_local=on_clock(winter), end_local=on_clock(winter) + HOUR), winter)


@pytest.mark.parametrize("start", ["2021-06-14", "2021-03-27", "2021-10-30"])
@pytest.mark.parametrize("product", ["four hours", "quarter-hour"])
def test_reserve_products_hold_in_their_own_steps(tmp_path, start, product):
    load = loads(start, step="15min")
    rows = pd.DataFrame({"DATE_FROM": load.index.date, "DATE_TO": load.index.date}, load.index)
    if product == "four hours":
        rows["PRODUCT"] = [f"{hour:02}_{hour + 4:02}" for hour in load.index.hour // 4 * 4]
    else:
        rows["PRODUCT"] = (rows.groupby("DATE_FROM").cumcount() + 1).map("{:03}".format)
    rows["PRICE_[EUR/MWh]"] = price = load["b"].groupby([rows["DATE_FROM"], rows["PRODUCT"]]).transform("first")
    down = rows.assign(PRODUCT="NEG_" + rows["PRODUCT"], **{"PRICE_[EUR/MWh]": price + 1})
    content = pd.concat([rows.assign(PRODUCT="POS_" + rows["PRODUCT"]), down]).drop_duplicates().to_csv(index=False)
    measured = study(tmp_path, load=load, reserve_prices=(content, {"columns": {"up": "POS", "down": "NEG"}}))
    assert_same(measured.reserve_prices, pd.DataFrame({"up": price, "down": price + 1}))


def test_the_first_rows_may_have_labels_and_no_values(tmp_path):
    late = SUMMER[2:]
    quietly(tmp_path, text(late.reindex(SUMMER.index), time=WALL, Area="BZN|DK2"), late)


def test_a_no_break_space_makes_no_other_meter(tmp_path):
    content = SUMMER.stack().rename("load").to_csv().replace("Zürich Nord", "Zürich\xa0Nord", 1)
    quietly(tmp_path, content, SUMMER)


def test_utc_and_local_time_that_a_spreadsheet_turned_into_day_numbers(tmp_path):
    utc, local = ((time - pd.Timestamp("1899-12-30")) / (24 * HOUR) for time in (on_clock(SUMMER, "UTC"), WALL))
    quietly(tmp_path, text(SUMMER, time=utc, local_time=local), SUMMER)
