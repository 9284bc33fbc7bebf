"""The search over the years, against every path of made-up stages."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest

from ess_pipeline.grid.change import Change, Project
from ess_pipeline.model.operation import site_table
from ess_pipeline.planning.expansion import paths
from ess_pipeline.planning.expansion.estimate import Estimate
from ess_pipeline.planning.expansion.search import Search
from ess_pipeline.planning.verified import Rank

PORTFOLIOS, STAGES = list(itertools.product((0, 1), repeat=2)), 3
PROJECTS = [Project(name, Change(), "", 1.0, 40, 1.0) for name in "ab"]


class Sample(SimpleNamespace):
    fades, study = False, None

    def of_stage(self, stage):
        return Sample(stages=[self.stages[stage]], threads=1)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("has_earnings", [False, True])
def test_the_cheapest_path_is_found_though_batteries_are_stranded(seed, has_earnings, monkeypatch):
    random = np.random.default_rng(seed)
    rents, reliefs = random.uniform(1, 4, (2, 2))
    needs = np.cumsum(random.uniform(0, 3, STAGES))

    def estimate(sample, _, __, path):
        sizes = np.maximum.accumulate(
            (needs[[each.index for each in sample.stages]] - np.array(path) @ reliefs).clip(0)
        )
        rank = Rank(0, 0, 0, 0, 0, (np.array(path) @ rents + sizes).sum())
        return Estimate(path[-1], rank, 0, 0, 0, 0, 0, None, sites=[site_table([1], [1], each, each) for each in sizes])

    monkeypatch.setattr(paths, "_estimate", estimate)
    monkeypatch.setattr(paths, "_search", lambda *_: Search(PROJECTS, None, 8, 1.0))
    monkeypatch.setattr(paths, "replace", lambda sample, threads: sample)
    monkeypatch.setattr(paths, "price_eur", lambda _, sites: sites["energy_mwh"].sum())
    stages = [SimpleNamespace(index=at, may_build=True, battery_rent=1.0) for at in range(STAGES)]
    whole = Sample(stages=stages, threads=1, has_earnings=has_earnings)
    growing = (each for each in itertools.product(PORTFOLIOS, repeat=STAGES) if (np.diff(each, axis=0) >= 0).all())
    least = min(estimate(whole, None, None, path).total_eur for path in growing)
    best = paths.shortlist(whole, None, PROJECTS, [])[0][0]
    assert estimate(whole, None, None, best.path).total_eur == pytest.approx(least, rel=1e-3)
