"""Choosing the projects' years: the cheapest *path*, which is a choice of projects for each stage that only grows.

Batteries never shrink, so what a stage costs depends on the stages before it: one that a cable strands is still paid
for. Planned with no battery standing, a stage costs the least that it can. Those costs bound what is still to come, and
the search (A*) plans with the standing batteries only along the paths that can still win.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ess_pipeline.model.operation import SIZES
from ess_pipeline.planning.plan import Plan
from ess_pipeline.planning.project_search import Choice

#: A stage's plan has the batteries that stand if it has this share of each.
HAS_THEM = 0.999
#: After so many plans for each stage, the search finishes the best path that it has begun.
MOST_PLANS = 12


@dataclass(frozen=True)
class Step:
    """A stage with one choice, planned on its scenarios."""

    choice: Choice
    plan: Plan | None
    #: Its present cost, with far more for each limit or outage that fails.
    cost_eur: float
    #: The batteries after it, as `Case.built`.
    built: pd.DataFrame | None

    def has(self, built: pd.DataFrame | None) -> bool:
        if built is None:
            return True
        own = (built[:0] if self.built is None else self.built).reindex(built.index, fill_value=0.0)
        return bool((own[SIZES] >= HAS_THEM * built[SIZES]).all(axis=None))


@dataclass
class Paths:
    """`planned` takes a stage's number, a choice, and the batteries that stand."""

    choices: list[Choice]
    planned: Callable[[int, Choice, pd.DataFrame | None], Step]
    #: By stage and choice: with no battery standing. A choice that is not among them is taken to cost no less.
    alone: list[dict[Choice, Step]]
    plans: int = field(default=0, init=False)

    def cheapest(self) -> list[Step]:
        #: Each is the steps so far, and the choice for the next stage, or None at the end.
        waiting: list[tuple[list[Step], Choice | None]] = [([], each) for each in self.choices]
        while True:
            least_eur = self._least_eur()
            depth = max(len(steps) for steps, _ in waiting) * (self.plans >= MOST_PLANS * len(self.alone))
            ranks = [
                (len(steps) < depth, sum(s.cost_eur for s in steps) + least_eur[len(steps)].get(choice, 0), -len(steps))
                for steps, choice in waiting
            ]
            steps, choice = waiting[at := ranks.index(min(ranks))]
            if choice is None:
                return steps
            if choice not in self.alone[stage := len(steps)]:
                self.alone[stage][choice] = self._plan(stage, choice, None)
                continue
            step, built = self.alone[stage][choice], steps[-1].built if steps else None
            steps = [*steps, step if step.has(built) else self._plan(stage, choice, built)]
            following = [None] if len(steps) == len(self.alone) else self._after(choice)
            waiting[at : at + 1] = [(steps, each) for each in following]

    def _plan(self, stage: int, choice: Choice, built: pd.DataFrame | None) -> Step:
        self.plans += 1
        return self.planned(stage, choice, built)

    def _after(self, choice: Choice) -> list[Choice]:
        return [each for each in self.choices if includes(each, choice)]

    def _least_eur(self) -> list[dict[Choice | None, float]]:
        """By stage and choice: the least that it and all later stages can cost. The last is for the end."""
        least: list[dict[Choice | None, float]] = [{}]
        for alone in reversed(self.alone):
            best_eur, later = min(step.cost_eur for step in alone.values()), least[0]
            own = {each: alone[each].cost_eur if each in alone else best_eur for each in self.choices}
            least.insert(0, {each: eur + min(later.get(c, 0) for c in self._after(each)) for each, eur in own.items()})
        return least


def includes(more: Choice, fewer: Choice) -> bool:
    return bool(np.greater_equal(more, fewer).all())
