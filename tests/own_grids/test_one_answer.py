"""One verdict and one total, wherever they are shown."""

from pathlib import Path

import numpy as np
import pandapower as pp
import pytest
from marks import some_in_ci
from own_files import day, series, study, two_buses, whole_run

from ess_pipeline import read_results
from ess_pipeline.jobs.results_folder import files_of
from ess_pipeline.report.formats import money
from ess_pipeline.study import Study

PARTS = [f"{name}_cost_eur" for name in ("storage", "reinforcement", "reserve", "loss", "curtailment")]

pytestmark = pytest.mark.slow


def cable(mva=10):
    net = two_buses()
    net.line["max_i_ka"] = mva / 20 / 3**0.5
    return net


def test_the_total_is_that_of_every_measured_day_and_the_gaps_are_told():
    net = cable()
    net.line["r_ohm_per_km"] = 0.3
    load = np.tile(day(5, h18=11), 8) + np.random.default_rng(0).uniform(0, 1, 8 * 24)
    load[30:35] = load[96:120] = np.nan
    keys = study(net, year={"check": True}, costs={"discount_rate": 0.05}, reinforcement={"line_eur_per_km": 3e5})
    summary, _ = whole_run(keys := keys | {"data": {"load": series("meter", {"town [MW]": load})}}, draws=True)
    results, total_eur = read_results("results/own"), summary["total_cost_eur"]

    assert total_eur == summary["year_total_cost_eur"] == pytest.approx(sum(summary[name] for name in PARTS))
    assert total_eur == results.table("alternatives").total_cost_eur[0]
    assert summary["net_present_value_eur"] == pytest.approx(summary["without_storage_cost_eur"] - total_eur)
    assert money(total_eur) in results.report.read_text(encoding="utf-8")
    hours = results.table("year/extremes")
    more_mwh = (hours.losses_mw - hours.without_storage_losses_mw).sum() * 365 / 7
    assert summary["loss_cost_eur"] == pytest.approx(50 * more_mwh * Study(**keys).costs.annuity)

    assert (summary["year_days"], summary["steps_filled"], summary["days_missing"]) == (7, 5, 1)
    assert summary["total_investment_eur"] == pytest.approx(3e5 + summary["investment_eur"])
    for words in ("discount rate of 5 %", "after its residual value", "filled in 5 hours", "on 1 more day"):
        assert words in summary["message"]
    written = {path.relative_to(results.folder).as_posix() for path in results.folder.rglob("[!.]*.*")}
    assert written <= set(files_of(Study(**keys)))


@pytest.mark.parametrize(("allowed_mw", "by_lost_load"), some_in_ci([(0, 1), (1.9, 1), (2, 0)], 1, 2))
def test_outages_fail_by_lost_load_or_by_a_limit(allowed_mw, by_lost_load):
    """Either of two cables is too weak alone. The spur has a load of 1 MW and a motor of 1 MW."""
    net = cable(6)
    net.line["parallel"] = 2
    pp.create_line_from_parameters(net, 1, spur := pp.create_bus(net, 20), 1, 1e-3, 1e-3, 0, 10)
    pp.create_load(net, spur, 1, profile="town")
    pp.create_motor(net, spur, 1, cos_phi=1)
    security = {"outages": "all", "allowed_lost_mw": allowed_mw}
    summary, _ = whole_run(study(net, security=security, storage={"candidates": []}), draws=True)
    assert (summary["outages_failing_by_lost_load"], summary["outages_failing_by_limit"]) == (by_lost_load, 1)
    assert summary["failing_outages"] == 1 + by_lost_load and summary["holds_in_ac"] is False
    assert f"{by_lost_load} by lost load and 1 by a limit" in summary["message"]
    assert "verdict good" not in Path("results/own/report.html").read_text(encoding="utf-8")
