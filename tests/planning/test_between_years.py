"""The years that lie between those that are operated in full."""

from collections import Counter
from types import SimpleNamespace

import numpy as np
import pandapower as pp
import pytest
from two_buses import IDEAL, empty, feeder, hours, make_case, scenarios_of

from ess_pipeline.planning import operation
from ess_pipeline.planning.plan import make_plan
from ess_pipeline.planning.sizing import Sizer

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("converter_mva", "failing_years"), [(0.3, []), (0.15, [2029])])
def test_a_limit_that_binds_only_between_two_operated_years_is_checked_there(converter_mva, failing_years):
    """At noon the substation draws 3, 1.6, -0.1 and -2.1 MW in the four years. The middle two allow too few Mvar."""
    net = empty()
    pp.create_ext_grid(net, pp.create_bus(net, 110))
    pp.create_transformer_from_parameters(net, 0, pp.create_bus(net, 20), 12, 110, 20, 0.001, 0.1, 0, 0)
    pp.create_load(net, 1, 1, 0.06)
    pp.create_sgen(net, 1, 1, type="PV")
    case = make_case(
        net,
        hours(base=10),
        hours(h12=7),
        limits={"substation_power_factor": 0.95},
        storage={"fixed": [{"bus": 1, "energy_mwh": 0, "converter_mva": converter_mva}]},
        costs={"reserve_eur_per_mwh": 0, "years": 4},
        horizon={"build_years": [2027], "pv_growth": 0.2},
    )
    plan = make_plan(case, scenarios_of(case))
    assert list(plan.failures.year.unique()) == failing_years
    assert list(plan.last.operated.yearly.query("not interpolated").index) == sorted([2027, 2030, *failing_years])


def to_be_corrected():
    """A battery loses a fifth, of which the copper plate knows nothing."""
    load = np.concatenate([hours(base=5, h6=5 - size, h18=5 + size) for size in np.linspace(0.05, 2, 40)])
    horizon = {"build_years": [2027], "demand_growth": 0.001}
    storage = IDEAL | {"round_trip_efficiency": 0.8}
    case = make_case(feeder(10), load, None, np.full(len(load), 5.0), storage=storage, horizon=horizon)
    return make_plan(case, scenarios_of(case, case.profiles.dates[28:33:2]))


def test_a_correction_that_does_not_converge_leaves_the_sizes_before_it(monkeypatch):
    sizings = Sizer.sizings

    def failing_second(sizer):
        yield next(sizings(sizer))
        yield SimpleNamespace(converged=False)

    monkeypatch.setattr(Sizer, "sizings", failing_second)
    plan = to_be_corrected()
    assert plan.rank.holds and plan.last.sites.energy_mwh.any()


def test_sizes_that_are_then_corrected_are_operated_in_their_earning_year_alone(monkeypatch):
    sizes_mwh, operate_year = [], operation.operate_year
    monkeypatch.setattr(
        operation,
        "operate_year",
        lambda year, sites, *more: sizes_mwh.append(sites.energy_mwh.sum()) or operate_year(year, sites, *more),
    )
    plan = to_be_corrected()
    *corrected, kept = Counter(sizes_mwh).values()
    assert plan.rank.holds and corrected and set(corrected) == {1}
    assert kept == len(plan.last.operated.yearly.query("not interpolated"))
