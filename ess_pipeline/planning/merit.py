"""Keeping the limits without trading, as prices for the model.

Plants and taps act first, then the batteries with the least throughput, then curtailment. Ties go to the least losses.
"""

from dataclasses import replace

import numpy as np

from ess_pipeline.model.problem import Operating
from ess_pipeline.planning.case import with_values

#: Per MWh, beside losses at 1. Lower losses pay for the plant that then makes less, but not for moving output from one
#: plant to another, nor for cycling a battery.
PLANT_PRICE, THROUGHPUT_PRICE, CURTAILMENT_PRICE = 0.5, 10.0, 30.0
#: Beside an investment, a unit of those prices is this many EUR, which only breaks ties.
TIE_EUR = 0.05


def for_the_schedule(problem: Operating) -> Operating:
    """Every hour counts alike. The solver measures its progress against all costs, so the sunk ones are left out."""
    sunk = dict.fromkeys(("energy_eur_per_kwh", "converter_eur_per_kva", "site_eur"), 0.0)
    return _by_merit(replace(problem, weight=np.ones(problem.hours), study=with_values(problem.study, costs=sunk)))


def for_least_storage(problem: Operating, at_real_prices: bool = False) -> Operating:
    """For sizing. Wear and curtailment may count `at_real_prices` too."""
    costs, share = problem.study.costs, at_real_prices / TIE_EUR
    more = share * costs.throughput_eur_per_mwh, share * (costs.curtailment_eur_per_mwh or 0)
    return _by_merit(replace(problem, weight=TIE_EUR * problem.weight), *more)


def _by_merit(problem: Operating, more_throughput: float = 0, more_curtailment: float = 0) -> Operating:
    may_cut = problem.study.costs.curtailment_eur_per_mwh is not None
    costs = {
        "throughput_eur_per_mwh": THROUGHPUT_PRICE + more_throughput,
        "curtailment_eur_per_mwh": CURTAILMENT_PRICE + more_curtailment if may_cut else None,
    }
    # A lone plant has no choice, and a price on it would only blur the ties.
    price = np.full_like(problem.reserve.up_price, PLANT_PRICE * (len(problem.network.plants) > 1))
    reserve = replace(problem.reserve, up_price=price, down_price=price, loss_price=np.ones(problem.hours))
    return replace(problem, study=with_values(problem.study, costs=costs), reserve=reserve)
