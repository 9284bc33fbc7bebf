"""Choosing among projects: a local search over whole plans, steered by their duals.

A *choice* says how many of each project are built. Each one that is tried is planned in full, with its own storage.
The duals of that plan bound what other choices can cost (a Benders cut), so most need not be tried.

The search first *climbs*: it builds what the duals call for, again and again, whether or not each step gains. That
takes it through overloads in series. It then tries the best choice's neighbours, the most promising first.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ess_pipeline.grid.change import Project
from ess_pipeline.planning.duals import AT_LIMIT
from ess_pipeline.planning.plan import Plan

Choice = tuple[int, ...]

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
#: So many choices are tried side by side. It does not depend on the cores, so neither does the result.
AT_ONCE = 2
#: The search ends after this many times its patience, however it fares.
MOST_PATIENCES = 5
#: A project must gain this share of the cost to be built, since the solver cannot tell less from nothing.
NOISE = 1e-4


@dataclass(frozen=True)
class Tried:
    """A choice, planned."""

    choice: Choice
    plan: Plan
    total_eur: float
    #: The sum of the limits' excess, and what the duals were charged for it.
    violation_mw: float
    penalty_eur: float
    #: `lumps_eur` is the part of the storage's cost that is in whole sites, and so hidden from the duals.
    storage_eur: float
    curtailment_eur: float
    lumps_eur: float
    #: See `duals.branch_worth`.
    branches: pd.DataFrame
    #: The outages that nothing in it covers; and the `cover.Cover.remedies` of those and of all that need storage.
    failing_outages: int = 0
    remedies: list[list[list[str]]] = field(default_factory=list)

    @property
    def relief_eur(self) -> float:
        """About the most that wires can save by easing its limits."""
        return self.storage_eur + self.curtailment_eur


class Search:
    """`attempt` plans some choices, with None for one that has no network or no converged plan.

    `patience` is how many neighbours may fail in a row, and `battery_eur_per_mva` about what an overload costs to cure.
    """

    def __init__(
        self,
        projects: list[Project],
        attempt: Callable[[list[Choice]], list[Tried | None]],
        patience: int,
        battery_eur_per_mva: float,
    ) -> None:
        self.projects, self.attempt, self.patience = projects, attempt, patience
        self.battery_eur_per_mva = battery_eur_per_mva
        self.cost_eur = np.array([each.cost_eur for each in projects])
        self.repeats = np.array([each.repeats for each in projects], bool)
        self.most = np.where(self.repeats, MOST_CIRCUITS, 1)
        self.elements = pd.Index(sorted({element for each in projects for element in each.change.parallel}))
        #: [project, element]: the circuits that it adds.
        self.circuits = np.zeros((len(projects), len(self.elements)), int)
        for at, each in enumerate(projects):
            np.add.at(self.circuits[at], self.elements.get_indexer(each.change.parallel), 1)
        self.seen: dict[Choice, Tried | None] = {}

    @property
    def tried(self) -> list[Tried]:
        return [each for each in self.seen.values() if each]

    def run(self, seeds: Iterable[Choice] = ()) -> Tried | None:
        """The best choice that was found; None if neither the network as it is nor a seed has a plan."""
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

    def gains_eur(self, tried: Tried, column: str = "") -> np.ndarray:
        """[project]: what the duals of `tried` expect of one more of each; perhaps by one `column` of rents alone."""
        return self._gains_eur(tried, self.circuits, column).sum(axis=1)

    def toggled(self, tried: Tried, at: int) -> Choice:
        """With one of the planner's projects if it lacks that, and else without."""
        return _choice(np.abs(tried.choice - _unit(at, len(self.projects))))

    def _try(self, choices: list[Choice]) -> None:
        new = [each for each in dict.fromkeys(choices) if each not in self.seen]
        self.seen |= zip(new, self.attempt(new), strict=True)

    def _best(self, so_far: Tried) -> Tried:
        if holding := [each for each in self.tried if not each.violation_mw]:
            noise_eur = NOISE * abs(holding[0].total_eur)
            return min(holding, key=lambda each: (each.failing_outages, each.total_eur + noise_eur * sum(each.choice)))
        least = min(self.tried, key=lambda each: each.violation_mw)
        return least if least.violation_mw < PROGRESS * so_far.violation_mw else so_far

    def _climb(self, tried: Tried) -> None:
        for _ in range(MOST_STEPS):
            if (choice := _choice(self._called_for(tried))) == tried.choice:
                return
            self._try([choice])
            after = self.seen[choice]
            if after is None or after.violation_mw > PROGRESS * tried.violation_mw:
                return
            tried = after

    def _called_for(self, tried: Tried) -> np.ndarray:
        """Its own projects, those that relieve its bottlenecks, and the best of those that pay by less impedance."""
        built = np.array(tried.choice)
        more = np.max([0 * built, *self._for_bottlenecks(tried)], axis=0)
        for options in filter(None, self._for_outages(tried)):
            cheapest = min((np.maximum(more, each) for each in options), key=lambda each: self.cost_eur @ each)
            if tried.failing_outages or self.cost_eur @ (cheapest - more) < tried.relief_eur:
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

    def _for_bottlenecks(self, tried: Tried) -> Iterator[np.ndarray]:
        """[project], for each feeder at its limit: what relieves it, unless the duals say that it cannot pay."""
        branches = tried.branches
        for feeder in branches.feeder[branches.loading >= AT_LIMIT].unique():
            own = branches[branches.feeder == feeder]
            is_overloaded = own.loading.max() > 2 - AT_LIMIT
            more = np.zeros(len(self.projects), int)
            for element, branch in own[own.loading >= (AT_LIMIT if is_overloaded else IN_SERIES)].iterrows():
                if relieving := self._relieving(str(element), tried.choice):
                    at = min(relieving, key=lambda each: (more[each] == 0, self.cost_eur[each]))
                    needed = math.ceil(branch.circuits * (branch.loading * AT_LIMIT - 1))
                    more[at] = min(max(needed, 1), self.most[at] - tried.choice[at])
            if is_overloaded or (own.rating_eur / own.circuits).sum() + tried.lumps_eur > self.cost_eur @ more:
                yield more

    def _for_outages(self, tried: Tried) -> Iterator[list[np.ndarray]]:
        """For each outage that needs storage or fails, each remedy that the projects can make, as [project]."""
        for remedies in tried.remedies:
            relieving = ([self._relieving(element, tried.choice) for element in each] for each in remedies if each)
            cheapest = ([min(own, key=self.cost_eur.__getitem__) for own in each] for each in relieving if all(each))
            yield [np.isin(np.arange(len(self.projects)), each).astype(int) for each in cheapest]

    def _relieving(self, element: str, built: Choice) -> list[int]:
        """The projects that are left which add a circuit to it, or replace it."""
        touched = ((each.change.parallel + each.change.remove) for each in self.projects)
        return [at for at, elements in enumerate(touched) if element in elements and built[at] < self.most[at]]

    def _promising(self, best: Tried) -> list[Choice]:
        """The neighbours that may be better, in the order in which to try them."""
        choices = np.array([each for each in dict.fromkeys(self._neighbours(best)) if each not in self.seen], int)
        if not len(choices):
            return []
        least_eur = self._least_eur(choices)
        if not (best.violation_mw or best.failing_outages):
            may_gain = least_eur < best.total_eur - NOISE * abs(best.total_eur)
            choices, least_eur = choices[may_gain], least_eur[may_gain]
        steps = np.abs(choices - best.choice)[:, ~self.repeats].sum(axis=1)
        # Where no cut applies, the nearest and cheapest come first.
        expected_eur = np.where(np.isfinite(least_eur), least_eur, best.total_eur + choices @ self.cost_eur)
        order = np.lexsort([expected_eur + self._overloads_eur(best, choices), steps])
        return [_choice(each) for each in choices[order]]

    def _neighbours(self, best: Tried) -> Iterator[Choice]:
        built, count = np.array(best.choice), len(self.projects)
        used = np.max([each.choice for each in self.tried], axis=0)
        may_pay = np.any([self.gains_eur(each) + each.lumps_eur > self.cost_eur / 2 for each in self.tried], axis=0)
        # The duals do not see what a circuit does for an outage.
        unseen = any(each.remedies for each in self.tried)
        highest = np.maximum(used, may_pay | ~self.repeats | unseen)
        if np.log2(highest + 1).sum() <= np.log2(FEW_COMBINATIONS):
            yield from itertools.product(*(range(each + 1) for each in highest))
        for pair in itertools.combinations(np.flatnonzero(~self.repeats), 2):
            yield _choice(np.abs(built - sum(_unit(at, count) for at in pair)))
        if best.violation_mw:
            return
        yield _choice(self._called_for(best))
        yield from (_choice(built + more) for more in self._for_bottlenecks(best))
        yield from (_choice(built + more) for options in self._for_outages(best) for more in options)
        yield from (_choice(built + _unit(at, count)) for at in np.flatnonzero((built < self.most) & may_pay))
        yield from (_choice(built - _unit(at, count)) for at in np.flatnonzero(built))
        # Feeders hardly depend on each other, so each may take what it has in another choice.
        feeder = best.branches.feeder.reindex([[*each.change.parallel, ""][0] for each in self.projects]).to_numpy()
        for other in self.tried:
            for each in np.unique(feeder[(built != other.choice) & np.isfinite(feeder)]):
                yield _choice(np.where(feeder == each, other.choice, built))

    def _least_eur(self, choices: np.ndarray) -> np.ndarray:
        """[choice]: the highest cut of the plans that have the same projects of the planner's; -inf if none has."""
        least_eur = np.full(len(choices), -np.inf)
        for tried in (each for each in self.tried if not each.remedies):
            more = choices - tried.choice
            gains_eur = self._gains_eur(tried, more @ self.circuits)
            cut_eur = tried.total_eur + tried.penalty_eur - tried.lumps_eur + more @ self.cost_eur
            cut_eur -= (gains_eur + CAUTION * np.abs(gains_eur)).sum(axis=1)
            least_eur = np.maximum(least_eur, np.where(more[:, ~self.repeats].any(axis=1), -np.inf, cut_eur))
        return least_eur

    def _gains_eur(self, tried: Tried, more: np.ndarray, column: str = "") -> np.ndarray:
        """[row, element], for `more` circuits [row, element]."""
        branches = tried.branches.reindex(self.elements).fillna({"circuits": 1}).fillna(0)
        before = branches.circuits.to_numpy(float)
        after = np.maximum(before + more, 1)
        by_impedance = branches[column or "impedance_eur"].to_numpy() * (1 - before / after)
        return by_impedance if column else by_impedance + branches.rating_eur.to_numpy() * (after / before - 1)

    def _overloads_eur(self, best: Tried, choices: np.ndarray) -> np.ndarray:
        """[choice]: about what batteries would cost for the overloads that fewer circuits leave. No cut sees those."""
        branches = best.branches.reindex(self.elements).fillna({"circuits": 1}).fillna(0)
        share_left = 1 + (choices - best.choice) @ self.circuits / branches.circuits.to_numpy()
        excess_mva = (branches.loading.to_numpy() - share_left).clip(0) * branches.rating_mva.to_numpy()
        return self.battery_eur_per_mva * excess_mva.max(axis=1, initial=0)


def _choice(counts: Iterable[int]) -> Choice:
    return tuple(map(int, counts))


def _unit(at: int, count: int) -> np.ndarray:
    return (np.arange(count) == at).astype(int)
