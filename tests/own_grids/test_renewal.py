"""What is said of batteries that fade, are renewed and come in modules."""

import numpy as np
import pytest
from own_files import day, study, whole_run
from two_buses import feeder

from ess_pipeline import read_results
from ess_pipeline.model.sizes import Sizing

PEAK = {"town": day(5, h17=12, h18=12)}
IDEAL = {"round_trip_efficiency": 1, "candidates": [1]}


def run(storage, load=PEAK, **keys):
    keys = {"costs": {"reserve_eur_per_mwh": 0}, "year": {"check": True}} | keys
    net = feeder(10)
    net.sgen, net.load["name"] = net.sgen[:0], "town"
    return whole_run(study(net, load, values="mw", storage=IDEAL | storage, **keys))[0]


@pytest.mark.slow
def test_years_before_a_faded_battery_fails_show_no_overload():
    given = [{"bus": 1, "energy_mwh": 5, "converter_mva": 2.5}]
    summary = run({"fixed": given, "fade_per_year": 0.03, "life_years": 10}, horizon={"build_years": [2027]})
    timeline = read_results("results/own").table("timeline")
    # 4 of its 5 MWh are needed.
    assert summary["first_violation_year"] == 2033 and timeline.year[timeline.max_loading_percent > 100.1].min() >= 2033


@pytest.mark.slow
def test_whole_modules_at_one_site_leave_no_gap():
    summary = run({"module": {"energy_mwh": 3, "converter_mva": 3}}, year={"check": False})
    assert summary["energy_mwh"] == 6 and summary["site_search_gap"] < Sizing.entry_margin


@pytest.mark.slow
def test_what_the_limits_need_includes_its_renewal():
    summary = run({"life_years": 5}, costs={"reserve_eur_per_mwh": 0, "years": 10})
    assert summary["needed_investment_eur"] == pytest.approx(summary["investment_eur"])
    assert np.isclose(summary["investment_eur"], 2 * (4 * 280e3 + 2 * 80e3), rtol=0.01)
