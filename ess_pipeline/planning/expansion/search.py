"""Choosing among projects: a local search over whole plans, steered by their duals.

A *portfolio* says how many of each project are built. Each one that is tried gets its own storage.
The duals of that plan bound what other portfolios can cost (a Benders cut), so most need not be tried.

The search first *climbs*: it builds what the duals call for, again and again, whether or not each step gains. That
takes it through overloads in series. It then tries the best portfolio's neighbours, the most promising first.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np
import pandas as pd

from ess_pipeline.grid.change import Project
from ess_pipeline.planning.expansion.duals import AT_LIMIT
from ess_pipeline.planning.expansion.estimate import Estimate, Portfolio
from ess_pipeline.planning.verified import Rank

#: The most steps of a climb, and the most circuits that are added to one branch.
MOST_STEPS, MOST_CIRCUITS = 8, 8
#: A feeder's branches that are loaded to this share of their limit are reinforced with its bottleneck.
IN_SERIES = 0.9
#: While limits break, a step must cut the violation to this share to count as a gain.
PROGRESS = 0.95
#: A cut's gains are stretched by this share, and its losses shrunk, since the power flow is not convex.
CAUTION = 0.1
#: With up to this many combinations of the projects that may matter, every one is a neighbour.
FEW_COMBINATIONS = 2048
#: So many portfolios are tried side by side. It does not depend on the cores, so neither does the result.
AT_ONCE = 2
#: The search ends after this many times its patience, however it fares.
MOST_PATIENCES = 5
#: A project must gain this share of the cost to be built, since the solver cannot tell less from nothing.
NOISE = 1e-4


class Search:
    """`evaluate` plans some portfolios, with None for one that has no network or no converged plan.

    `patience` is how many neighbours may fail in a row, and `battery_eur_per_mva` about what an overload costs to cure.
    Where a study `limits_sites`, by number, by a price or to whole modules, the duals bound nothing.
    """

    def __init__(
        self,
        projects: list[Project],
        evaluate: Callable[[list[Portfolio]], list[Estimate | None]],
        patience: int,
        battery_eur_per_mva: float,
        limits_sites: bool = False,
    ) -> None:
        self.projects, self.evaluate, self.patience = projects, evaluate, patience
        self.battery_eur_per_mva, self.limits_sites = battery_eur_per_mva, limits_sites
        self.cost_eur = np.array([each.cost_eur for each in projects])
        self.repeats = np.array([each.repeats for each in projects], bool)
        self.most = np.where(self.repeats, MOST_CIRCUITS, 1)
        self.elements = pd.Index(sorted({element for each in projects for element in each.change.parallel}))
        #: [project, element]: the circuits that it adds.
        self.circuits = np.zeros((len(projects), len(self.elements)), int)
        for at, each in enumerate(projects):
            np.add.at(self.circuits[at], self.elements.get_indexer(each.change.parallel), 1)
        self.seen: dict[Portfolio, Estimate | None] = {}

    @property
    def tried(self) -> list[Estimate]:
        return [each for each in self.seen.values() if each]

    def run(self, seeds: Iterable[Portfolio] = ()) -> Estimate | None:
        """The best portfolio that was found; None if neither the network as it is nor a seed has a plan."""
        self._try([(0,) * len(self.projects), *seeds])
        if not self.tried:
            return None
        self._climb(start := self.tried[0])
        best, failures, most_trials = self._best(start), 0, len(self.seen) + MOST_PATIENCES * self.patience
        while True:
            # The planner's own projects are each tried, since the duals cannot judge a new route.
            toggled = (self.toggled(best, at) for at in np.flatnonzero(~self.repeats))
            waiting = [each for each in toggled if each not in self.seen]
            if not waiting and failures < self.patience and len(self.seen) < most_trials:
                waiting, failures = self._promising(best), failures + AT_ONCE
            if not waiting:
                return best
            self._try(waiting[:AT_ONCE])
            if (better := self._best(best)) is not best:
                best, failures = better, 0

    def gains_eur(self, tried: Estimate, column: str = "") -> np.ndarray:
        """[project]: what the duals of `tried` expect of one more of each; perhaps by one `column` of rents alone."""
        return self._gains_eur(tried, self.circuits, column).sum(axis=1)

    def toggled(self, tried: Estimate, at: int) -> Portfolio:
        """With one of the planner's projects if it lacks that, and else without."""
        return _portfolio(np.abs(tried.portfolio - _unit(at, len(self.projects))))

    def _try(self, portfolios: list[Portfolio]) -> None:
        new = [each for each in dict.fromkeys(portfolios) if each not in self.seen]
        self.seen |= zip(new, self.evaluate(new), strict=True)

    def _best(self, so_far: Estimate) -> Estimate:
        if planned := [each for each in self.tried if not each.rank.stages_without_plan]:
            return min(planned, key=with_noise)
        least = min(self.tried, key=lambda each: each.violation_mw)
        return least if least.violation_mw < PROGRESS * so_far.violation_mw else so_far

    def _climb(self, tried: Estimate) -> None:
        for _ in range(MOST_STEPS):
            if (portfolio := _portfolio(self._called_for(tried))) == tried.portfolio:
                return
            self._try([portfolio])
            after = self.seen[portfolio]
            if after is None or after.violation_mw > PROGRESS * tried.violation_mw:
                return
            tried = after

    def _called_for(self, tried: Estimate) -> np.ndarray:
        """Its own projects, those that relieve its bottlenecks, and the best of those that pay by less impedance."""
        built = np.array(tried.portfolio)
        more = np.max([0 * built, *self._for_bottlenecks(tried)], axis=0)
        for options in filter(None, self._for_outages(tried)):
            cheapest = min((np.maximum(more, each) for each in options), key=lambda each: self.cost_eur @ each)
            if tried.rank.failing_outages or self.cost_eur @ (cheapest - more) < tried.relief_eur:
                more = cheapest
        by_impedance, by_losses = (self.gains_eur(tried, column) for column in ("impedance_eur", "losses_eur"))
        pays = np.flatnonzero((by_impedance > self.cost_eur) & (built < self.most))
        order = pays[np.argsort(-by_impedance[pays] / (self.cost_eur[pays] + 1), kind="stable")]
        # Each promises to ease the same voltages, but together they cannot save more than those cost.
        eased_eur = (by_impedance - by_losses)[order].clip(0)
        is_needed = np.cumsum(eased_eur) - eased_eur < (tried.penalty_eur or tried.relief_eur)
        chosen = order[is_needed | (by_losses > self.cost_eur)[order]]
        more[chosen] = np.maximum(more[chosen], 1)
        return np.minimum(built + more, self.most)

    def _for_bottlenecks(self, tried: Estimate) -> Iterator[np.ndarray]:
        """[project], for each feeder at its limit: what relieves it, unless the duals say that it cannot pay."""
        branches = tried.branches
        for feeder in branches.feeder[branches.loading >= AT_LIMIT].unique():
            own = branches[branches.feeder == feeder]
            is_overloaded = own.loading.max() > 2 - AT_LIMIT
            more = np.zeros(len(self.projects), int)
            for element, branch in own[own.loading >= (AT_LIMIT if is_overloaded else IN_SERIES)].iterrows():
                if relieving := self._relieving(str(element), tried.portfolio):
                    at = min(relieving, key=lambda each: (more[each] == 0, self.cost_eur[each]))
                    needed = math.ceil(branch.circuits * (branch.loading * AT_LIMIT - 1))
                    more[at] = min(max(needed, 1), self.most[at] - tried.portfolio[at])
            if is_overloaded or (own.rating_eur / own.circuits).sum() + tried.lumps_eur > self.cost_eur @ more:
                yield more

    def _for_outages(self, tried: Estimate) -> Iterator[list[np.ndarray]]:
        """For each outage that needs storage or fails, each remedy that the projects can make, as [project]."""
        for remedies in tried.remedies:
            relieving = ([self._relieving(element, tried.portfolio) for element in each] for each in remedies if each)
            cheapest = ([min(own, key=self.cost_eur.__getitem__) for own in each] for each in relieving if all(each))
            yield [np.isin(np.arange(len(self.projects)), each).astype(int) for each in cheapest]

    def _relieving(self, element: str, built: Portfolio) -> list[int]:
        """The projects that are left which add a circuit to it, or replace it."""
        touched = ((each.change.parallel + each.change.remove) for each in self.projects)
        return [at for at, elements in enumerate(touched) if element in elements and built[at] < self.most[at]]

    def _promising(self, best: Estimate) -> list[Portfolio]:
        """The neighbours that may be better, in the order in which to try them."""
        portfolios = np.array([each for each in dict.fromkeys(self._neighbours(best)) if each not in self.seen], int)
        if not len(portfolios):
            return []
        least_eur = self._least_eur(portfolios)
        if best.rank.holds:
            may_gain = least_eur < best.total_eur - NOISE * abs(best.total_eur)
            portfolios, least_eur = portfolios[may_gain], least_eur[may_gain]
        steps = np.abs(portfolios - best.portfolio)[:, ~self.repeats].sum(axis=1)
        # Where no cut applies, the nearest and cheapest come first.
        expected_eur = np.where(np.isfinite(least_eur), least_eur, best.total_eur + portfolios @ self.cost_eur)
        order = np.lexsort([expected_eur + self._overloads_eur(best, portfolios), steps])
        return [_portfolio(each) for each in portfolios[order]]

    def _neighbours(self, best: Estimate) -> Iterator[Portfolio]:
        built, count = np.array(best.portfolio), len(self.projects)
        used = np.max([each.portfolio for each in self.tried], axis=0)
        may_pay = np.any([self.gains_eur(each) + each.lumps_eur > self.cost_eur / 2 for each in self.tried], axis=0)
        # The duals do not see what a circuit does for an outage, nor that it sets a site free.
        unseen = self.limits_sites or any(each.remedies for each in self.tried)
        highest = np.maximum(used, may_pay | ~self.repeats | unseen)
        if np.log2(highest + 1).sum() <= np.log2(FEW_COMBINATIONS):
            yield from itertools.product(*(range(each + 1) for each in highest))
        for pair in itertools.combinations(np.flatnonzero(~self.repeats), 2):
            yield _portfolio(np.abs(built - sum(_unit(at, count) for at in pair)))
        if best.rank.stages_without_plan:
            return
        yield _portfolio(self._called_for(best))
        yield from (_portfolio(built + more) for more in self._for_bottlenecks(best))
        yield from (_portfolio(built + more) for options in self._for_outages(best) for more in options)
        yield from (_portfolio(built + _unit(at, count)) for at in np.flatnonzero((built < self.most) & may_pay))
        yield from (_portfolio(built - _unit(at, count)) for at in np.flatnonzero(built))
        # Feeders hardly depend on each other, so each may take what it has in another portfolio.
        feeder = best.branches.feeder.reindex([[*each.change.parallel, ""][0] for each in self.projects]).to_numpy()
        for other in self.tried:
            for each in np.unique(feeder[(built != other.portfolio) & np.isfinite(feeder)]):
                yield _portfolio(np.where(feeder == each, other.portfolio, built))

    def _least_eur(self, portfolios: np.ndarray) -> np.ndarray:
        """[portfolio]: the highest cut of the plans that have the same projects of the planner's; -inf if none has."""
        least_eur = np.full(len(portfolios), -np.inf)
        for tried in (each for each in self.tried if not (each.remedies or self.limits_sites)):
            more = portfolios - tried.portfolio
            gains_eur = self._gains_eur(tried, more @ self.circuits)
            cut_eur = tried.total_eur + tried.penalty_eur - tried.lumps_eur + more @ self.cost_eur
            cut_eur -= (gains_eur + CAUTION * np.abs(gains_eur)).sum(axis=1)
            least_eur = np.maximum(least_eur, np.where(more[:, ~self.repeats].any(axis=1), -np.inf, cut_eur))
        return least_eur

    def _gains_eur(self, tried: Estimate, more: np.ndarray, column: str = "") -> np.ndarray:
        """[row, element], for `more` circuits [row, element]."""
        branches = tried.branches.reindex(self.elements).fillna({"circuits": 1}).fillna(0)
        before = branches.circuits.to_numpy(float)
        after = np.maximum(before + more, 1)
        by_impedance = branches[column or "impedance_eur"].to_numpy() * (1 - before / after)
        return by_impedance if column else by_impedance + branches.rating_eur.to_numpy() * (after / before - 1)

    def _overloads_eur(self, best: Estimate, portfolios: np.ndarray) -> np.ndarray:
        """[portfolio]: about what batteries would cost for the overloads that fewer circuits leave, unseen by cuts."""
        branches = best.branches.reindex(self.elements).fillna({"circuits": 1}).fillna(0)
        share_left = 1 + (portfolios - best.portfolio) @ self.circuits / branches.circuits.to_numpy()
        excess_mva = (branches.loading.to_numpy() - share_left).clip(0) * branches.rating_mva.to_numpy()
        return self.battery_eur_per_mva * excess_mva.max(axis=1, initial=0)


def with_noise(estimate: Estimate) -> Rank:
    """Of two that cost the same, the one with fewer projects goes first."""
    return estimate.rank._replace(
        cost_eur=estimate.total_eur + NOISE * abs(estimate.total_eur) * sum(estimate.portfolio)
    )


def _portfolio(counts: Iterable[int]) -> Portfolio:
    return tuple(map(int, counts))


def _unit(at: int, count: int) -> np.ndarray:
    return (np.arange(count) == at).astype(int)
