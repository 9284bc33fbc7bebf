"""The search over the years, against every path of made-up stages."""

import itertools

import numpy as np
import pandas as pd
import pytest

from ess_pipeline.horizon.paths import Paths, Step, includes

CHOICES, STAGES = list(itertools.product((0, 1), repeat=2)), 3


@pytest.mark.parametrize("seed", range(12))
def test_the_cheapest_path_is_found_though_batteries_are_stranded(seed):
    random = np.random.default_rng(seed)
    rents, reliefs = random.uniform(1, 4, (2, 2))
    needs = np.cumsum(random.uniform(0, 3, STAGES))

    def planned(stage, choice, built):
        size = max(needs[stage] - reliefs @ choice, 0 if built is None else built.energy_mwh[0])
        return Step(choice, None, rents @ choice + size, pd.DataFrame({"energy_mwh": [size], "converter_mva": size}))

    def cost(path):
        steps = [planned(0, path[0], None)]
        for stage, choice in enumerate(path[1:], 1):
            steps.append(planned(stage, choice, steps[-1].built))
        return sum(step.cost_eur for step in steps)

    paths = itertools.product(CHOICES, repeat=STAGES)
    least = min(cost(path) for path in paths if all(includes(b, a) for a, b in itertools.pairwise(path)))
    # Only each stage's best is known beforehand.
    best = [min((planned(stage, c, None) for c in CHOICES), key=lambda step: step.cost_eur) for stage in range(STAGES)]
    found = Paths(CHOICES, planned, [{step.choice: step} for step in best]).cheapest()
    assert cost([step.choice for step in found]) == pytest.approx(least)
