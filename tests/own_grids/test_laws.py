"""What must be true of any plan, on studies that have wires, outages and stages together."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from own_files import WIDE, day, empty, study, without_report
from pytest import approx

from benchmarks.in_process import run_here, stage_results
from ess_pipeline import RunError, read_results
from ess_pipeline.planning import operation
from ess_pipeline.results.integrity import check_plan

pytestmark = pytest.mark.slow
CABLE = {"name": "cable", "parallel": ["line 0"], "cost_eur": 2.5e6}


def twin_cables():
    net = empty()
    pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1, 0.05, 0.05, 0, 10 / 20 / 3**0.5, parallel=2)
    pp.create_load(net, 1, 10, name="town")
    return net


def combined(seed, **keys):
    """Ten days, whose evening peaks run past midnight."""
    random = np.random.default_rng(seed)
    load = np.concatenate([day(4, h0=peak, h22=peak, h23=peak) for peak in random.uniform(8, 10.2, 10)])
    own = {
        "limits": WIDE,
        "storage": {"candidates": [1], "round_trip_efficiency": 0.85},
        "costs": {"reserve_eur_per_mwh": 0, "losses_eur_per_mwh": 50, "discount_rate": 0.07, "years": 8},
        "security": {"outages": "all"},
        "horizon": {"build_years": [2027, 2031], "demand_growth": random.uniform(0.01, 0.04)},
        "reinforcement": {"projects": [CABLE]},
        "year": {"check": True},
    }
    return study(twin_cables(), {"town": load}, values="mw", **own | keys)


def test_options_lower_the_cost_sizes_only_grow_and_stored_energy_is_conserved():
    summary, results = without_report(combined(1)), read_results("results/own")
    assert summary["holds_in_ac"]
    rows = results.table("alternatives").set_index("name").query("feasible")
    assert {"storage only", "wires only"} <= set(rows.index)
    assert summary["total_cost_eur"] <= rows.total_cost_eur.min() + 1
    stages = results.table("stages")
    assert (stages[["added_energy_mwh", "added_converter_mva"]] >= 0).all(axis=None)
    assert stages.cost_eur.sum() == approx(summary["total_cost_eur"])
    for stage in stages[stages.energy_mwh > 0].itertuples():
        steps = pd.read_parquet(f"results/own/stages/{stage.year}/year/storage.parquet")
        losses_mw = 0.15 / 1.85 * (steps.power_mw**2 + steps.reactive_mvar**2) / stage.converter_mva
        assert (steps.stored_mwh - steps.power_mw - losses_mw).to_numpy() == approx(
            np.roll(steps.stored_mwh, -1), abs=1e-3
        )
        assert (steps.stored_mwh >= steps.held_back_mwh - 1e-3).all() and steps.held_back_mwh.any()


def test_a_killed_study_resumes_without_checking_its_finished_stages_again(monkeypatch):
    tree, plain, checked = combined(0, reinforcement={}), operation._operate_stage, []

    def killed_in_the_second(timeline, stage, sites, *others):
        checked.extend([stage] * len(sites[stage]))
        if len(checked) == 2:
            raise KeyboardInterrupt
        return plain(timeline, stage, sites, *others)

    monkeypatch.setattr(operation, "_operate_stage", killed_in_the_second)
    with pytest.raises(KeyboardInterrupt):
        run_here(tree)
    assert without_report(tree)["holds_in_ac"] and checked == [1, 0, 0]


def test_the_check_before_export_refuses_each_kind_of_fault():
    plan = stage_results(combined(0, reinforcement={}))["optimise"]
    check_plan(plan, totals := plan.costs)
    first, last = plan.stages
    with pytest.raises(RunError, match="the battery at bus 1 shrinks in 2031"):
        check_plan(replace(plan, stages=[replace(first, sites=last.sites.assign(energy_mwh=99.0)), last]), totals)
    with pytest.raises(RunError, match="the parts of total_cost_eur do not add up"):
        check_plan(plan, totals | {"total_cost_eur": totals["total_cost_eur"] + 10})
    last.operated.last.intact.operation.stored_mwh[:] = 0
    with pytest.raises(RunError, match="lacks what it must keep ready for an outage"):
        check_plan(plan, totals)
