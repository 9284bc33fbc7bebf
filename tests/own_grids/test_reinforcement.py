"""Battery or cable, from the study file to the result files."""

from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from marks import thorough
from own_files import FLAT, SHARED, WIDE, branch, bus, day, empty, matpower, needs_shared, study, unit, whole_run
from pytest import approx

from ess_pipeline import InputError, read_results
from ess_pipeline.check import check_inputs
from ess_pipeline.study.model import Costs
from ess_pipeline.study.sweep import expand

PEAK = day(0.4, h17=1, h18=1)
NO_POWER_FACTOR = {"substation_power_factor": None}


def town():
    """The transformer and the cable carry 10 MVA, and the town takes 12. A spare cable lies beside the first."""
    net = empty()
    pp.create_buses(net, 3, [110, 20, 20], name=["HV", "MV", "Town"])
    pp.create_ext_grid(net, 0)
    pp.create_transformer_from_parameters(net, 0, 1, 10, 110, 20, 0.01, 4, 0, 0, name="T1")
    pp.create_line_from_parameters(net, 1, 2, 2, 0.005, 0.05, 0, 0.29, name="=Cable")
    pp.create_line_from_parameters(net, 1, 2, 2, 0.005, 0.05, 0, 0.5, name="Spare", in_service=False)
    pp.create_load(net, 2, 12, name="town")
    return net


def keys(net=None, load=PEAK, **others):
    # With a perfect forecast, reserve changes no plan.
    own = {"limits": NO_POWER_FACTOR, "costs": {"reserve_eur_per_mwh": 0, "losses_eur_per_mwh": 50}}
    return study(town() if net is None else net, {"town": load}, **own | others)


def checked(tree):
    return check_inputs(expand(tree))


@pytest.mark.parametrize(
    ("costs", "life_years", "share"),
    [({}, 40, 0.5), ({}, 20, 1), ({}, 15, 2 - 10 / 15), ({"discount_rate": 0.05}, 40, 1 - 0.5 / 1.05**20)],
)
def test_an_asset_is_bought_again_and_credited_with_what_is_left(costs, life_years, share):
    assert Costs(**costs).of_an_asset(life_years) == approx(share)


@pytest.mark.slow
def test_two_prices_build_a_cable_and_a_transformer_that_pandapower_replays_and_a_later_study_checks():
    prices = {"line_eur_per_km": {"20": 200_000}, "transformer_eur_per_mva": 30_000}
    summary, _ = whole_run(keys(reinforcement=prices, year={"check": True}), draws=True)
    assert (summary["projects"], summary["sites"], summary["holds_in_ac"]) == (2, 0, True)
    assert summary["reinforcement_cost_eur"] == approx((400_000 + 300_000) / 2)
    parts = ("storage", "reinforcement", "reserve", "loss", "curtailment")
    assert summary["total_cost_eur"] == approx(sum(summary[f"{name}_cost_eur"] for name in parts))
    assert summary["loss_cost_eur"] < 0
    assert summary["saving_against_wires_eur"] == approx(0, abs=100)

    result = read_results("results/own")
    assert list(result.table("projects").name) == ["circuit beside line =Cable", "unit beside transformer T1"]
    options = result.table("alternatives").set_index("name")
    assert options.feasible.to_dict() == {"plan": True, "storage only": True, "wires only": True, "nothing": False}
    assert list(options.year_failing_days) == [0, 0, 0, 1]
    assert options.total_cost_eur["storage only"] > 1e6
    assert "than the best other option that holds" in result.report.read_text()

    net = pp.from_json("results/own/network.json")
    for row in result.table("setpoints").query("step == 18").to_dict("records"):
        net[row["element"]].at[row["index"], row["column"]] = row["value"]
    pp.runpp(net, numba=False)
    assert (net.res_line.loading_percent[0], net.res_trafo.loading_percent[0]) == approx((60, 60), abs=4)

    again = keys(name="again", storage={"fixed": "results/own"}, growth={"demand": 1.8})
    summary, _ = whole_run(again)
    assert (summary["status"], summary["projects"]) == ("infeasible", 2)
    assert summary["max_loading_percent"] == approx(108, abs=6)
    renamed = town()
    renamed.line["name"] = ["Other", "Spare"]
    with pytest.raises(InputError, match=r"projects.csv, line 2: .* in this network"):
        checked(keys(renamed, storage={"fixed": "results/own"}))


@pytest.mark.slow
@thorough
def test_a_dear_project_is_not_built_and_the_battery_saves_against_it():
    own = {"name": "=all new", "add": "Spare", "remove": "=Cable", "parallel": "T1", "cost_eur": 5e6}
    summary, _ = whole_run(keys(reinforcement={"projects": [own]}))
    result = read_results("results/own")
    assert (summary["projects"], summary["sites"], len(result.table("projects"))) == (0, 1, 0)
    wires_eur = result.table("alternatives").set_index("name").total_cost_eur["wires only"]
    assert summary["saving_against_wires_eur"] == approx(wires_eur - summary["total_cost_eur"])
    near = result.table("near_misses").iloc[0]
    assert (near["name"], near.chosen_below_eur) == ("=all new", approx(5e6 - 2 * summary["saving_against_wires_eur"]))
    assert "'=all new" in Path("results/own/near_misses.csv").read_text()


@pytest.mark.parametrize(
    ("project", "words"),
    [
        ({"parallel": "line 7"}, "no line 7; its indices run from 0 to 1"),
        ({"parallel": "Cable"}, 'nothing is named "Cable". Did you mean "=Cable"'),
        ({"parallel": "Spare"}, "line Spare is out of service in the network's file"),
        ({"add": "line 0"}, "is in service already"),
        ({"parallel": "Town"}, "is no line or transformer"),
        ({"remove": "line 0"}, "it cuts off load town"),
        ({"add": "Spare", "cost_eur": -1}, "cost_eur: should be greater than or equal to 0"),
        ({}, "needs something under parallel, add or remove"),
    ],
)
def test_a_wrong_project_is_refused_before_any_solve(project, words):
    with pytest.raises(InputError, match=r"reinforcement\.projects\.0") as error:
        checked(keys(reinforcement={"projects": [{"name": "P", "cost_eur": 1} | project]}))
    assert words in str(error.value)


@pytest.mark.parametrize(
    ("price", "words"), [(-1, "greater than or equal to 0"), ({"10": 1e5}, "no line has 10 kV; the lines have 20 kV")]
)
def test_a_wrong_price_is_refused(price, words):
    with pytest.raises(InputError, match=words):
        checked(keys(reinforcement={"line_eur_per_km": price}))


def test_a_matpower_file_has_no_lengths():
    case = matpower(bus=[bus(1, 3), bus(2, 1, 50)], gen=[unit(1)], branch=[branch(1, 2, 40)])
    with pytest.raises(InputError, match=r"gives no length.*reinforcement\.projects"):
        checked(study(case, {"all": FLAT}, reinforcement={"line_eur_per_km": 1e5}))


@pytest.mark.slow
@thorough
def test_a_three_winding_transformer_gets_a_twin():
    net = empty()
    pp.create_buses(net, 3, [110, 20, 10])
    pp.create_ext_grid(net, 0)
    pp.create_transformer3w(net, 0, 1, 2, "63/25/38 MVA 110/20/10 kV")
    pp.create_load(net, 1, 30, name="town")
    summary, _ = whole_run(keys(net, reinforcement={"transformer_eur_per_mva": 1e4}, storage={"candidates": []}))
    assert (summary["projects"], summary["holds_in_ac"]) == (1, True)
    assert len(pp.from_json("results/own/network.json").trafo3w) == 2


@pytest.mark.slow
@needs_shared
def test_storagevets_feeder_gets_a_transformer_in_place_of_the_battery():
    net = empty()
    pp.create_buses(net, 2, [110, 20])
    pp.create_ext_grid(net, 0)
    pp.create_transformer_from_parameters(net, 0, 1, 11.7, 110, 20, 0.01, 0.5, 0, 0)
    pp.create_load(net, 1, 1, name="town")
    load_mw = pd.read_csv(SHARED / "storagevet" / "load.csv").iloc[:, 1].to_numpy() / 1000
    around_the_peak = load_mw.reshape(-1, 24)[np.argmax(load_mw) // 24 + np.arange(-3, 4)].ravel()
    tree = keys(net, around_the_peak, values="mw", growth={"demand": 1.02**7}, limits=NO_POWER_FACTOR | WIDE)
    whole_run(tree | {"year": {"check": True}, "reinforcement": {"transformer_eur_per_mva": 25_000}})
    options = read_results("results/own").table("alternatives").set_index("name")
    assert (options.projects["plan"], options.energy_mwh["plan"]) == (1, 0)
    assert options.reinforcement_cost_eur["plan"] == approx(11.7 * 25_000 / 2)
    assert options.storage_cost_eur["storage only"] > 2e6
