"""When to build, against answers worked by hand, exhaustive search and EPRI's StorageVET."""

import itertools
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from marks import some_in_ci, thorough
from own_files import SHARED, WIDE, day, empty, needs_shared, series, study, two_buses, whole_run
from pytest import approx

from ess_pipeline import InputError, read_results
from ess_pipeline.check import check_inputs
from ess_pipeline.model.costs import RUNNING
from ess_pipeline.model.operation import site_table
from ess_pipeline.planning.money import stages_of
from ess_pipeline.study import Study
from ess_pipeline.study.sweep import expand
from ess_pipeline.study.yaml_file import read_yaml

PEAK = day(0.3, h17=1, h18=1)
LIMITS = WIDE | {"substation_power_factor": None, "ratings": "apparent_power"}
NO_RESERVE = {"reserve_eur_per_mwh": 0}
#: A lossless battery costs this for each MW of a peak of two hours.
BATTERY_EUR_PER_MW = 2 * 280_000 + 80_000


def feeder(peak_mw, *ratings_mva):
    """Nearly ideal cables in series, and a town at their end."""
    net = empty()
    pp.create_buses(net, len(ratings_mva) + 1, 20)
    pp.create_ext_grid(net, 0)
    for at, rating_mva in enumerate(ratings_mva):
        pp.create_line_from_parameters(net, at, at + 1, 1, 1e-4, 1e-3, 0, rating_mva / 20 / 3**0.5)
    pp.create_load(net, len(ratings_mva), peak_mw, name="town")
    return net


def keys(net, years, growth, prices_eur=(), **others):
    projects = [
        {"name": f"cable {at}", "parallel": [f"line {at}"], "cost_eur": eur} for at, eur in enumerate(prices_eur)
    ]
    storage = {"round_trip_efficiency": 1, "candidates": [len(net.line)]}
    horizon = {"build_years": years, "demand_growth": growth}
    own = {"limits": LIMITS, "storage": storage, "reinforcement": {"projects": projects}, "horizon": horizon}
    # With a perfect forecast the schedule changes no plan, and this one is quicker.
    own["schedule"] = "without_storage"
    return study(net, {"town": PEAK}, **own | others)


def present(life, built, rate, length=20):
    """Of a euro, in a study of that length."""
    return (1 + rate) ** -built - (1 - (length - built) / life) * (1 + rate) ** -length


def exhaustive(peak_mw, ratings_mva, starts, growth, prices_eur, rate, storage=True, length=20):
    """The least cost, and each cable's year from 0 or None."""
    found = []
    for years in itertools.product([*starts, None], repeat=len(prices_eur)):
        cost_eur = sum(
            eur * present(40, year, rate, length)
            for eur, year in zip(prices_eur, years, strict=True)
            if year is not None
        )
        battery_mw = 0.0
        for start, end in itertools.pairwise([*starts, length]):
            limit_mva = min(
                mva * (1 + (year is not None and year <= start)) for mva, year in zip(ratings_mva, years, strict=True)
            )
            more_mw = max(peak_mw * (1 + growth) ** (end - 1) - limit_mva - battery_mw, 0)
            cost_eur += more_mw * (BATTERY_EUR_PER_MW if storage else 1e15) * present(20, start, rate, length)
            battery_mw += more_mw
        found.append((cost_eur, years))
    return min(found, key=lambda each: each[0])


def table(name):
    return read_results("results/own").table(name)


@pytest.mark.parametrize(
    ("horizon", "said"),
    [
        ({"build_years": [2032, 2027]}, "horizon.build_years.*2027 follows 2032"),
        ({"build_years": [2027, 2027]}, "horizon.build_years.*each year once"),
        ({"build_years": [2027, 2047]}, "horizon.build_years: 2047 is beyond the study.*from 2027 to 2046"),
        ({"build_years": [2027], "demand_growth": 2}, "horizon.demand_growth.*For 2 %, write 0.02"),
        ({"pv_growth": 0.02}, "growth needs first_year"),
        ({"first_year": 2030, "build_years": [2027]}, "2027, which is before first_year"),
        ({"first_year": 2027, "growth": [{"per_year": 0.1}]}, "horizon.growth.0: say what grows"),
        ({"first_year": 2027, "growth": [{"elements": "town"}]}, "horizon.growth.0: give either per_year or factor"),
    ],
)
def test_a_faulty_horizon_is_refused(horizon, said):
    with pytest.raises(InputError, match=said):
        expand({"horizon": horizon})


def test_a_build_year_beyond_the_end_is_named_with_its_line():
    Path("study.yaml").write_text("name: late\nhorizon:\n  build_years: [2027, 2047]\n")
    with pytest.raises(InputError, match=r"study.yaml, line 3: horizon.build_years: 2047 is beyond"):
        expand(*read_yaml(Path("study.yaml")))


def test_check_says_what_the_last_year_is_planned_for():
    said = check_inputs(expand(keys(feeder(9, 10), [2027, 2032], 0.02)))
    assert "built only in 2027, 2032" in said and f"By 2046: {1.02**19:.4g} times the demand" in said
    assert f"whose peaks add up to {9 * 1.02**19:.4g} MW" in said


@pytest.mark.parametrize(("kind", "warns"), [("lv_RES", False), ("biomass", True)])
def test_growing_pv_warns_where_most_generation_is_not_taken_for_pv(kind, warns):
    net = feeder(1, 10)
    pp.create_sgen(net, 1, 5, name="village", type=kind)
    tree = study(net, generation={"village": day(h12=1)}, horizon={"build_years": 2027, "pv_growth": 0.05})
    assert ("The other 5 MW of generation do not grow" in check_inputs(expand(tree))) == warns


@pytest.mark.parametrize("rate", [0, 0.06])
def test_the_stages_rents_add_up_to_what_an_asset_costs(rate):
    own = Study(
        costs={"discount_rate": rate, "upkeep_share_per_year": 0.02}, horizon={"build_years": [2020, 2023, 2031]}
    )
    money = stages_of(own)
    assert sum(each.rent(40) for each in money[1:]) == approx(present(40, 3, rate))
    running = pd.DataFrame(1.0, range(2020, 2040), RUNNING)
    costs = pd.DataFrame(each.costs(site_table([0], [0], 1, 1), [], running.loc[each.years]) for each in money).sum()
    assert costs.investment_eur == approx(360_000)
    assert costs.upkeep_cost_eur == approx(0.02 * 360_000 * own.costs.annuity)
    assert costs.reserve_cost_eur == approx(own.costs.annuity)


CASES = {
    # In the first stage alone the battery is cheaper, but the cable must come in the second and strands it.
    "a trap": (9.5, [10], [0, 4], 0.03, [2e6], 0),
    "two cables in series, put off": (9.8, [10, 10.4], [0, 2], 0.035, [1.5e6, 0.8e6], 0.08),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", some_in_ci(CASES, 0))
def test_the_plan_is_that_of_exhaustive_search(name):
    peak_mw, ratings_mva, starts, growth, prices_eur, rate = case = CASES[name]
    years, costs = [2027 + each for each in starts], {"discount_rate": rate, **NO_RESERVE}
    summary, _ = whole_run(keys(feeder(peak_mw, *ratings_mva), years, growth, prices_eur, costs=costs))
    (best_eur, best), (wires_eur, wires) = exhaustive(*case), exhaustive(*case[:2], range(20), *case[3:], storage=False)
    assert summary["status"] == "optimal" and summary["holds_in_ac"]
    assert summary["total_cost_eur"] == approx(best_eur, rel=2e-3)
    assert dict(table("projects")[["name", "year"]].to_numpy()) == {
        f"cable {at}": 2027 + y for at, y in enumerate(best)
    }
    assert list(table("deferral").sort_values("name").year_without_storage) == [2027 + year for year in wires]
    assert summary["deferral_value_eur"] == approx(wires_eur - best_eur, abs=2e-3 * best_eur)
    assert (summary["energy_mwh"] > 0) == (name != "a trap")
    assert summary["first_violation_year"] == 2027 + np.ceil(np.log(10 / peak_mw) / np.log(1 + growth))
    assert "line 0 is loaded to 10" in summary["first_violation"]

    stages = table("stages").set_index("year")
    assert stages.cost_eur.sum() == approx(summary["total_cost_eur"])
    assert (stages[["energy_mwh", "converter_mva"]].diff().dropna() >= 0).all(axis=None)
    assert stages.investment_eur.sum() == approx(
        sum(prices_eur) + 280e3 * summary["energy_mwh"] + 80e3 * summary["converter_mva"]
    )
    for year, stage in stages.iterrows():
        net = pp.from_json(f"results/own/stages/{year}/network.json")
        assert net.load.p_mw[0] == approx(peak_mw * (1 + growth) ** (stage.last_year - 2027))
        assert list(net.line.parallel) == [1 + (2027 + each <= year) for each in best]
        assert net.storage.max_e_mwh.sum() == approx(stage.energy_mwh)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ratings_mva", "prices_eur", "length"), some_in_ci([([10], [0.9e6], 6), ([10, 10.4], [1.5e6, 0.8e6], 9)], 0)
)
def test_with_any_year_a_build_year_the_plan_is_that_of_exhaustive_search(ratings_mva, prices_eur, length):
    case, costs = (9.8, ratings_mva, range(length), 0.035, prices_eur, 0.08), {"discount_rate": 0.08, "years": length}
    tree = keys(feeder(9.8, *ratings_mva), [], 0, prices_eur, costs=costs | NO_RESERVE)
    summary, _ = whole_run(tree | {"horizon": {"first_year": 2027, "demand_growth": 0.035}})
    (best_eur, best), (wires_eur, _) = (exhaustive(*case, storage, length) for storage in (True, False))
    assert summary["holds_in_ac"] and summary["sites"] and summary["total_cost_eur"] == approx(best_eur, rel=2e-3)
    assert list(table("projects").sort_values("name").year) == [2027 + year for year in best if year is not None]
    assert summary["saving_against_wires_eur"] == approx(wires_eur - best_eur, abs=2e-3 * best_eur)
    assert (table("stages").investment_eur[1:] > 0).all() and table("stages").last_year.iloc[-1] == 2026 + length
    totals = table("alternatives").set_index("name").total_cost_eur.dropna()
    assert dict(table("cash_flow").groupby("alternative").present_value_eur.sum()) == approx(dict(totals))


@pytest.mark.slow
@thorough
def test_nothing_is_built_before_the_first_build_year():
    tree = keys(feeder(9.9, 10), [], 0, [5e6], costs={"years": 4, **NO_RESERVE}, year={"check": True})
    summary, _ = whole_run(tree | {"horizon": {"first_year": 2027, "build_years": [2029], "demand_growth": 0.02}})
    stages = table("stages")
    assert list(stages.year) == [2027, 2029] and list(stages.holds_in_ac) == [False, True]
    assert list(stages.converter_mva) == approx([0, 9.9 * 1.02**3 - 10], rel=5e-3) and not summary["holds_in_ac"]


def town_and_farm(*growth, **others):
    net = feeder(4, 10)
    pp.create_load(net, 1, 2, name="pumps", profile="heat_pump")
    pp.create_sgen(net, 1, 3, name="wind farm", type="WP")
    pp.create_gen(net, 1, 0, name="diesel", min_p_mw=0, max_p_mw=0.001)
    loads = {"town": np.ones(24), "heat_pump": PEAK}
    horizon = {"first_year": 2027, "demand_growth": 0.01, "growth": list(growth)}
    return study(net, loads, {"wind farm": day(h3=1)}, limits=LIMITS, horizon=horizon, **others)


@pytest.mark.parametrize(
    ("growth", "said"),
    [
        ([{"elements": ["twon"], "per_year": 0.1}], 'growth.0.elements: no load .* named "twon". Did you mean "town"'),
        ([{"profiles": ["ev"], "per_year": 0.1}], 'growth.0.profiles: nothing follows a column "ev".*heat_pump'),
        ([{"elements": ["diesel"], "per_year": 0.1}], "a plant that is dispatched"),
        (
            [{"elements": "load 1", "per_year": 0}, {"profiles": "heat_pump", "per_year": 0}],
            "pumps.* is also in horizon.growth.0",
        ),
    ],
)
def test_growth_of_nothing_or_of_one_element_twice_is_refused(growth, said):
    with pytest.raises(InputError, match=said):
        check_inputs(expand(town_and_farm(*growth)))


@pytest.mark.slow
def test_each_element_grows_in_its_own_way_and_one_that_leaves_again_is_still_planned_for():
    """The wind farm has six times its output in 2029 alone, and is gone in the last year."""
    growth = (
        {"profiles": ["heat_pump"], "per_year": 0.1},
        {"elements": ["wind farm"], "factor": {2028: 1, 2029: 6, 2030: 0}},
    )
    keys = {"costs": {"years": 5, **NO_RESERVE}, "growth": {"demand": 1.1}, "year": {"check": True}}
    tree = town_and_farm(*growth, storage={"round_trip_efficiency": 1, "candidates": [1]}, **keys)
    tree["horizon"]["build_years"] = [2027]
    summary, _ = whole_run(tree)
    surplus_mw = 18 - 1.1 * (4 * 1.01**2 + 0.3 * 2 * 1.1**2) - 10
    assert summary["holds_in_ac"] and summary["converter_mva"] == approx(surplus_mw, rel=5e-3)
    assert table("need")[["year", "direction", "peak_mw"]].to_numpy().tolist() == [
        [2029, "down", approx(surplus_mw, rel=5e-3)]
    ]
    net = pp.from_json("results/own/network.json")
    assert [*net.load.p_mw, *net.sgen.p_mw] == approx([4.4 * 1.01**4, 2.2 * 1.1**4, 0], abs=1e-6)


@pytest.mark.slow
@thorough
def test_given_projects_stand_from_year_0_and_fail_later():
    tree = keys(feeder(9, 10), [2027], 0.05, [1e6], storage={"candidates": []}, costs={"years": 5, **NO_RESERVE})
    assert whole_run(tree)[0]["projects"] == 1
    summary, _ = whole_run(tree | {"name": "later", "storage": {"fixed": "results/own"}, "costs": NO_RESERVE})
    # Two circuits carry 20 MW, which 9 MW pass after 17 years.
    assert summary["first_violation_year"] == 2044


@pytest.mark.slow
@thorough
def test_circuits_at_a_price_come_one_by_one_as_the_load_grows():
    tree = keys(feeder(8, 10), [2027, 2028, 2029], 0.5, costs={"years": 4, "discount_rate": 0.1, **NO_RESERVE})
    summary, _ = whole_run(tree | {"reinforcement": {"line_eur_per_km": 1e5}, "storage": {"candidates": []}})
    # The stages end at 8, 12 and 27 MW.
    assert list(table("projects").year) == [2028, 2029]
    assert list(table("stages").investment_eur) == [0, 1e5, 1e5]
    assert (summary["first_violation_year"], summary["holds_in_ac"]) == (2028, True)


@pytest.mark.slow
@thorough
def test_running_costs_follow_the_growth_and_one_stage_without_it_is_the_plain_study():
    tree = study(two_buses(), limits=LIMITS, costs={"discount_rate": 0.05, "energy_eur_per_kwh": 5000})
    tree["data"]["load_forecast"] = series("ahead", {"town": day(1, h3=0.8)})
    plain, _ = whole_run(tree)
    assert plain["reserve_cost_eur"] == approx(50 * 365 * Study(**tree).costs.annuity, rel=1e-3)
    frozen, _ = whole_run(tree | {"horizon": {"build_years": [2030]}})
    assert frozen["total_cost_eur"] == approx(plain["total_cost_eur"])
    assert frozen["first_violation_year"] is None
    grown, _ = whole_run(tree | {"horizon": {"build_years": [2030, 2037], "demand_growth": 0.04}})
    assert grown["reserve_cost_eur"] == approx(sum(50 * 365 * 1.04**y / 1.05 ** (y + 1) for y in range(20)), rel=2e-3)
    assert sorted(path.name for path in Path("results/own/stages").iterdir()) == ["2030", "2037"]
    whole_run(tree)
    assert not Path("results/own/stages").exists()


@pytest.mark.slow
@thorough
def test_each_stage_survives_its_outages_with_the_batteries_that_stand():
    net = feeder(9.2, 10)
    net.line["parallel"] = 2
    tree = keys(net, [2027, 2032, 2037], 0.02, security={"outages": "all"}, year={"check": True}, costs=NO_RESERVE)
    summary, _ = whole_run(tree)
    assert (summary["failing_outages"], summary["year_failing_days"], summary["first_violation_year"]) == (0, 0, 2032)
    assert (
        summary["first_violation"] == "after the outage of line 0, line 0 is loaded to 101.6 % in hour 17 of 2021-06-01"
    )
    assert "Build 1.99 MWh and 0.995 MVA in 2032; 4.82 MWh and 2.41 MVA more in 2037." in summary["message"]
    needed_mw = (9.2 * 1.02 ** np.array([4, 9, 19]) - 10).clip(0)
    assert table("stages").converter_mva.to_numpy() == approx(needed_mw, rel=5e-3)
    assert table("stages").energy_mwh.to_numpy() == approx(2 * needed_mw, rel=5e-3)
    assert summary["outage_cost_eur"] == approx(BATTERY_EUR_PER_MW * np.diff(needed_mw) @ [0.75, 0.5], rel=5e-3)
    assert table("stages/2032/outages").binding.all()


@pytest.mark.slow
def test_a_site_that_only_a_later_stage_needs_is_not_opened_for_a_share_of_an_earlier_one():
    """Either site relieves the trunk as well as the other, and the last stage needs more than one may have."""
    net = feeder(9.5, 10, 20)
    storage = {"round_trip_efficiency": 1, "candidates": [1, 2], "max_converter_mva": 1.5}
    costs = NO_RESERVE | {"site_eur": 100_000, "years": 10}
    whole_run(keys(net, [2027, 2032], 0.025, storage=storage, costs=costs))
    assert list(table("stages").sites) == [1, 2]


@pytest.mark.slow
def test_the_stages_before_one_without_a_plan_are_still_answered():
    tree = keys(feeder(9.5, 10), [2027, 2032], 0.03)
    summary, _ = whole_run(tree | {"storage": tree["storage"] | {"max_converter_mva": 2}})
    assert summary["status"] == "infeasible" and summary["total_cost_eur"] is None
    assert summary["message"].startswith("Infeasible in the stage from 2032 to 2046.")
    assert list(table("stages").status) == ["optimal", "infeasible"]
    assert table("stages/2027/sizes").converter_mva[0] == approx(9.5 * 1.03**4 - 10, rel=2e-3)


@pytest.mark.slow
@needs_shared
def test_storagevets_battery_holds_through_2023_and_fails_in_2024():
    load_kw = pd.read_csv(SHARED / "storagevet" / "load.csv").iloc[:, 1].to_numpy()
    storage = {"fixed": [{"bus": 1, "energy_mwh": 8, "converter_mva": 2}], "round_trip_efficiency": 0.85}
    horizon = {"build_years": [2017], "demand_growth": 0.02}
    tree = study(feeder(1, 11.7), {"town": load_kw}, values="kw", limits=LIMITS, storage=storage, horizon=horizon)
    summary, _ = whole_run(tree | {"costs": {"years": 14, **NO_RESERVE}, "year": {"check": True}})
    assert summary["first_violation_year"] == 2024
    assert summary["message"].startswith("With the given storage alone, a limit first breaks in 2024: line 0 is loaded")


@pytest.mark.slow
@thorough
def test_a_battery_is_sized_for_the_curtailment_of_all_its_stages_years():
    net = feeder(1, 10)
    pp.create_sgen(net, 1, 10, name="park", type="PV")
    costs = {"years": 4, "energy_eur_per_kwh": 75, "converter_eur_per_kva": 30, "curtailment_eur_per_mwh": 100}
    tree = study(net, generation={"park": day(h11=1, h12=1)}, limits=LIMITS, costs=costs)
    tree |= {"storage": {"round_trip_efficiency": 1, "candidates": [1], "life_years": 4}}
    summary, _ = whole_run(tree | {"horizon": {"build_years": [2027], "pv_growth": 0.15}})
    # A MW costs 180,000 EUR, and saves 73,000 EUR in each year that uses it. So it takes three such years.
    excess_mw = (10 * 1.15 ** np.arange(4) - 11).clip(0)
    assert summary["converter_mva"] == approx(excess_mw[1], rel=0.01)
    assert summary["curtailment_cost_eur"] == approx(73_000 * (excess_mw - excess_mw[1]).clip(0).sum(), rel=0.01)
    assert summary["message"].count("curtailment keeps the limits. Generation would be curtailed from 2028.") == 1


@pytest.mark.slow
@thorough
def test_curtailment_of_earlier_years_counts_the_sunny_days_that_were_not_planned_on():
    net, noon = feeder(1, 10), 0.7 + 0.3 * np.linspace(0, 1, 60) ** 3
    pp.create_sgen(net, 1, 13, name="park", type="PV")
    sun = np.concatenate([day(h12=each) for each in noon])
    storage = {"round_trip_efficiency": 1, "fixed": [{"bus": 1, "energy_mwh": 1, "converter_mva": 1}]}
    costs = {"years": 5, "curtailment_eur_per_mwh": 100}
    tree = study(net, {"town": np.ones(len(sun))}, {"park": sun}, limits=LIMITS, costs=costs, storage=storage)
    whole_run(tree | {"horizon": {"build_years": [2027], "pv_growth": 0.02}, "year": {"check": True}})
    cut_mwh = (13 * np.outer(1.02 ** np.arange(5), noon) - 12).clip(0).mean(axis=1)
    assert table("timeline").curtailment_cost_eur.to_numpy() == approx(36_500 * cut_mwh, rel=0.05)
