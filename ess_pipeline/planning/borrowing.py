"""Carrying an outage's milder days with what the batteries do on a harder one.

That takes a few power flows, where finding a day's own best operation takes cone programs. A share of a closed cycle
is a closed cycle, so such a day holds as surely. It may ask for more energy to be held back than it needs.
"""

from dataclasses import replace

import numpy as np

from ess_pipeline.model.ac import without_burning
from ess_pipeline.model.costs import drawn_mwh
from ess_pipeline.model.operation import Operation, with_hours
from ess_pipeline.model.problem import Operating, take
from ess_pipeline.planning.first_aid import first_aid

#: The least share of the cycle that will do is found to within 1/2 to this power.
HALVINGS = 3


def borrowed(
    problem: Operating, start: Operation, lender: Operation, its_pv_mw: np.ndarray
) -> tuple[Operation, np.ndarray]:
    """The days of `problem` with the cycle of the one day of `lender`, and by hour whether its day holds.

    The reactive power is taken whole, since it needs no energy. No PV plant gives more than it did there, if it was cut
    from `its_pv_mw` [hour, PV node].
    """
    first = np.unique(problem.day_index, return_index=True)[1]
    step = np.arange(problem.hours) - first[problem.day_index]
    step = np.minimum(step, len(lender.state) - 1)
    cycle, pv_mw = take(lender, step), problem.curtailable_mw[:, problem.curtailable_nodes]
    is_cut = cycle.curtailed_mw > 0.01 * its_pv_mw[step]
    start = replace(start, curtailed_mw=is_cut * (pv_mw - (its_pv_mw[step] - cycle.curtailed_mw).clip(0)).clip(0))
    is_open = np.bincount(problem.day_index)[problem.day_index] == len(lender.state)
    operation, has_held = start, np.zeros(problem.hours, bool)
    low, high = np.zeros(problem.hours), np.ones(problem.hours)
    for attempt in range(HALVINGS + 2):
        if not len(hours := np.flatnonzero(is_open & (low < high))):
            break
        # First the whole, then none of it where that held, and then what lies between.
        middle = (low + high) / 2
        share = [high, np.where(has_held, 0, middle), middle][min(attempt, 2)][hours]
        own, lent = take(problem, hours), take(cycle, hours)
        drawn_mw = drawn_mwh(problem.study, lent)
        wanted = replace(take(start, hours), battery_mva=share[:, None] * drawn_mw + 1j * lent.battery_mva.imag)
        tried = first_aid(own, without_burning(own, wanted, 0 * drawn_mw))
        is_beyond = np.abs(tried.operation.battery_mva) > np.maximum(start.sizes[:, 1], 1.0001 * abs(lent.battery_mva))
        is_broken = (tried.excess_mw > 0) | is_beyond.any(axis=1)
        # An hour that breaks while the batteries charge asks for less of the cycle, and any other for more.
        charges = share * drawn_mw.sum(axis=1) < -0.01 * np.abs(drawn_mw).max()
        less, more = own.whole_days(is_broken & charges), own.whole_days(is_broken & ~charges)
        holds = np.flatnonzero(~less & ~more)
        operation, has_held[hours[holds]] = with_hours(operation, hours[holds], take(tried.operation, holds)), True
        low[hours[more]], high[hours[~more]], is_open[hours[less & more]] = share[more], share[~more], False
    return operation, has_held
