"""A file as people save it reads like a clean one, or is refused with the key that settles it."""

import gzip
import io
import pickle
import re

import pandas as pd
import pytest
from measurement_samples import SITE, assert_same, loads, read, refusal, weather

from ess_pipeline.measurements import recording
from ess_pipeline.measurements.read import read_file
from ess_pipeline.measurements.recording import Log
from ess_pipeline.study.sources import Source

CLEAN = loads("2021-06-11")
WALL = CLEAN.tz_localize(None)
TEXT = WALL.to_csv()
HEADER, BODY = TEXT.split("\n", 1)
HOUR = pd.Timedelta(hours=1)


def stamped(form):
    return WALL.to_csv(date_format=form)


def with_columns(table=WALL, **columns):
    return pd.concat([pd.DataFrame(columns, table.index), table], axis=1).to_csv(index=False)


def workbook(**sheets):
    content = io.BytesIO()
    with pd.ExcelWriter(content, engine="openpyxl") as writer:
        for name, table in sheets.items():
            table.to_excel(writer, sheet_name=name, startrow=2)
    return content.getvalue()


DATES, TIMES, ENDS = WALL.index.strftime("%d.%m.%Y"), WALL.index.strftime("%H:%M"), WALL.index + HOUR
FORMS = {
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "utf-16 with tabs": TEXT.replace(",", "\t").encode("utf-16"),
    "cp1252": TEXT.encode("cp1252"),
    "old Mac line ends": TEXT.replace("\n", "\r"),
    "decimal commas": WALL.to_csv(sep=";", decimal=","),
    "quoted decimal commas": WALL.to_csv(decimal=","),
    "thousands commas": WALL.map("{:,}".format).to_csv(),
    "thousands points": WALL.map(lambda v: f"{v:_}".replace(".", ",").replace("_", ".")).to_csv(sep=";"),
    "thousands apostrophes": WALL.map(lambda v: f"{v:_}".replace("_", "'")).to_csv(),
    "trailing minus": WALL.map(lambda v: f"{-v}-" if v < 0 else v).to_csv(),
    "title and footer": f"Load export\nFrom,2021-06-11\nTo,2021-06-13\n\n{TEXT}\nTotal,1,2\n(c) The utility\n",
    "units row": f"{HEADER}\n,kW,kW\n{BODY}",
    "two exports joined": TEXT + TEXT,
    "trailing separators": TEXT.replace("\n", ",\n"),
    "shuffled": WALL.sample(frac=1, random_state=0).to_csv(),
    "day first": stamped("%d/%m/%Y %H:%M"),
    "month first": stamped("%m/%d/%Y %I:%M %p"),
    "short year": stamped("%d.%m.%y %H:%M"),
    "month name": stamped("%a %d %b %Y %H:%M"),
    "digits only": stamped("%Y%m%d%H%M"),
    "offsets": CLEAN.tz_convert("Asia/Kolkata").to_csv(),
    "zone in the header": CLEAN.tz_convert(None).rename_axis("Time (UTC)").to_csv(),
    "unnamed time": WALL.rename_axis(None).to_csv(),
    "row numbers": WALL.reset_index().to_csv(),
    "unix time": with_columns(timestamp=CLEAN.index.asi8 // 10**9),
    "day numbers": with_columns(date=(WALL.index - pd.Timestamp("1899-12-30")) / (24 * HOUR)),
    "date and time": with_columns(Datum=DATES, Zeit=TIMES),
    "date and interval": with_columns(Datum=DATES, Zeit=TIMES + "-" + ENDS.strftime("%H:%M")),
    "date, to and from": with_columns(Datum=DATES, bis=ENDS.strftime("%H:%M"), von=TIMES),
    "tight interval": with_columns(time=DATES + " " + TIMES + "-" + ENDS.strftime("%H:%M")),
    "end and start": with_columns(end=ENDS, start=WALL.index),
    "time in parts": with_columns(Year=2021, Month=6, Day=WALL.index.day, Hour=WALL.index.hour, Minute=0),
    "other columns": with_columns(time=WALL.index, year=2021, station="X", meter_id=7, b_forecast=3.5),
    "parquet": CLEAN.to_parquet(),
    "workbook": workbook(about=pd.DataFrame({"a": ["text"]}), values=WALL),
    "workbook with date and time": workbook(
        values=WALL.assign(day=WALL.index.normalize(), clock=WALL.index.time).set_index("day")
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_form_reads_like_the_clean_file(tmp_path, form):
    result = read(tmp_path, FORMS[form])
    assert result.stamps == "start"
    assert_same(result.values, CLEAN)


@pytest.mark.parametrize(
    "content",
    [
        with_columns(date=DATES, time=[f"{hour + 1}:00" for hour in WALL.index.hour]),
        with_columns(date=DATES, time=ENDS.strftime("%H:%M")),
        with_columns(date=DATES, hour=WALL.index.hour + 1),
        with_columns(interval_end=ENDS),
    ],
    ids=["24:00", "00:00 closes the day", "hours from 1", "header"],
)
def test_file_shows_that_its_stamps_are_ends(tmp_path, content):
    result = read(tmp_path, content)
    assert result.stamps == "end"
    assert_same(result.values, CLEAN.shift(freq=HOUR))


def test_row_per_day(tmp_path):
    days = WALL.pivot_table("b", WALL.index.normalize(), TIMES).assign(year=2021, feeder="b")
    assert_same(read(tmp_path, days).values, CLEAN[["b"]])


EARLY = loads("2021-06-07")
THOUSANDS = (CLEAN[["Zürich Nord"]] + 1000).round()
FIXED_CLOCK = loads("2021-03-27", zone="Etc/GMT-1")


@pytest.mark.parametrize(
    ("content", "key", "value", "expected"),
    [
        (EARLY.tz_localize(None).to_csv(date_format="%m/%d/%Y %H:%M"), "day_first", False, EARLY),
        (THOUSANDS.map("{:,.0f}".format).to_csv(), "decimal", ".", THOUSANDS),
        ((THOUSANDS / 1000).to_csv(sep=";", float_format="%.3f"), "decimal", ",", THOUSANDS),
        (FIXED_CLOCK.tz_localize(None).to_csv(), "timezone", "Etc/GMT-1", FIXED_CLOCK),
        (TEXT.encode("utf-16-le"), "encoding", "utf-16-le", CLEAN),
        (workbook(old=WALL * 2, new=WALL), "sheet", "new", CLEAN),
        (with_columns(issued=WALL.index - 30 * HOUR, valid=WALL.index), "time_columns", "valid", CLEAN),
        (WALL.assign(spare=None).to_csv(), "ignore", ["spare"], CLEAN),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 20 else "",
)
def test_ambiguous_file_names_the_key_that_settles_it(tmp_path, content, key, value, expected):
    assert f"`{key}`" in refusal(read, tmp_path, content)
    assert_same(read(tmp_path, content, **{key: value}).values, expected)


def with_line(number, text):
    lines = TEXT.split("\n")
    lines[number - 1] = text
    return "\n".join(lines)


FAULTS = {
    "line 5, column 'b': 'about 3' is not a number": with_line(5, "2021-06-11 03:00,1,about 3"),
    "line 5, column 'b': 'inf'": with_line(5, "2021-06-11 03:00,1,inf"),
    "line 5, column 'b': '3,5' is not a number with '.'": with_line(5, '2021-06-11 03:00,1,"3,5"'),
    "line 2, column 'b': .* kg' is not a number": WALL.assign(b=WALL["b"].map("{} kg".format)).to_csv(),
    "line 2, column 'b': '.3' is not a number": WALL.assign(b="$3").to_csv(),
    "line 5 has more cells": with_line(5, "2021-06-11 03:00,1,3,5"),
    "line 5: .* no such date": with_line(5, "2021-06-31 03:00,1,3"),
    "line 5: .* no such time": with_line(5, "2021-06-11 25:00,1,3"),
    "line 5: '' is not a time stamp": with_line(5, ",1,3"),
    "line 5: a quotation mark": with_line(5, '2021-06-11 03:00,"1,3'),
    "line 5: this stamp has no offset": CLEAN.to_csv().replace("03:00:00+02:00", "03:00:00", 1),
    "lines 4 and 5 give different values": with_line(5, "2021-06-11 02:00,1,3"),
    "line 74: 'time' is not a time stamp": TEXT + loads("2021-06-14")[["b", "Zürich Nord"]].to_csv(),
    "line 1: .* column names": BODY,
    "several columns are named 'b'": TEXT.replace("Zürich Nord", "b"),
    "changes between MW, kW": WALL.assign(unit=["kW", "MW"] * 36).to_csv(),
    "step is 24 hours": WALL[::24].to_csv(),
    "the limit is 11,000 days": with_line(5, "2091-06-11 03:00,1,3"),
    "line 6: '2199.* no such date": with_line(5, "1900-06-11 03:00,1,3\n2199-06-11 03:00,1,3"),
    "a row per day, but no values": pd.DataFrame(index=DATES.unique(), columns=range(1, 25)).to_csv(),
    "line 1 has a date, but the rows below it have none": "Output,11.06.2021\nHour,wind\n1,5\n2,6\n3,7\n4,8\n",
    "it is empty": "",
    "found no rows": HEADER,
    "pickle": pickle.dumps(CLEAN),
    "no readable .xlsx": workbook(values=WALL)[:900],
    "damaged Parquet": CLEAN.to_parquet()[:900],
    "begins like EPW": "LOCATION,here\nDESIGN CONDITIONS,0\n",
}


@pytest.mark.parametrize("message", FAULTS)
def test_fault_is_named_with_file_and_place(tmp_path, message):
    assert re.search(rf"file\.csv \(data\.load\): .*{message}", refusal(read, tmp_path, FAULTS[message]))


def test_a_long_run_of_spaces_in_a_meters_name_does_not_hang(tmp_path):
    names = ["north" + " " * 20_000 + "1", "south [kW]"]
    result = read(tmp_path, WALL.set_axis(names, axis=1).stack().rename("load").to_csv())
    assert_same(result.values, CLEAN.set_axis(names, axis=1))


def test_missing_file_and_folder(tmp_path):
    assert "no such file" in refusal(read_file, Source(path=str(tmp_path / "absent.csv")), "load", SITE)
    assert "not a file" in refusal(read_file, Source(path=str(tmp_path)), "load", SITE)


@pytest.mark.parametrize("limit", ["MAX_ROWS", "MAX_COLUMNS", "MAX_CELLS"])
@pytest.mark.parametrize("form", ["shuffled", "parquet", "workbook"])
def test_limits(tmp_path, monkeypatch, limit, form):
    monkeypatch.setattr(recording, limit, 2)
    assert "which is the limit" in refusal(read, tmp_path, FORMS[form])


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_workbook_that_unpacks_to_too_much_is_not_read(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(recording, "MAX_FILE_BYTES", len(FORMS["workbook"]) + 1)
    assert "it unpacks to more than" in refusal(read, tmp_path, pack(FORMS["workbook"]))


def test_file_too_large_is_not_read(tmp_path):
    path = tmp_path / "large.csv"
    with path.open("wb") as file:
        file.truncate(recording.MAX_FILE_BYTES + 1)
    assert "which is the limit" in refusal(read_file, Source(path=str(path)), "load", SITE)


def test_key_that_cannot_apply_is_refused(tmp_path):
    assert "remove `sheet`" in refusal(read, tmp_path, TEXT, sheet="values")


def test_columns_pick_and_rename_in_file_order(tmp_path):
    result = read(tmp_path, TEXT, columns={"second": "B", "first": "Zürich Nord"})
    assert_same(result.values, CLEAN.set_axis(["first", "second"], axis=1))
    assert "Is it 'Zürich Nord'?" in refusal(read, tmp_path, TEXT, columns={"first": "Zurich Nord"})


def test_numbers_that_are_no_meter_are_left_out_with_a_warning(tmp_path):
    log = Log()
    read(tmp_path, FORMS["other columns"], log=log)
    assert "'year', 'station', 'meter_id', 'b_forecast'" in log.warnings[0]


def test_weather_units_come_from_the_header_or_the_keys(tmp_path):
    clean = weather(step="15min")
    other = pd.DataFrame({"ghi": clean["ghi"] / 4, "temp_air": clean["temp_air"] * 1.8 + 32})
    named = other.set_axis(["GHI [Wh/m²]", "Temperature (°F)"], axis=1)
    assert_same(read(tmp_path, named, "weather").values, clean)
    assert_same(read(tmp_path, other, "weather", irradiance_unit="Wh/m2", temperature_unit="F").values, clean)
    assert "`temperature_unit`" in refusal(read, tmp_path, other, "weather")


def test_prices_may_be_one_column(tmp_path):
    prices = CLEAN[["b"]].rename(columns={"b": "Price"})
    assert_same(read(tmp_path, prices, "reserve_prices").values, pd.DataFrame({"up": CLEAN["b"], "down": CLEAN["b"]}))
