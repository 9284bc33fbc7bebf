"""Trying a move in AC: how true it is, and how much is left to gain."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ess_pipeline.model.ac import drawing, in_ac
from ess_pipeline.model.costs import battery_losses_mw, least_cost_scale, net_eur, step_costs, unclosed_mwh
from ess_pipeline.model.limit import Limit, quantities
from ess_pipeline.model.operation import Operation
from ess_pipeline.model.problem import Problem, Scheduling, has_markets
from ess_pipeline.solver.branches import has_other_branch, on_branches
from ess_pipeline.solver.curtailing import entering
from ess_pipeline.solver.move import Move
from ess_pipeline.solver.state import IterationState, Method
from ess_pipeline.solver.tuning import TUNING
from ess_pipeline.solver.whole_taps import is_relaxed, is_unpinned


@dataclass(frozen=True)
class Trial:
    """Of one problem."""

    operation: Operation
    #: By source, [step, quantity].
    quantities: list[np.ndarray]
    #: [step]: how far the limits' excess is from the model's slack, in tolerances; and that slack, in MW.
    error: np.ndarray
    violation_mw: np.ndarray
    #: [step]: the move went too far to be of use.
    rejected: np.ndarray
    #: [step]: a tap with steps is not pinned, or has left that position to follow its set-point.
    is_unpinned: np.ndarray
    #: [step]: see `branches.py`. It is still to try another branch, or was on one in this move.
    has_other_branch: np.ndarray
    was_on_other_branch: np.ndarray
    #: [step, curtailable node]: it should be in play.
    entering: np.ndarray
    #: [step, site]: the model burnt energy, and enough on that day to count.
    burning: np.ndarray
    #: [step, site]: much was burnt to keep a limit in a period of days, where any other step could burn instead.
    burns_for_a_limit: np.ndarray
    #: [step]: what the move gained, and that plus what its balance error could cost.
    gain_eur: np.ndarray
    decrease_eur: np.ndarray
    running_eur: float
    penalty_eur: float
    #: A gain is measured against the costs that it can lower, or against the least scale if that is more.
    avoidable_eur: float
    least_scale_eur: float
    #: The worst of each, for `convergence.csv`.
    errors: dict[str, float]

    @property
    def has_a_choice_left(self) -> np.ndarray:
        """[step]: of a tap's position, or of a limit's branch."""
        return self.is_unpinned | self.has_other_branch | self.was_on_other_branch


@dataclass(frozen=True)
class Progress:
    """Of all the problems together."""

    trials: list[Trial]
    assets_eur: float

    @property
    def is_violated(self) -> bool:
        return any(each.violation_mw.any() for each in self.trials)

    @property
    def is_rejected(self) -> bool:
        return any(each.rejected.any() for each in self.trials)

    @property
    def wants_curtailment(self) -> bool:
        """At nodes that are not in play."""
        return any(each.entering.any() for each in self.trials)

    @property
    def penalty_eur(self) -> float:
        return sum(each.penalty_eur for each in self.trials)

    @property
    def merit_eur(self) -> float:
        """The cost, with the violations at their penalty."""
        return self.assets_eur + sum(each.running_eur for each in self.trials) + self.penalty_eur

    @property
    def cost_eur(self) -> float:
        """NaN if limits are broken, since costs then cannot be compared."""
        return np.nan if self.is_violated else self.merit_eur

    @property
    def scale_eur(self) -> float:
        avoidable_eur = self.assets_eur + sum(each.avoidable_eur for each in self.trials)
        return max(avoidable_eur, sum(each.least_scale_eur for each in self.trials)) + self.penalty_eur

    @property
    def gain(self) -> float:
        """As a share of that scale, like the next."""
        return float(sum(each.gain_eur.sum() for each in self.trials)) / self.scale_eur

    @property
    def predicted_decrease(self) -> float:
        return float(sum(each.decrease_eur.sum() for each in self.trials)) / self.scale_eur

    @property
    def is_settled(self) -> bool:
        return self.predicted_decrease <= TUNING.settled

    @property
    def is_nearly_settled(self) -> bool:
        return self.predicted_decrease <= TUNING.nearly_settled


@dataclass(frozen=True)
class _Agreement:
    """Between a move's model and what happened, on the limits. The arrays are those of `Trial`."""

    error: np.ndarray
    violation_mw: np.ndarray
    far_off: np.ndarray
    #: About the MW that would undo what the model missed.
    missed_mw: np.ndarray
    #: The model reaches or breaks a limit that has other branches.
    a_branch_binds: np.ndarray
    #: The largest excess, by the limit's kind.
    worst: dict[str, float]


def try_out(problem: Problem, move: Move, limits: list[Limit], state: IterationState) -> Trial:
    """A model that stays linear is taken at its word, and only its limits outside the active set are tried."""
    limits = on_branches(limits, state)
    if state.method is Method.AC:
        # The course of stored energy stays, and what the model burnt goes to the grid.
        unburnt = drawing(problem, move.operation, move.batteries.power_mva + move.batteries.losses_mw)
        operation, flowed = in_ac(problem, unburnt, as_given=is_relaxed(problem, state.pinned))
        actual = quantities(problem, operation)
        agreement = _agreement(limits, move, actual, branch_at=actual)
        rejected = ~flowed | agreement.far_off
    else:
        operation, actual, rejected = move.operation, move.quantities, np.zeros(problem.steps, bool)
        agreement = _agreement(limits, move, actual, branch_at=move.at_start)

    costs = step_costs(problem, operation).sum()
    burnt_mw = pd.DataFrame(move.batteries.losses_mw - battery_losses_mw(problem.study, move.operation))
    burnt_mwh = problem.step_hours * burnt_mw.groupby(problem.day_index).sum().to_numpy()
    least_mwh = TUNING.burning_hours * operation.sites.converter_mva.to_numpy()
    burns_much = burnt_mw.to_numpy() > TUNING.burning_share * operation.sites.converter_mva.max()
    is_long = np.bincount(problem.period_index, np.diff(problem.day_index, prepend=-1))[problem.period_index] > 1
    imbalance_mw = np.abs(operation.plant_mva.real - move.operation.plant_mva.real).sum(axis=1)
    decrease_eur = move.proximal_eur + 2 * problem.typical_price * problem.weight * imbalance_mw
    if has_markets(problem):
        # There a limit that the model missed has let it earn what it cannot.
        decrease_eur = decrease_eur + problem.typical_price * problem.weight * agreement.missed_mw
    least_scale_eur = least_cost_scale(problem, operation)
    avoidable_eur = costs.drop("loss_cost_eur", errors="ignore").abs().sum()
    if isinstance(problem, Scheduling):
        # A schedule's whole cost can be less than its losses at a typical price.
        least_scale_eur, avoidable_eur = np.clip(avoidable_eur, 0.01 * least_scale_eur, least_scale_eur), 0.0
    return Trial(
        operation=operation,
        quantities=actual,
        error=np.where(rejected, np.inf, agreement.error),
        violation_mw=agreement.violation_mw,
        rejected=rejected,
        entering=entering(
            problem, move.operation, move.values, state.penalty, agreement.violation_mw, state.curtailing
        ),
        is_unpinned=is_unpinned(problem, state.pinned, operation),
        has_other_branch=has_other_branch(
            problem, operation, state, agreement.a_branch_binds & (agreement.violation_mw > 0)
        ),
        was_on_other_branch=state.is_on_other_branch,
        burning=(burnt_mwh > least_mwh)[problem.day_index] & (burnt_mw.to_numpy() > least_mwh / 24),
        burns_for_a_limit=burns_much & (is_long & (agreement.error > 1))[:, None],
        gain_eur=move.proximal_eur,
        decrease_eur=decrease_eur * (state.method is Method.AC),
        running_eur=net_eur(costs) + np.nan_to_num(problem.closing_eur, posinf=0) @ unclosed_mwh(problem, operation),
        penalty_eur=state.penalty * agreement.violation_mw.sum(),
        avoidable_eur=avoidable_eur,
        least_scale_eur=least_scale_eur,
        errors={
            "voltage_violation_pu": agreement.worst.get("voltage", 0.0),
            "overload_percent": 100 * agreement.worst.get("loading", 0.0),
            "balance_error_mw": imbalance_mw.max(),
            "burnt_mwh": burnt_mwh.max(initial=0),
        },
    )


def _agreement(limits: list[Limit], move: Move, actual: list[np.ndarray], branch_at: list[np.ndarray]) -> _Agreement:
    error, violation_mw, missed_mw = np.zeros((3, len(actual[0])))
    far_off, a_branch_binds = np.zeros((2, len(error)), bool)
    most_missed = {"voltage": TUNING.rejected_voltage_pu, "loading": TUNING.rejected_loading}
    worst: dict[str, float] = {}
    for position, limit in enumerate(limits):
        at, at_start = limit.source, move.at_start[limit.source]
        expected = np.where(move.active[position], limit.excess(move.quantities[at], at_start), -np.inf).max(axis=1)
        slack = np.where(expected > limit.tolerance / 2, expected, 0)
        a_branch_binds |= (expected > -limit.tolerance) & (limit.applies_on is not None)
        excess = limit.excess(actual[at], branch_at[at]).max(axis=1).clip(0)
        # A step that is meant to hold must do so; one that cannot must fail by about as much as predicted.
        error = np.maximum(error, (np.abs(excess - slack) - 0.02 * slack) / limit.tolerance)
        violation_mw += limit.priority * limit.worth_mw.min() * slack
        missed_mw = np.maximum(missed_mw, limit.worth_mw.min() * (excess - 1.02 * slack - limit.tolerance))
        if (missed := excess - slack > most_missed.get(limit.kind, np.inf)).any():
            far_off |= missed & (excess > TUNING.enough_progress * limit.excess(at_start).max(axis=1))
        worst[limit.kind] = max(worst.get(limit.kind, 0), excess.max())
    return _Agreement(error, violation_mw, far_off, missed_mw, a_branch_binds, worst)
