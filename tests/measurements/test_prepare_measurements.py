import numpy as np
import pandas as pd
import pvlib
import pytest
from measurement_samples import SITE, assert_same, loads, local_time, refusal, study, weather

from ess_pipeline.errors import InputError
from ess_pipeline.measurements.calendar import local_dates
from ess_pipeline.measurements.prepare import prepare
from ess_pipeline.study.sources import BENCHMARK_DATA, BENCHMARK_SITE, Site

LOAD, WEATHER = loads(days=21), weather(days=21)


def blank(table, start, end, columns=slice(None), value=np.nan):
    table = table.copy()
    table.loc[start:end, columns] = value
    return table


def warned(result, text):
    return any(text in warning for warning in result.warnings)


@pytest.fixture(scope="module")
def benchmark():
    return prepare(BENCHMARK_DATA, BENCHMARK_SITE)


def test_benchmark_is_a_whole_year_with_both_clock_changes(benchmark):
    hours_per_day = local_dates(benchmark.load.index, BENCHMARK_SITE.timezone).value_counts()
    assert hours_per_day.value_counts().to_dict() == {24: 364, 23: 1, 25: 1}
    assert benchmark.counts == {"days": 366, "steps": 8784} | dict.fromkeys(
        ("days_left_out", "hours_interpolated", "hours_filled", "steps_filled"), 0
    )
    assert benchmark.load.shape[1] == 12
    assert list(benchmark.load.columns[:2]) == ["HS19", "HS26"]
    assert (benchmark.load.index.name, str(benchmark.load.index.tz)) == ("time", "UTC")
    assert benchmark.warnings == []


def test_typical_year_keeps_standard_time_and_repeats_28_february(benchmark):
    source, _ = pvlib.iotools.read_tmy3(f"{pvlib.__path__[0]}/data/723170TYA.CSV")
    days = benchmark.weather["ghi"].to_numpy().reshape(366, 24)
    assert np.delete(days, 59, axis=0).ravel() == pytest.approx(source["ghi"].to_numpy())
    assert days[59] == pytest.approx(days[58])


def test_clean_files_pass_unchanged(tmp_path):
    result = study(tmp_path, load=LOAD, weather=WEATHER)
    assert_same(result.load, LOAD)
    assert_same(result.weather, WEATHER)
    assert result.generation is None
    assert len(result.warnings) == 1
    assert warned(result, "Missing seasons: winter, spring, autumn")


def test_hours_are_local_at_a_half_hour_offset(tmp_path):
    table = loads(step="30min", zone="Asia/Kolkata")
    site = Site(latitude=-20, longitude=74, timezone="Asia/Kolkata")
    result = study(tmp_path, site, load=(table.shift(freq="30min").tz_convert("UTC"), {"timestamps": "end"}))
    assert_same(result.load, table)
    assert warned(result, "Missing seasons: spring, summer, autumn")


def test_step_may_change_within_a_file(tmp_path):
    table = pd.concat([loads(days=2), loads("2021-06-09", step="15min")])
    result = study(tmp_path, load=table)
    assert_same(result.load, table.resample("15min").ffill())
    assert warned(result, "between 15 and 60 minutes")


def test_prices_in_blocks_hold_for_their_hours(tmp_path):
    prices = LOAD.set_axis(["up", "down"], axis=1)[::4]
    assert_same(study(tmp_path, load=LOAD, reserve_prices=prices).reserve_prices, prices.reindex(LOAD.index).ffill())


def test_short_gap_is_interpolated(tmp_path):
    table = blank(LOAD, "2021-06-08 10:00", "2021-06-08 12:00", "b")
    result = study(tmp_path, load=table)
    assert_same(result.load, table.interpolate())
    assert (result.counts["hours_interpolated"], result.counts["hours_filled"]) == (3, 0)


def test_long_gap_takes_earlier_days_of_its_kind(tmp_path):
    result = study(tmp_path, load=blank(LOAD, "2021-06-20", "2021-06-21", "b"))
    filled, true = result.load.tz_convert(SITE.timezone)["b"], LOAD["b"]
    assert filled["2021-06-20"].to_numpy() == pytest.approx(true["2021-06-13"].to_numpy())
    working_days = true["2021-06-16":"2021-06-18"].to_numpy().reshape(3, 24)
    assert filled["2021-06-21"].to_numpy() == pytest.approx(working_days.mean(axis=0))
    assert result.counts["hours_filled"] == 48


def test_gap_at_the_start_takes_later_days(tmp_path):
    result = study(tmp_path, load=blank(LOAD, None, "2021-06-07", "b"))
    later = LOAD["b"]["2021-06-08":"2021-06-10"].to_numpy().reshape(3, 24)
    assert result.load["b"].to_numpy()[:24] == pytest.approx(later.mean(axis=0))


def test_a_gap_in_one_series_never_hides_what_another_measured(tmp_path):
    result = study(
        tmp_path,
        load=blank(LOAD, "2021-06-08 02:00", "2021-06-08 20:00"),
        load_forecast=blank(LOAD * 1.1, "2021-06-10", "2021-06-10", "b").rename(columns=str.upper).iloc[:, ::-1],
        weather=blank(WEATHER, "2021-06-12 08:00", "2021-06-12 14:00", "ghi"),
        generation=blank(WEATHER[["ghi"]].set_axis(["pv"], axis=1), "2021-06-14", "2021-06-14"),
        reserve_prices=LOAD.set_axis(["up", "down"], axis=1)[:-24],
    )
    measured = blank(LOAD, "2021-06-08 02:00", "2021-06-08 20:00").dropna()
    assert_same(result.load[result.load.index.isin(measured.index)], measured)
    assert result.load_forecast.isna().sum().to_list() == [0, 24]
    for table in (result.load, result.weather, result.generation, result.reserve_prices):
        assert len(table) == len(LOAD) and table.notna().all(axis=None)
    assert result.weather.ghi.to_numpy() == pytest.approx(WEATHER.ghi.to_numpy(), abs=0.05 * WEATHER.ghi.max())
    assert [result.counts[key] for key in ("days", "days_left_out", "steps_filled")] == [21, 0, 19 + 24 + 7 + 24 + 24]


@pytest.mark.parametrize("date", ["2021-06-07", "2021-06-27"])
def test_an_empty_day_at_either_end_of_the_load_counts_if_generation_was_measured(tmp_path, date):
    load, wind = blank(LOAD, date, date), LOAD[["b"]].set_axis(["wind"], axis=1)
    counts = study(tmp_path, load=load, generation=wind).counts
    assert [counts[key] for key in ("days", "days_left_out", "steps_filled")] == [21, 0, 24]
    assert [study(tmp_path, load=load).counts[key] for key in ("days", "days_left_out")] == [20, 0]
    peaking = blank(wind, date, date, value=2 * wind.wind.max())
    assert "highest output lies outside" in str(study(tmp_path, load=load.dropna(), generation=peaking).notes)


@pytest.mark.parametrize(("others", "left_out"), [({}, 1), ({"weather": WEATHER}, 0)])
def test_a_day_is_left_out_only_if_nothing_was_measured_on_it(tmp_path, others, left_out):
    result = study(tmp_path, load=blank(LOAD, "2021-06-10", "2021-06-10"), **others)
    assert (result.counts["days"], result.counts["days_left_out"]) == (21 - left_out, left_out)


def test_gaps_in_other_weather_cost_no_day(tmp_path):
    table = blank(WEATHER.assign(dhi=WEATHER["ghi"] / 3), "2021-06-10", "2021-06-10", ["dhi", "temp_air"])
    result = study(tmp_path, load=LOAD, weather=table)
    assert_same(result.weather, WEATHER)
    assert warned(result, "left out for long gaps: dhi")


def test_another_years_weather_needs_the_key(tmp_path):
    old = weather("2019-06-07", days=21)
    assert "does not overlap" in refusal(study, tmp_path, load=LOAD, weather=old)
    result = study(tmp_path, load=LOAD, weather=(old, {"typical_year": True}))
    assert_same(result.weather, old.set_axis(LOAD.index))


def test_days_all_alike_and_constant_meters_work(tmp_path):
    table = pd.DataFrame({"a": 1.0 + LOAD.index.hour, "flat": 5.0}, LOAD.index)
    result = study(tmp_path, load=table)
    assert_same(result.load, table)
    assert warned(result, "'flat': the value hardly ever changes")


def test_a_register_that_resets_is_refused_and_a_daily_one_is_doubted(tmp_path):
    def register(days):
        return LOAD.assign(b=LOAD["b"].abs().groupby(np.arange(len(LOAD)) // (24 * days)).cumsum())

    assert "'b': the values only ever rise, resets aside" in refusal(study, tmp_path, load=register(7))
    assert warned(study(tmp_path, load=register(1)), "'b': taken as power, but rising like a register")


def test_a_change_of_unit_a_lone_peak_and_a_dead_meter_are_dated(tmp_path):
    later = LOAD.index >= "2021-06-16 02:00+02:00"
    for column, said in (
        (LOAD["b"] * np.where(later, 1e-3, 1), "under 1 % of the peak in 'b' (12 days, from 2021-06-16)"),
        (blank(LOAD, "2021-06-08 10:00", "2021-06-08 10:00", value=80)["b"], "scale of 'b' at 2021-06-08 08:00 UTC"),
        (LOAD["b"] * ~later, "kept as real: 'b' (286 h, from 2021-06-16)"),
    ):
        assert warned(study(tmp_path, load=LOAD.assign(b=column)), said), said


@pytest.mark.parametrize(("title", "zone"), [("Time zone: UTC", "UTC"), ("Zeitzone,Asia/Tokyo", "Asia/Tokyo")])
def test_a_title_row_can_name_the_time_zone(tmp_path, title, zone):
    text = f"Meter export\n{title}\n" + LOAD.tz_convert(zone).tz_localize(None).to_csv()
    assert_same(study(tmp_path, load=text).load, LOAD)


def test_a_vague_word_of_a_zone_in_a_title_gets_a_warning(tmp_path):
    result = study(tmp_path, load="Time zone: (UTC+01:00) Bern\n" + LOAD.tz_localize(None).to_csv())
    assert_same(result.load, LOAD)
    assert warned(result, "a title says 'Time zone: (UTC+01:00) Bern', but the site's clock was taken")


def test_sentinel_is_missing_unless_it_lies_among_the_values(tmp_path):
    table = blank(LOAD, "2021-06-08 10:00", "2021-06-08 10:00", value=-999)
    table["net"] = table["Zürich Nord"].where(table["b"] == -999, table["Zürich Nord"] - 2000)
    result = study(tmp_path, load=table)
    assert_same(result.load, table.replace(-999, np.nan).interpolate().assign(net=table["net"]))
    assert warned(result, "-999 in 'b'")
    assert study(tmp_path, load=(table, {"missing": [-999]})).counts["hours_interpolated"] == 3


@pytest.mark.parametrize("value", [0, 7.5])
def test_stuck_meter_is_filled_unless_told_otherwise(tmp_path, value):
    table = blank(LOAD, "2021-06-16", "2021-06-17", "b", value)
    result = study(tmp_path, load=table)
    assert result.counts["hours_filled"] == 48
    assert warned(result, "stuck: 'b' (48 h")
    assert_same(study(tmp_path, load=(table, {"stuck_hours": None})).load, table)


@pytest.mark.parametrize(
    ("files", "text"),
    [
        ({"load": blank(LOAD, "2021-06-16 10:00", "2021-06-16 10:00", "b", 4000)}, "a lone peak"),
        ({"load_forecast": LOAD}, "the forecast is perfect"),
        ({"weather": WEATHER.shift(freq="h")}, "1.0 hours after solar noon"),
        ({"weather": WEATHER.assign(dni=WEATHER["ghi"] / 1000)}, "dni was left out"),
        ({"load": LOAD.shift(freq="h")}, "look like the ends of intervals"),
        ({"weather": WEATHER.assign(ghi=WEATHER["ghi"] * 0.36)}, "`irradiance_unit`"),
        ({"load": LOAD[::2]}, "hides the peaks"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_doubtful_file_gets_a_warning(tmp_path, files, text):
    assert warned(study(tmp_path, **{"load": LOAD, **files}), text)


@pytest.mark.parametrize(
    ("files", "text"),
    [
        ({"weather": WEATHER.tz_convert(None)}, "2.0 hours before solar noon"),
        ({"weather": WEATHER.assign(ghi=WEATHER["ghi"] + 100)}, "falls at night. Check the file's `timezone`"),
        ({"weather": WEATHER.assign(ghi=WEATHER["ghi"] / 1000)}, "`irradiance_unit`"),
        ({"weather": WEATHER.assign(ghi=WEATHER["ghi"] * 3.6)}, "`irradiance_unit`"),
        ({"weather": WEATHER.assign(ghi=0)}, "zero throughout"),
        ({"weather": WEATHER[::3]}, "step is 3 hours"),
        ({"weather": WEATHER.rename(columns={"ghi": "sun"})}, "`columns: {ghi: NAME}`"),
        ({"weather": (WEATHER, {"typical_year": True}), "weather_forecast": WEATHER}, "do not go together"),
        ({"load": LOAD.assign(b=0)}, "'b': every value is zero"),
        ({"load": LOAD.assign(b=LOAD["b"].abs().cumsum())}, "'b': the values only ever rise"),
        ({"load": LOAD.assign(b=LOAD["b"].where(LOAD.index.hour > 8))}, "never measured"),
        ({"load": LOAD.add_suffix(" forecast")}, "found no column for a meter"),
        ({"load_forecast": LOAD[["b"]]}, "It lacks 'Zürich Nord'"),
        ({"load_forecast": LOAD / 1000}, "one unit"),
        ({"load_forecast": -LOAD}, "opposite sign"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_wrong_but_readable_is_refused(tmp_path, files, text):
    assert text in refusal(study, tmp_path, **{"load": LOAD, **files})


def test_polar_night_is_no_stuck_sensor(tmp_path):
    site = Site(latitude=78, longitude=15, timezone="Europe/Oslo")
    dark = pd.DataFrame({"ghi": 0.0}, local_time("2021-12-10"))
    assert study(tmp_path, site, load=loads("2021-12-10"), weather=dark).counts["days"] == 3


def test_all_files_problems_come_at_once(tmp_path):
    with pytest.raises(InputError) as error:
        study(tmp_path, load="", weather=WEATHER.shift(freq="6h"), generation=LOAD * 0)
    assert [problem.split("(")[1].split(")")[0] for problem in error.value.problems] == [
        "data.load",
        "data.weather",
        "data.generation",
    ]
