"""What other total sizes would cost over some days, if the grid did not matter. It is smooth, and takes no time."""

from dataclasses import dataclass

import numpy as np

from ess_pipeline.model.costs import unit_prices
from ess_pipeline.model.operation import Operation
from ess_pipeline.model.problem import Operating
from ess_pipeline.scenarios.imbalance import by_day, uncovered_mw


@dataclass(frozen=True)
class CopperPlate:
    """`totals` are MWh and MVA."""

    #: [day, step]: what batteries and plants had to make up for, and the lifetime cost of a MW of reserve, in EUR.
    imbalance_mw: np.ndarray
    up_eur: np.ndarray
    down_eur: np.ndarray
    #: The lifetime cost of a MWh and of an MVA.
    prices_eur: np.ndarray

    def reserve_eur(self, totals: np.ndarray) -> np.ndarray:
        """[day]"""
        left_mw = uncovered_mw(self.imbalance_mw, *totals)
        return np.maximum(self.up_eur * left_mw, -self.down_eur * left_mw).sum(axis=1)

    def total_eur(self, totals: np.ndarray) -> float:
        return float(self.prices_eur @ totals + self.reserve_eur(totals).sum())

    def earnings_eur(self, totals: np.ndarray, spread: float = 0.02) -> np.ndarray:
        """[day, 2]: what one more MWh and one more MVA would save, between sizes that share smaller and larger."""
        steps = np.diag(spread * totals + 1e-9)
        return np.column_stack(
            [
                (self.reserve_eur((totals - step).clip(0)) - self.reserve_eur(totals + step)) / (2 * step.sum())
                for step in steps
            ]
        )


def copper_plate(problem: Operating, operation: Operation) -> CopperPlate:
    deviation_mw = (operation.plant_mva.real - operation.scheduled_mw(problem)).sum(axis=1)
    imbalance_mw = deviation_mw + operation.battery_mva.real.sum(axis=1) - operation.curtailed_mw.sum(axis=1)
    up_eur, down_eur = (
        problem.weight * price.min(axis=1) for price in (problem.reserve.up_price, problem.reserve.down_price)
    )
    imbalance_mw, up_eur, down_eur = (by_day(hourly, problem.day) for hourly in (imbalance_mw, up_eur, down_eur))
    return CopperPlate(imbalance_mw, up_eur, down_eur, np.array(unit_prices(problem.study)[:2]))
