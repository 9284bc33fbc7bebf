"""The choice of projects, against trying every one."""

import itertools
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
from marks import some_in_ci, thorough
from pytest import approx
from two_buses import empty, feeder, hours, make_case, timeline_on

from benchmarks.cases import sizing_of
from ess_pipeline.planning.expansion import paths
from ess_pipeline.planning.expansion.near_misses import near_misses
from ess_pipeline.planning.expansion.projects import catalogue
from ess_pipeline.planning.expansion.reinforce import reinforce
from ess_pipeline.planning.plan import plan_timeline

pytestmark = pytest.mark.slow

SUN = np.clip(np.sin(np.pi * (np.arange(24) - 6) / 12), 0, None)
EVENING = hours(base=5, h17=12, h18=13, h19=12)


class Small:
    def __init__(self, net, load, sun=None, **study):
        self.case = make_case(deepcopy(net), load, sun, schedule="without_storage", **study)
        self.timeline, self.bounds = timeline_on(net, self.case), sizing_of(self.case).bounds
        self.projects = catalogue(self.timeline.filed).projects

    def search(self, threads=1):
        sample = replace(self.timeline, threads=threads).sample(self.timeline.days)
        (best, *_), (search,) = paths.shortlist(sample, self.bounds, self.projects, [])
        return search, search.seen[best.path[0]]

    def cost(self, portfolio):
        plan = plan_timeline(self.timeline.with_projects([paths.built(self.projects, portfolio)]), self.bounds)
        return plan.rank.cost_eur if plan.status == "optimal" else np.inf

    def agrees_with_exhaustive_search(self):
        costs = {each: self.cost(each) for each in itertools.product((0, 1), repeat=len(self.projects))}
        best = self.search()[1]
        assert best.total_eur == approx(min(costs.values()), rel=1e-3)
        return best.portfolio, costs


def in_series(**study):
    net = feeder(10, buses=4, ohm=0.01)
    net.line["max_i_ka"] *= [1, 1.5, 1]
    return Small(net, EVENING, storage={"candidates": [3]}, **study)


@thorough
def test_overloads_in_series_are_built_together_though_each_alone_gains_nothing():
    portfolio, costs = in_series(reinforcement={"line_eur_per_km": 400_000}).agrees_with_exhaustive_search()
    assert portfolio == (1, 0, 1)
    assert min(costs[1, 0, 0], costs[0, 0, 1]) > costs[0, 0, 0]


def test_a_dear_cable_loses_to_the_battery_and_wins_at_the_price_that_is_reported():
    def small(eur_per_km):
        return Small(feeder(10, ohm=0.01), EVENING, reinforcement={"line_eur_per_km": eur_per_km})

    search, best = small(1.2e7).search()
    assert best.portfolio == (0,)
    price = near_misses(search, best.portfolio, {}, {}).chosen_below_eur.item()
    assert [small(price * factor).search()[1].portfolio for factor in (0.99, 1.01)] == [(1,), (0,)]


def test_a_branch_gets_as_many_circuits_as_it_needs():
    small = Small(feeder(4), EVENING, reinforcement={"line_eur_per_km": 1e5}, storage={"candidates": []})
    assert small.search()[1].portfolio == (3,)


@pytest.mark.parametrize(
    ("candidates", "eur_per_km"), some_in_ci([([2, 3], 250_000), ([], 600_000)], 1), ids=["mix", "wires only"]
)
def test_a_voltage_problem(candidates, eur_per_km):
    net = feeder(30, buses=4, ohm=0.5)
    net.line["length_km"], net.line["x_ohm_per_km"] = [3, 1, 2], 0.1
    keys = {"reinforcement": {"line_eur_per_km": eur_per_km}, "storage": {"candidates": candidates}}
    small = Small(
        net, hours(base=1), 9 * SUN, limits={"voltage_max_pu": 1.04}, costs={"losses_eur_per_mwh": 50}, **keys
    )
    assert any(small.agrees_with_exhaustive_search()[0])


def meshed():
    """Two paths to a load, each with a short, weak line. A bridge between them sends all through those two."""
    net = empty()
    pp.create_buses(net, 4, 20)
    pp.create_ext_grid(net, 0)
    for one, other, ohm, mva in (
        (0, 1, 0.1, 6),
        (1, 3, 1, 20),
        (0, 2, 1, 20),
        (2, 3, 0.1, 6),
        (1, 2, 0.05, 20),
        (0, 3, 2, 20),
    ):
        pp.create_line_from_parameters(net, one, other, 1, ohm / 20, ohm, 0, mva / 20 / 3**0.5)
    net.line.loc[4:, "in_service"] = False
    pp.create_load(net, 3, 1.0)
    return net


@thorough
def test_a_new_line_that_makes_a_mesh_worse_is_not_built():
    projects = [
        {"name": "bridge", "add": "line 4", "cost_eur": 1000},
        {"name": "direct", "add": "line 5", "cost_eur": 300_000},
        {"name": "doubled", "parallel": ["line 0", "line 3"], "cost_eur": 500_000},
    ]
    portfolio, costs = Small(meshed(), EVENING, reinforcement={"projects": projects}).agrees_with_exhaustive_search()
    assert costs[1, 0, 0] > costs[0, 0, 0]
    assert portfolio == (0, 1, 0)


@thorough
def test_replacements_in_series_and_a_capacitor_bank():
    net = feeder(10, buses=3, ohm=0.3)
    net.load["q_mvar"] = 0.3
    for bus in (1, 2):
        pp.create_line_from_parameters(net, bus - 1, bus, 1, 0.2, 0.3, 0, 0.39, in_service=False)
    pp.create_shunt(net, 2, q_mvar=-2.5, in_service=False)
    projects = [
        {"name": f"new {at}", "add": f"line {at + 2}", "remove": f"line {at}", "cost_eur": 9e5} for at in (0, 1)
    ]
    projects.append({"name": "bank", "add": "shunt 0", "cost_eur": 20_000, "life_years": 15})
    assert Small(net, EVENING, reinforcement={"projects": projects}).agrees_with_exhaustive_search()[0] == (1, 1, 1)


def test_the_cores_do_not_change_the_choice():
    small = in_series(reinforcement={"line_eur_per_km": 400_000})
    (one, best), (two, other) = small.search(1), small.search(2)
    assert (list(one.seen), best.total_eur) == (list(two.seen), other.total_eur)


@thorough
def test_the_duals_price_a_circuit_that_only_saves_losses():
    small = Small(feeder(30, ohm=0.4), hours(base=5), reinforcement={"line_eur_per_km": 0}, storage={"candidates": []})
    worth = small.search()[0].seen[0,].branches.loc["line 0"]
    # 5 MW at 20 kV lose 25 kW in 0.4 ohm, and half of that in two circuits.
    assert small.cost((0,)) - small.cost((1,)) == approx(0.0125 * 8760 * 20 * 50, rel=0.02)
    assert worth.losses_eur / 2 == approx(0.0125 * 8760 * 20 * 50, rel=0.02)
    assert worth.impedance_eur == approx(worth.losses_eur, rel=0.05)


def test_a_runner_up_wins_where_the_year_curtails_more_than_the_planned_days():
    """A MWh cut each day costs 365,000 EUR. The planned day cuts 1, the year 3 on average, and the cable costs 2."""
    sun = np.concatenate([hours(h12=11), hours(h12=15)])
    keys = {"storage": {"candidates": []}, "costs": {"curtailment_eur_per_mwh": 50, "reserve_eur_per_mwh": 0}}
    keys |= {"reinforcement": {"line_eur_per_km": 4 * 365_000}, "scenarios": {"selection": "published"}}
    small = Small(feeder(10), hours(days=2), sun, **keys)
    timeline = timeline_on(feeder(10), small.case, small.case.profiles.dates[:1])
    plain = plan_timeline(timeline, small.bounds)
    found = reinforce(timeline, small.bounds, catalogue(timeline.filed), plain, plain)
    assert [each.rank.cost_eur for each in (plain, found.wires_only)] == approx([3 * 365_000, 2 * 365_000], rel=0.01)
    assert len(found.best.last.projects) == 1


def test_a_price_that_nothing_in_the_network_has_builds_nothing():
    search, best = Small(feeder(30), EVENING, reinforcement={"transformer_eur_per_mva": 25_000}).search()
    assert (best.portfolio, len(near_misses(search, best.portfolio, {}, {}))) == ((), 0)
