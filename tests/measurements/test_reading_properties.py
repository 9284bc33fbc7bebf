from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from measurement_samples import assert_same, loads, local_time, read, study, weather

from ess_pipeline.errors import InputError
from ess_pipeline.measurements.gaps import fill_from_similar_days
from ess_pipeline.measurements.hourly import means_over
from ess_pipeline.measurements.recording import Recording

quick = settings(
    max_examples=20, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
CLOCK_CHANGES = [
    ("Europe/Zurich", "2021-03-27"),
    ("Europe/Zurich", "2021-10-30"),
    ("America/St_Johns", "2021-11-06"),
    ("America/Santiago", "2021-04-03"),
    ("America/Santiago", "2021-09-04"),
]


@quick
@given(
    change=st.sampled_from(CLOCK_CHANGES),
    step=st.sampled_from(["15min", "1h"]),
    stamps=st.sampled_from(["start", "end on the clock", "start plus step"]),
    form=st.sampled_from(["%Y-%m-%dT%H:%M", "%d.%m.%Y %H:%M:%S", "%d-%b-%Y %I:%M %p"]),
    marks=st.sampled_from([",.", ";,", "\t.", "|,"]),
    newest_first=st.booleans(),
    copies=st.integers(1, 2),
)
def test_wall_clock_survives_a_round_trip(tmp_path, change, step, stamps, form, marks, newest_first, copies):
    zone, start = change
    table = loads(start, step=step, zone=zone)
    expected = table if stamps == "start" else table.shift(freq=step)
    written = table.tz_localize(None).shift(freq=step) if stamps == "start plus step" else expected.tz_localize(None)
    written = written.iloc[np.arange(len(table)).repeat(copies)][:: -1 if newest_first else 1]
    text = written.to_csv(sep=marks[0], decimal=marks[1], date_format=form)
    result = read(tmp_path, text, timezone=zone, timestamps="start" if stamps == "start" else "end")
    assert_same(result.values, expected)


@quick
@given(
    cents=st.lists(st.integers(-(10**11), 10**11).filter(lambda n: n % 10 not in (0, 9)), min_size=2, max_size=9),
    marks=st.sampled_from([(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\u00a0")]),
)
def test_numbers_survive_a_round_trip(tmp_path, cents, marks):
    cells = [f"{n / 100:_.2f}".replace(".", marks[0]).replace("_", marks[1]) for n in cents]
    text = pd.DataFrame({"a": cells}, local_time()[: len(cells)]).to_csv(sep=";")
    assert read(tmp_path, text).values["a"].tolist() == [n / 100 for n in cents]


SAMPLE = weather(days=2).tz_localize(None).to_csv().encode()
DAMAGE = st.binary(max_size=4) | st.text(',;"\n:-+.019 eTZ/#', max_size=4).map(str.encode)


@settings(quick, max_examples=30)
@given(
    edits=st.lists(st.tuples(st.integers(0, 90) | st.integers(0, len(SAMPLE)), st.integers(0, 30), DAMAGE), max_size=3),
    role=st.sampled_from(["load", "weather"]),
)
def test_damaged_file_gives_whole_days_or_a_message(tmp_path, edits, role):
    content = SAMPLE
    for at, length, damage in edits:
        content = content[:at] + damage + content[at + length :]
    files = {"load": loads(days=2), role: content.replace(b"ghi", b"a") if role == "load" else content}
    with suppress(InputError):
        table = getattr(study(tmp_path, **files), role)
        assert np.isfinite(table.to_numpy()).all()
        assert len(table) % 24 == 0


@quick
@given(minutes=st.sampled_from([1, 10, 15, 45, 60, 120]), lead=st.integers(0, 59), seed=st.integers(0, 9))
def test_hourly_means_keep_the_energy(minutes, lead, seed):
    hours = local_time(days=1)
    time = pd.date_range(hours[0] - pd.Timedelta(minutes=lead), periods=1500 // minutes + 1, freq=f"{minutes}min")
    values = pd.DataFrame(np.random.default_rng(seed).normal(size=len(time)), time)
    by_minute = values[0].to_numpy().repeat(minutes)[lead : lead + 1440]
    means, _ = means_over(Recording(values, "start"), hours, pd.Timedelta(hours=1))
    assert means[0].to_numpy() == pytest.approx(by_minute.reshape(24, 60).mean(axis=1))


@quick
@given(minutes=st.sampled_from([5, 15, 30, 60]), lead=st.integers(0, 59))
def test_instants_on_a_ramp_average_to_the_middle_of_the_hour(minutes, lead):
    hours = local_time(days=1)
    time = pd.date_range(hours[0] - pd.Timedelta(minutes=lead), periods=1560 // minutes, freq=f"{minutes}min")
    ramp = pd.DataFrame({"a": (time - hours[0]) / pd.Timedelta(hours=1)}, time)
    means, _ = means_over(Recording(ramp, "instant"), hours, pd.Timedelta(hours=1))
    assert means["a"].to_numpy() == pytest.approx(np.arange(24) + 0.5)


@quick
@given(start=st.integers(24, 400), length=st.integers(1, 200))
def test_fill_does_not_depend_on_later_measurements(start, length):
    table = loads(days=28)
    table.iloc[start : start + length, 0] = np.nan
    changed = table.copy()
    changed.iloc[start:] *= 3
    before, after = (
        fill_from_similar_days(each, "Europe/Zurich").iloc[start:, 0][:length] for each in (table, changed)
    )
    assert before.notna().all()
    assert before.equals(after)
