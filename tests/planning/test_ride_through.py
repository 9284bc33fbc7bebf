"""An outage with given batteries, against a backward sum by hand."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from two_buses import feeder, hours, make_case, timeline_on

from ess_pipeline.model.operation import placed_on, site_table
from ess_pipeline.planning.choices import study_bounds
from ess_pipeline.planning.contingency import cuts, dispatch
from ess_pipeline.planning.contingency.dispatch import ride_through
from ess_pipeline.planning.contingency.sweep import MOST_TURNS, Sweep
from ess_pipeline.planning.plan import plan_timeline
from ess_pipeline.planning.spans import LONGEST_DAYS, Event, beside, draining, longer, without_days

KEYS = {"security": {"outages": "all"}, "costs": {"reserve_eur_per_mwh": 0}}
#: With one of two cables out, 10 MW arrive. A working day is 3 MWh over that, net of its night.
WORKING, FREE = hours(base=9.75, h17=14.25, h18=14.25), hours(base=7)


def timeline_of(net, load):
    case = make_case(deepcopy(net), load, storage={"round_trip_efficiency": 1}, **KEYS)
    return timeline_on(net, case, case.profiles.dates[-1:])


def needed_by_hand(load, converter_mva):
    needed_mwh = np.zeros(2 * len(load) + 1)
    for step in reversed(range(2 * len(load))):
        needed_mwh[step] = max(needed_mwh[step + 1] + max(load[step % len(load)] - 10, -converter_mva), 0)
    return needed_mwh[: len(load)]


def ridden(net, load, sites):
    year = timeline_of(net, load).year(0, 19)
    return ride_through(year.after(0), year.days, year.outages[0], placed_on(year.case.network, sites), ())


@pytest.mark.slow
def test_a_slow_battery_begins_to_charge_days_before_the_stress():
    load = np.concatenate([*20 * [FREE], hours(base=10.2), hours(base=10.2), *3 * [hours(base=9.95)], hours(base=10.2)])
    found = ridden(feeder(10, parallel=2), load, site_table([1], [0], 20.0, 0.25))
    kept_mwh = np.zeros(len(load))
    kept_mwh[found.steps] = found.kept.energy_mwh[:, 0]
    assert found.violations.empty and kept_mwh == approx(needed_by_hand(load, 0.25), abs=0.15)


@pytest.mark.slow
def test_a_small_site_is_not_counted_on_by_two_periods_at_once(monkeypatch):
    """The drain lasts longer than a period, and the far site is the better one in every step."""
    monkeypatch.setattr(dispatch, "TUNING", replace(dispatch.TUNING, node_steps_per_batch=(100, 50_000)))
    net = feeder(10, buses=3, ohm=0.005, parallel=2)
    net.line.loc[1, "max_i_ka"] *= 10
    load = np.concatenate([*20 * [WORKING], *4 * [FREE]])
    most_mwh = needed_by_hand(load, 5).max()
    sites = site_table([1, 2], [0, 0], np.array([1.15 * most_mwh - 10, 10]), np.array([4.0, 1.0]))
    assert ridden(net, load, sites).violations.empty
    assert len(ridden(net, load, sites.assign(energy_mwh=0.8 * sites.energy_mwh)).violations)


@pytest.mark.slow
def test_a_battery_that_is_far_too_large_holds_like_one_that_fits():
    load = np.concatenate([hours(base=4, h18=25), FREE])
    assert ridden(feeder(10, parallel=2), load, site_table([1], [0], 100.0, 60.0)).violations.empty


@pytest.mark.slow
def test_the_week_that_drains_most_sets_the_size_though_another_has_the_worst_day():
    peak = hours(base=5, h17=14.5, h18=14.5)
    weeks = [[*count * [WORKING], *(7 - count) * [FREE]] for count in (3, 6, 4, 5)]
    load = np.concatenate([*(day for week in weeks for day in week), peak, FREE])
    timeline = timeline_of(feeder(10, parallel=2), load)
    plan = plan_timeline(timeline, study_bounds(timeline.study, timeline.case.network))
    assert plan.failures.empty
    assert plan.last.sites.energy_mwh.sum() == approx(needed_by_hand(load, 4.5).max(), rel=0.01)


@pytest.mark.slow
def test_a_battery_that_never_recharges_fails_however_large_and_is_not_said_to_add_to_the_overload():
    load = np.tile(np.where(np.arange(24) < 14, 10.5, 9.4), 40)
    found = ridden(feeder(10, parallel=2), load, site_table([1], [0], 500.0, 2.0))
    assert len(found.violations) and found.loading.max() < 105.1


def test_a_spell_spans_a_mild_day_but_not_one_that_is_given_up():
    dates = list("abcdefg")
    found = {date: (mwh, run) for mwh, date, run in draining(np.array([4, -1, 3, -np.inf, 9, -20, 2]), dates)}
    assert found["c"] == (8, list("gabc")) and found["e"] == (9, ["e"]) and set(found) == set("aceg")


def test_an_open_event_falls_apart_at_a_day_that_is_given_up():
    events = [Event(tuple("abcd"), False), Event(tuple("abc"), True)]
    assert list(without_days(events, {"b"})) == [(("a",), False), (("c", "d"), False), (("a", "c"), True)]


def test_a_day_is_beside_an_event_that_is_as_long_as_it_is_far():
    dates, events = list("abcdefghijkl"), [Event(tuple("fghi"), False), Event(("a",), False)]
    assert [beside(dates, date, events) for date in "bcgl"] == [events[1], events[0], None, events[0]]


def test_an_event_grows_towards_the_stress_until_its_need_is_lasting():
    dates = [f"{day:02}" for day in range(60)]
    stress, event = pd.DataFrame({"date": dates[10:50], "excess_mw": 1.0}), Event(("10",), False)
    while len(event.dates) < LONGEST_DAYS:
        event = longer(dates, event, "10", stress)
    assert len(set(event.dates) & set(stress.date)) >= 30 and not event.closes
    assert longer(dates, event, "12", stress) == (("11", "12", "13"), True)


def test_a_run_is_cut_where_nothing_is_needed_and_else_only_if_it_is_too_long():
    part, may_begin = np.array([cuts.NOTHING, *19 * [cuts.STRESS]]), np.arange(20) % 3 == 0
    need_mwh = np.array([0, 1, 1, 0, 1, 1, 5, 1, 1, 2, 1, 1, 3, 1, 1, 4, 1, 1, 4, 1])
    assert [(run[0], run[-1]) for run in cuts.cut(part, may_begin, need_mwh, range(2, 12))] == [
        (1, 2),
        (3, 8),
        (9, 19),
    ]


def test_a_period_waits_for_the_rough_ones_that_it_keeps_energy_for():
    def first(is_exact, later_mwh):
        later = np.array([later_mwh, np.zeros(4)])[..., None]
        ready, left = Sweep(np.full(4, is_exact), 1).next(np.array([True, False, False, True]), later)
        return dict(zip(ready, left[0, :, 0], strict=True))

    assert first(False, [1, 2, 0, 0]) == {2: 0, 3: 0}
    assert first(True, [1, 2, 0, 0]) == {0: 1, 3: 0}
    assert first(False, [3, 2, 4, 5]) == {1: 0}


def test_a_need_that_grows_with_each_lap_still_ends_the_sweep():
    sweep = Sweep(np.zeros(2, bool), 1)
    solved = [len(sweep.next(np.ones(2, bool), np.full((2, 2, 1), 1.0 + lap))[0]) for lap in range(8)]
    assert sum(solved) == 2 * MOST_TURNS and not solved[-1]


def test_a_lap_goes_on_before_its_first_period_and_returns_to_one_that_failed_for_too_much():
    sweep, fails = Sweep(np.zeros(2, bool), 1), np.ones(2, bool)

    def next_for(*later_mwh):
        return list(sweep.next(fails, np.array([later_mwh, (0, 0)], float)[..., None])[0])

    assert [next_for(1, 5), next_for(1, 5), next_for(1, 5), next_for(1, 3), next_for(1, 3)] == [[0], [1], [0], [1], []]
