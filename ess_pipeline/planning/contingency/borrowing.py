"""A rough operation of an outage with many stressed days, which solves one day and gives the rest power flows."""

from dataclasses import replace

import numpy as np

from ess_pipeline.model.ac import drawing
from ess_pipeline.model.costs import drawn_mw
from ess_pipeline.model.operation import Operation, with_steps
from ess_pipeline.model.problem import OPEN, Operating, take
from ess_pipeline.planning.corrective import after_the_fault, corrected, flows

#: A step's share is found to within 1/2 to this power, on the safe side.
HALVINGS = 5


def borrowed(problem: Operating, start: Operation) -> Operation:
    """Each stressed step with the least share of the hardest one's battery power that holds, or else with all of it;
    and each quiet step with the most of its opposite."""
    assert problem.standby
    is_stressed, hardest = problem.standby.is_stressed, flows(problem, start).excess_mw.argmax()
    day = np.flatnonzero(problem.day_index == problem.day_index[hardest])
    lender = after_the_fault(replace(take(problem, day), closing_eur=np.full(len(day), OPEN)), take(start, day))
    # The taps too, where the lender has set them better than their own rule does.
    taps, start = slice(2 * problem.network.circuit.nodes, None), take(start, np.arange(problem.steps))
    start.state[is_stressed, taps] = lender.state[hardest - day[0], taps]
    lent_mw, lent_mvar = drawn_mw(problem.study, lender)[hardest - day[0]], lender.battery_mva.imag[hardest - day[0]]
    # From 0 to 1, a stressed step goes from none of it to all, and a quiet one from all of its opposite to none.
    best, (low, high) = start, np.array([np.zeros(problem.steps), np.ones(problem.steps)])
    steps = np.arange(problem.steps)
    for halving in range(HALVINGS + 1):
        share = (1.0 * is_stressed if not halving else (low + high) / 2)[steps]
        wanted_mw = _shared(share - ~is_stressed[steps], lent_mw, start.sizes[:, 0])
        wanted = drawing(problem, take(start, steps), wanted_mw + 1j * np.outer(is_stressed[steps], lent_mvar))
        tried = corrected(take(problem, steps), wanted)
        fits = (np.abs(tried.operation.battery_mva) <= start.sizes[:, 1] * 1.0001).all(axis=1)
        holds = fits & (tried.excess_mw == 0)
        is_best = holds | (fits & (share == 1))
        best = with_steps(best, steps[is_best], take(tried.operation, np.flatnonzero(is_best)))
        high[steps[holds]], low[steps[~holds]] = share[holds], share[~holds]
        if not len(steps := np.flatnonzero(low < high)):
            break
    return best


def _shared(share: np.ndarray, lent_mw: np.ndarray, energy_mwh: np.ndarray) -> np.ndarray:
    """[step, site]: that share of all that is lent. The sites give by their MWh, so that they run out together, and
    none gives more than it lends."""
    most_mw = np.abs(lent_mw) * (energy_mwh > 0)
    rates = np.unique([0, *(most_mw[energy_mwh > 0] / energy_mwh[energy_mwh > 0])])
    totals_mw = np.minimum(np.outer(rates, energy_mwh), most_mw).sum(axis=1)
    rate = np.interp(np.abs(share) * most_mw.sum(), totals_mw, rates)
    return np.sign(np.outer(share, lent_mw)) * np.minimum(np.outer(rate, energy_mwh), most_mw)
