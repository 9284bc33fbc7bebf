"""What other total sizes would save in reserve, if the grid did not matter. It is smooth, and takes no time."""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from ess_pipeline.model.operation import Operation
from ess_pipeline.model.problem import Operating
from ess_pipeline.scenarios.imbalance import by_day


@dataclass(frozen=True)
class CopperPlate:
    """A battery that covers what it can of each step's imbalance. Each period ends as it began."""

    #: [period, step]: what batteries and plants have to make up for, and what a MW of that costs over the study.
    imbalance_mw: np.ndarray
    up_eur: np.ndarray
    down_eur: np.ndarray
    step_hours: float
    #: The share of a new battery's MWh that is left.
    left: float

    def reserve_eur(self, totals: np.ndarray) -> np.ndarray:
        """[trial], of `totals` [trial, 2] in MWh and MVA."""
        energy_mwh, rating_mw = (totals * [self.left, 1]).T[..., None]
        stored = np.where(self.imbalance_mw.sum(axis=1) < 0, energy_mwh, 0.0)
        wanted = self.imbalance_mw.T[:, None].clip(-rating_mw, rating_mw) * self.step_hours
        given_mw = np.zeros_like(wanted)
        # The first lap ends at the level to which the second returns. A long period forgets its start within weeks.
        for step in (*range(len(wanted))[-round(24 * 21 / self.step_hours) :], *range(len(wanted))):
            after = np.minimum(np.maximum(stored - wanted[step], 0), energy_mwh)
            given_mw[step], stored = stored - after, after
        left_mw = self.imbalance_mw.T[:, None] - given_mw / self.step_hours
        return np.maximum(self.up_eur.T[:, None] * left_mw, -self.down_eur.T[:, None] * left_mw).sum(axis=(0, 2))


def copper_plate(problem: Operating, operation: Operation, left: float) -> CopperPlate:
    prices = problem.prices
    up_eur, down_eur = (problem.weight * price.min(axis=1) for price in (prices.up - prices.throughput, prices.down))
    imbalance_mw, up_eur, down_eur = (
        by_day(each, problem.period_index) for each in (_imbalance_mw(problem, operation), up_eur, down_eur)
    )
    return CopperPlate(imbalance_mw, up_eur, down_eur, problem.step_hours, left)


def fill_of(problem: Operating, operation: Operation) -> np.ndarray:
    """[step]: the share of their MWh that the operation's batteries would have at its start."""
    energy_mwh, rating_mw = operation.sizes[operation.sizes[:, 0] > 0].sum(axis=0) + 1e-9
    drawn = _imbalance_mw(problem, operation).clip(-rating_mw, rating_mw) * problem.step_hours / energy_mwh
    laps = accumulate(2 * drawn.tolist(), lambda fill, share: min(max(fill - share, 0.0), 1.0), initial=0.5)
    return np.array(list(laps)[problem.steps : -1])


def _imbalance_mw(problem: Operating, operation: Operation) -> np.ndarray:
    """What the schedule does with batteries and curtailment is none."""

    def supplied_mw(each: Operation) -> np.ndarray:
        return each.plant_mva.real.sum(axis=1) + each.battery_mva.real.sum(axis=1) - each.curtailed_mw.sum(axis=1)

    ahead = operation.day_ahead
    return supplied_mw(operation) - (supplied_mw(ahead) if ahead else problem.scheduled.plant_mw.sum(axis=1))
