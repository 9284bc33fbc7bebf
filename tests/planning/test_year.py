"""The year check, closing the loop, and the replay without foresight."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from marks import thorough
from pytest import approx
from two_buses import IDEAL, feeder, hours, make_case, posed, scenarios_of

from ess_pipeline.analysis.foresight import without_foresight
from ess_pipeline.model.costs import drawn_mw
from ess_pipeline.model.operation import site_table
from ess_pipeline.planning import chain
from ess_pipeline.planning.diagnosis import reasons
from ess_pipeline.planning.dispatch import Dispatch
from ess_pipeline.planning.given import BOUNDS, KEYS
from ess_pipeline.planning.operated import OperatedYear
from ess_pipeline.planning.plan import make_plan
from ess_pipeline.planning.timeline import timeline_of

pytestmark = pytest.mark.slow


def plan_of(load, sun=None, selection="year", storage=IDEAL, reserve_eur=5):
    """Only the first day is planned on."""
    keys = {"costs": {"reserve_eur_per_mwh": reserve_eur}, "scenarios": {"selection": selection}}
    case = make_case(feeder(10), load, sun, storage=storage, **keys)
    return make_plan(case, scenarios_of(case, case.profiles.dates[:1]))


def year_of(*noon_mw, **keys):
    """Each day's noon export is over the line's 10 MVA by its PV less 11. Quiet days follow."""
    sun = np.concatenate([*(hours(h12=peak) for peak in noon_mw), hours(8)])
    return plan_of(np.ones(len(sun)), sun, **keys)


def test_failing_days_are_reported_with_their_reason():
    plan = year_of(12, 9, 14, 11.5, selection="published")
    assert reasons(plan.failures).to_dict() == {"2024-03-03": "line 0 is loaded to 120.0 % in hour 12"}
    assert plan.operation.sites.energy_mwh.sum() == approx(1, abs=0.005)


def test_failing_days_join_until_every_day_holds():
    plan = year_of(12, 9, 14, 13, 13.5, 12.5)
    assert plan.rank.holds and plan.operation.sites.energy_mwh.sum() == approx(3, abs=0.005)
    assert [each["failing_days"] for each in plan.rounds] == [4, 0]
    assert plan.rounds[1]["storage_cost_eur"] - plan.rounds[0]["storage_cost_eur"] == approx(720_000, rel=2e-3)
    assert plan.scenarios.days.days_per_year.sum() == approx(365)


def test_a_day_that_cannot_hold_is_named_and_the_others_hold():
    plan = year_of(12, 13, 16, storage=IDEAL | {"max_converter_mva": 3})
    assert [*plan.hopeless.values()] == [{*plan.last.failing_dates}] == [{"2024-03-03"}]
    assert plan.status == "optimal"
    assert plan.operation.sites.converter_mva.sum() == approx(2, abs=0.005)


@pytest.mark.parametrize("horizon", [{}, {"build_years": [2027], "demand_growth": 0.001}])
def test_a_day_that_cannot_hold_is_blamed_on_the_line_that_no_battery_relieves(horizon):
    """On the second day, the line to the only candidate is further overloaded than the other."""
    net = feeder(10)
    pp.create_line_from_parameters(net, 0, pp.create_bus(net, 20), 1, 1e-3, 1e-3, 0, 10 / 20 / 3**0.5, name="spur")
    pp.create_load(net, 2, 0.9)
    load = np.concatenate([hours(base=1, h12=10.5), hours(base=1, h12=13), hours(8, base=1)])
    case = make_case(net, load, storage=IDEAL, costs={"reserve_eur_per_mwh": 0, "years": 4}, horizon=horizon)
    plan = make_plan(case, scenarios_of(case, case.profiles.dates[:1]))
    assert plan.last.failing_dates == ["2024-03-02"] and set(plan.unmended.label) == {"line spur"}


@pytest.mark.parametrize("reserve_eur", [0, 5])
def test_evenings_that_leave_too_little_time_to_charge_add_up(reserve_eur):
    """Each of three evenings needs 4 MWh, and only 2.2 can be charged between them."""
    hard = hours(3, base=9.9, h18=12, h19=12)
    plan = plan_of(np.concatenate([hours(6, 4), hard, hours(9, 4)]), reserve_eur=reserve_eur)
    assert plan.rank.holds and plan.operation.sizes[0] == approx([3 * 4 - 2 * 2.2, 2], rel=0.01)


def test_a_seam_opens_where_a_limit_wants_energy_across_it(monkeypatch):
    def at_the_overload(problem, *_):
        return np.isin(np.arange(problem.steps), [0, 24 * 10])

    monkeypatch.setattr(chain, "_seams", at_the_overload)
    load = np.concatenate([hours(10, 4), hours(base=4, h0=12, h1=12), hours(9, 4)])
    plan = plan_of(load)
    assert plan.rank.holds and plan.operation.sizes[0] == approx([4, 2], rel=0.01)
    assert plan.operation.stored_mwh[24 * 10, 0] == approx(4, rel=0.01)


def blind(load, pv=None, pv_forecast=None):
    case = make_case(feeder(10, ohm=0.05), load, pv, np.full(len(load), 1.0), pv_forecast)
    year = timeline_of(case, scenarios_of(case)).year(0, 0)
    planned = Dispatch(posed(case)[1].with_sites(site_table([1], [1], 2, 1.5)), None, None)
    operation, converged = without_foresight(OperatedYear(year, planned, {}, None), pd.DataFrame(columns=KEYS + BOUNDS))
    assert converged.all()
    return case, operation


@thorough
def test_without_foresight_the_future_does_not_change_the_past():
    load = 1 + np.random.default_rng(0).normal(0, 0.3, 72)
    other = np.concatenate([load[:30], 2.5 - load[30:]])
    pv = np.concatenate([np.zeros(30), hours(2, h12=12)[6:]])
    one, two = blind(load, 0 * pv, 0 * pv)[1].battery_mva.real, blind(other, pv, 0 * pv)[1].battery_mva.real
    np.testing.assert_allclose(one[:30], two[:30], atol=0.003)
    assert np.abs(one[30:] - two[30:]).max() > 0.3


@thorough
def test_without_foresight_stored_energy_is_carried_from_day_to_day():
    """The first day's surplus fills the half-full battery, and the third day's shortage empties it."""
    case, operation = blind(np.concatenate([hours(base=1, h5=0), hours(base=1), hours(base=1, h3=2, h4=2, h5=2)]))
    stored = 1 - drawn_mw(case.study, operation)[:, 0].cumsum()
    assert stored[[4, 23, 47, 71]] == approx([1, 1.98, 1.98, 0], abs=0.02)


def evenings(*peaks, base=2.0):
    return np.concatenate([hours(base=base, h18=peak, h19=peak) for peak in peaks])


def test_a_typical_day_that_cannot_hold_does_not_cancel_the_others():
    """The fourth day has the higher peak, and more energy beyond the limit, but time to recharge in between."""
    load = np.concatenate([evenings(14.5, 4, 4), hours(base=2, h6=16, h18=16), evenings(*[4] * 6)])
    case = make_case(feeder(10), load, storage=IDEAL | {"max_energy_mwh": 8}, costs={"reserve_eur_per_mwh": 0})
    plan = make_plan(case, scenarios_of(case, case.profiles.dates[:3]))
    assert plan.status == "optimal" and plan.last.failing_dates == ["2024-03-01"]
    assert plan.operation.sizes[0] == approx([6, 6], rel=0.01)


@pytest.mark.parametrize(
    "storage", [{"max_energy_mwh": 8}, {"fixed": [{"bus": 1, "energy_mwh": 8, "converter_mva": 3.1}]}]
)
def test_of_days_that_can_each_hold_but_not_all_only_the_last_fails(storage):
    """Each evening takes 6 MWh, and 4.4 can be charged before the next."""
    load = np.concatenate([evenings(*[4] * 4), evenings(13, 13, 13, base=9.8), evenings(*[4] * 5)])
    case = make_case(feeder(10), load, storage=IDEAL | storage, costs={"reserve_eur_per_mwh": 0})
    plan = make_plan(case, scenarios_of(case, case.profiles.dates[:2]))
    assert plan.last.failing_dates == ["2024-03-07"]
    assert plan.operation.sizes[0, 0] == approx(8 if "fixed" in storage else 7.6, rel=0.01)
