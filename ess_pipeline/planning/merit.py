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
#: After a fault: per MWh of PV that is cut, and per MWh and hour in store.
FAULT_CURTAILMENT_PRICE, HOLDING_PRICE = 2.0, 1.0
#: Beside an investment, a unit of those prices is this many EUR, which only breaks ties.
TIE_EUR = 0.05


def for_the_schedule(problem: Operating) -> Operating:
    """Every hour counts alike. The solver measures its progress against all costs, so the sunk ones are left out."""
    sunk = dict.fromkeys(("energy_eur_per_kwh", "converter_eur_per_kva", "site_eur"), 0.0)
    return _by_merit(replace(problem, weight=np.ones(problem.hours), study=with_values(problem.study, costs=sunk)))


def for_least_storage(problem: Operating) -> Operating:
    """For sizing, with no regard to running costs."""
    return _by_merit(replace(problem, weight=TIE_EUR * problem.weight))


def after_a_fault(problem: Operating) -> Operating:
    """As for the schedule, but PV is cut before a battery acts, and the batteries stay as empty as they can."""
    problem = for_the_schedule(problem)
    cut_price = None if problem.study.costs.curtailment_eur_per_mwh is None else FAULT_CURTAILMENT_PRICE
    study = with_values(problem.study, costs={"curtailment_eur_per_mwh": cut_price})
    return replace(problem, study=study, holding_price=HOLDING_PRICE)


def as_foreseen(problem: Operating) -> Operating:
    """For sizing on the forecasts, where nothing is reserve. Losses, wear and curtailment have their real prices."""
    costs, loss_price = problem.study.costs, problem.reserve.loss_price
    cut_price = costs.curtailment_eur_per_mwh
    with_ties = {
        "throughput_eur_per_mwh": costs.throughput_eur_per_mwh + TIE_EUR * THROUGHPUT_PRICE,
        "curtailment_eur_per_mwh": None if cut_price is None else cut_price + TIE_EUR * CURTAILMENT_PRICE,
    }
    return _priced(problem, with_ties, np.maximum(loss_price, TIE_EUR))


def _by_merit(problem: Operating) -> Operating:
    may_cut = problem.study.costs.curtailment_eur_per_mwh is not None
    costs = {
        "throughput_eur_per_mwh": THROUGHPUT_PRICE,
        "curtailment_eur_per_mwh": CURTAILMENT_PRICE if may_cut else None,
    }
    return _priced(problem, costs, np.ones(problem.hours))


def _priced(problem: Operating, costs: dict[str, float | None], loss_price: np.ndarray) -> Operating:
    # A lone plant has no choice, and a price on it would only blur the ties.
    plants = len(problem.network.plants)
    price = np.outer(loss_price, np.full(plants, PLANT_PRICE * (plants > 1)))
    reserve = replace(problem.reserve, up_price=price, down_price=price, loss_price=loss_price)
    return replace(problem, study=with_values(problem.study, costs=costs), reserve=reserve)
