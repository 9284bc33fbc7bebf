"""The price of storage in the sizing, less what it earns on the timeline beyond what the earning days show.

Typical days each close their own cycle, and are too few to tell what a last MWh earns. A copper plate knows both at no
cost. What that misses in turn, the timeline's own duals say once it has been operated.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ess_pipeline.model.operation import SIZES, by_bus
from ess_pipeline.model.problem import take
from ess_pipeline.model.sizes import CAPS, SizeBounds, SizePrices
from ess_pipeline.planning.copper_plate import CopperPlate, copper_plate
from ess_pipeline.planning.earnings import earning_days, earning_years
from ess_pipeline.planning.money import size_prices
from ess_pipeline.planning.periods import Periods, Sized
from ess_pipeline.planning.timeline import Timeline
from ess_pipeline.solver.loop import Attempt

log = logging.getLogger(__name__)

#: The sizes on which the copper plate's optimum is first sought, in hours and multiples of the mean imbalance.
HOURS, MULTIPLES = np.geomspace(0.1, 40, 16), np.geomspace(0.3, 8, 6)
#: The multiples of the expected MWh through which its curve is drawn. The middle one is 1.
CURVE, MIDDLE = np.geomspace(1 / 3, 3, 45), 22
#: The most of a price that is credited at any size. Without a price, sizes and sites would be arbitrary.
MOST_CREDIT = 0.9
#: In their price, what the MVA are worth that the copper plate would buy.
CONVERTER_WORTH = 1.05
#: The sizes are corrected, so many times at most, while the timeline pays this share of their price more or less.
MISSED, MOST_CORRECTIONS = 0.06, 2
#: On a day on which a MWh or an MVA is worth more than so many MWh of reserve and curtailment, a limit wants it.
MOST_MWH_A_DAY = np.array([5, 12])


@dataclass(frozen=True)
class Plates:
    """Of one stage: every measured day, with the energy carried; and the days that are sized on."""

    whole: CopperPlate
    planned: CopperPlate

    def best_totals(self, prices: np.ndarray, least: np.ndarray, most: np.ndarray) -> np.ndarray:
        """The MWh and MVA that the whole would choose within those bounds. They are never quite nothing."""
        best = np.abs(self.whole.imbalance_mw).mean() + 1e-9
        for multiples in ((HOURS, MULTIPLES), *(2 * [np.geomspace(1 / reach, reach, 7)] for reach in (1.7, 1.15))):
            totals = np.minimum(np.maximum(best * np.array(np.meshgrid(*multiples)).reshape(2, -1).T, least), most)
            best = totals[(totals @ prices + self.whole.reserve_eur(totals)).argmin()]
        return best

    def pays(self, totals: np.ndarray, prices: np.ndarray) -> bool:
        without_eur, with_eur = self.whole.reserve_eur(np.array([0 * totals, totals]))
        return bool(without_eur - with_eur > totals @ prices)

    def missed_slopes(self, totals: np.ndarray) -> np.ndarray:
        """What a MWh more earns on the whole beyond the planned days, between the multiples `CURVE` of those totals.

        The cone program needs slopes that only fall. They are exact at the totals themselves.
        """
        trials = np.outer(CURVE, totals)
        slopes = np.diff(self.planned.reserve_eur(trials) - self.whole.reserve_eur(trials)) / np.diff(trials[:, 0])
        middle = slopes[MIDDLE - 1 : MIDDLE + 1].mean()
        below = np.maximum.accumulate(slopes[:MIDDLE][::-1].clip(min=middle))[::-1]
        return np.concatenate([below, np.minimum.accumulate(slopes[MIDDLE:].clip(max=middle))])


def plates(timeline: Timeline, stage: int) -> Plates:
    shares = earning_years(timeline, stage)
    year = timeline.year(stage, number := max(shares, key=shares.__getitem__))
    found = []
    for days in (year.days, earning_days(timeline, year)):
        problem = year.case.problem(days.assign(days_per_year=days.days_per_year * sum(shares.values())))
        found.append(
            copper_plate(problem, take(year.without.operation, problem.moment), timeline.mean_left(stage, number))
        )
    return Plates(*found)


class Credit:
    def __init__(self, timeline: Timeline, bounds: SizeBounds) -> None:
        stages = range(len(timeline.stages))
        self.timeline, self.bounds, self.real = timeline, bounds, size_prices(timeline.stages)
        self.plates = [plates(timeline, stage) for stage in stages] if timeline.case.pays_reserve else []
        #: [stage, 2]: about the MWh and MVA that will be built, and what each earned beyond the copper plate's count.
        self.totals, self.missed_eur = np.zeros((2, len(stages), 2))
        #: By stage: the MVA that pay on the copper plate.
        self.earning_mva, self.corrections = np.zeros(len(stages)), 0

    def expect(self, least: list[pd.DataFrame]) -> None:
        """The copper plate's own best, with no less than those sites, by stage."""
        caps = np.sort(self.bounds.candidates[CAPS].to_numpy(), axis=0)[::-1]
        most = caps[: int(min(self.bounds.most_sites, len(caps)))].sum(axis=0) + 1e-6
        for stage, own in enumerate(self.plates):
            prices = self.real.per_size[stage]
            best = own.best_totals(prices, np.zeros(2), most)
            self.earning_mva[stage] = best[1] * own.pays(best, prices)
            self.totals[stage] = own.best_totals(prices, _with_cells(least[stage]), most) if len(least[stage]) else best

    def follow(self, sized: Sized) -> None:
        built = np.array([_with_cells(sites) for sites in sized.sites])
        self.totals = np.where(built[:, :1] > 0, built, self.totals)

    def prices(self) -> SizePrices:
        """The planned days' earnings on the copper plate are taken out, and the whole's put in their place."""
        per_size, curves = self.real.per_size, []
        most_eur = MOST_CREDIT * per_size
        credit_eur = np.minimum(self.missed_eur, most_eur)
        for stage, own in enumerate(self.plates):
            slopes = own.missed_slopes(self.totals[stage]) + self.missed_eur[stage, 0]
            credit_eur[stage, 0] = min(slopes[MIDDLE - 1 : MIDDLE + 1].mean(), most_eur[stage, 0])
            # No MWh beyond the expected is free.
            slopes[MIDDLE:] = slopes[MIDDLE:].clip(max=most_eur[stage, 0])
            of_energy = _lines(self.totals[stage, 0] * CURVE, credit_eur[stage, 0] - slopes)
            # The converters that the whole would buy are worth their price, whatever the planned days say.
            of_converters = np.zeros_like(of_energy)
            of_converters[0] = CONVERTER_WORTH * per_size[stage, 1] * np.array([self.earning_mva[stage], -1])
            curves.append([of_energy, of_converters])
        return replace(self.real, per_size=per_size - credit_eur, curve=np.array(curves) if curves else None)

    def correct(self, sized: Sized, values_in: Callable[[int, int], np.ndarray]) -> bool:
        """Credits the sizes with what the timeline paid them beyond the sizing's count. False if that is little.

        `values_in` gives the `OperatedYear.daily_values` of a stage and year.
        """
        if sized.solution is None or self.corrections >= MOST_CORRECTIONS:
            return False
        missed_eur, totals = self.prices().per_size - self.real.per_size, sized.totals
        for periods, attempt in zip(sized.periods, sized.solution.iterate.attempts, strict=True):
            stage, year, _ = periods.condition
            if len(periods.earning) and totals[stage, 0]:
                missed_eur[stage] += self._beyond_eur(periods, attempt, values_in(stage, year), sized.sites[stage])
        missed_eur[totals[:, 0] == 0] = 0
        log.debug("The timeline pays a MWh and an MVA %s of their prices more", missed_eur / self.real.per_size)
        if (np.abs(missed_eur) * totals).sum() <= MISSED * (self.real.per_size * totals).sum():
            return False
        # Where the last correction went too far, the answer lies between the two.
        missed_eur = np.where(missed_eur * self.missed_eur < 0, missed_eur / 2, missed_eur)
        self.missed_eur, self.corrections = self.missed_eur + missed_eur, self.corrections + 1
        return True

    def _beyond_eur(self, periods: Periods, attempt: Attempt, whole: np.ndarray, sites: pd.DataFrame) -> np.ndarray:
        """What a MWh and an MVA more earn in that year of the timeline, less what they do on its earning days."""
        (stage, year, _), prices, days = periods.condition, periods.problem.prices, self.timeline.days
        most_eur = MOST_MWH_A_DAY * (prices.up.max() + prices.down.max() + (prices.curtailment or 0))
        most_eur *= self.timeline.study.costs.annuity
        steps = periods.earning
        by_step = by_bus(attempt.move.batteries.size_values[steps].mT, attempt.operation.sites, sites).mT
        by_day = np.add.reduceat(by_step, np.flatnonzero(np.diff(periods.problem.day_index[steps], prepend=-1)))
        planned_eur = np.minimum(by_day, most_eur * periods.earning_days.days_per_year.to_numpy()[:, None, None])
        daily_eur = np.ma.masked_invalid(np.minimum(whole, most_eur * days.days_per_year.iloc[0]))
        whole_eur = daily_eur.mean(axis=0) * len(days) * earning_years(self.timeline, stage)[year]
        # Where no day's values are known, nothing is corrected.
        beyond_eur = (whole_eur - planned_eur.sum(axis=0)).filled(0) * [self.timeline.mean_left(stage, year), 1]
        return np.average(beyond_eur, axis=0, weights=sites[SIZES].to_numpy())


def _lines(points: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """[line, 2]: the offsets and slopes of a curve with those slopes between the points, and 0 at the middle one."""
    heights = np.cumsum([0, *slopes * np.diff(points)])
    return np.column_stack([heights[:-1] - heights[MIDDLE] - slopes * points[:-1], slopes])


def _with_cells(sites: pd.DataFrame) -> np.ndarray:
    """The total MWh and MVA of those that store."""
    return sites.loc[sites.energy_mwh > 0, SIZES].sum().to_numpy(float)
