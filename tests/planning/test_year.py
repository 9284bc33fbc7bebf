"""The year check, closing the loop, and the replay without foresight."""

from functools import partial

import numpy as np
import pytest
from pytest import approx
from two_buses import IDEAL, feeder, hours, make_case, scenarios_of

from ess_pipeline.model.costs import drawn_mwh
from ess_pipeline.model.operation import site_table
from ess_pipeline.planning.foresight import without_foresight
from ess_pipeline.planning.plan import make_plan
from ess_pipeline.planning.schedule import dated
from ess_pipeline.planning.year import anew, secure, without_storage

pytestmark = pytest.mark.slow


def year_of(*noon_mw, closing=True, storage=IDEAL):
    """Each day's noon export is over the line's 10 MVA by its PV less 11. Only the first is planned on."""
    pv = np.concatenate([hours(h12=peak) for peak in noon_mw])
    keys = {"costs": {"reserve_eur_per_mwh": 5}, "scenarios": {"selection": "year" if closing else "published"}}
    case = make_case(feeder(10), hours(len(noon_mw), 1), pv, storage=storage, **keys)
    plan = make_plan(case, scenarios_of(case, case.profiles.dates[:1]))
    start = without_storage(case, case.every_day()).operation
    return secure(case, plan, start, anew(partial(make_plan, case)), threads=1)


def test_failing_days_are_reported_with_their_reason():
    secured = year_of(12, 9, 14, 11.5, closing=False)
    assert secured.year.days.holds.tolist() == [True, True, False, True]
    assert secured.year.failing.reason.tolist() == ["line 0 is loaded to 120.0 % in hour 12"]
    assert secured.plan.operation.sites.energy_mwh.sum() == approx(1, abs=0.005)


def test_failing_days_join_until_every_day_holds():
    secured = year_of(12, 9, 14, 13, 13.5, 12.5)
    assert secured.year.failing.empty
    assert secured.plan.operation.sites.energy_mwh.sum() == approx(3, abs=0.005)
    assert [each["failing_days"] for each in secured.rounds] == [4, 0]
    assert secured.rounds[1]["storage_cost_eur"] - secured.rounds[0]["storage_cost_eur"] == approx(720_000, rel=2e-3)
    assert secured.plan.scenarios.days.days_per_year.sum() == approx(365)


def test_a_day_that_cannot_hold_is_named_and_the_others_are_secured():
    secured = year_of(12, 13, 16, storage=IDEAL | {"max_converter_mva": 3})
    assert secured.hopeless == secured.year.failing.date.tolist() == ["2024-03-03"]
    assert secured.plan.status == "optimal"
    assert secured.plan.operation.sites.converter_mva.sum() == approx(2, abs=0.005)


def blind(load, pv=None, pv_forecast=None):
    case = make_case(feeder(10, ohm=0.05), load, pv, np.full(len(load), 1.0), pv_forecast)
    operation, converged = without_foresight(case, site_table([1], 2, 1.5))
    assert converged.all()
    return case, operation


def test_without_foresight_the_future_does_not_change_the_past():
    load = 1 + np.random.default_rng(0).normal(0, 0.3, 72)
    other = np.concatenate([load[:30], 2.5 - load[30:]])
    pv = np.concatenate([np.zeros(30), hours(2, h12=12)[6:]])
    one, two = blind(load, 0 * pv, 0 * pv)[1].battery_mva.real, blind(other, pv, 0 * pv)[1].battery_mva.real
    np.testing.assert_allclose(one[:30], two[:30], atol=0.003)
    assert np.abs(one[30:] - two[30:]).max() > 0.3


def test_without_foresight_stored_energy_is_carried_from_day_to_day():
    """The first day's surplus fills the half-full battery, and the third day's shortage empties it."""
    case, operation = blind(np.concatenate([hours(base=1, h5=0), hours(base=1), hours(base=1, h3=2, h4=2, h5=2)]))
    stored = 1 - drawn_mwh(case.study, operation)[:, 0].cumsum()
    assert stored[[4, 23, 47, 71]] == approx([1, 1.98, 1.98, 0], abs=0.02)


def test_without_foresight_room_is_kept_for_a_forecast_overload():
    case, operation = blind(hours(base=1, h3=0), hours(h12=12.2, h13=11.5))
    assert dated(case.pose(case.every_day())[0], operation, case.profiles.hours).empty
