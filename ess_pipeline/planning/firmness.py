"""How firm the size is: the part that the limits need, and what more or less of the rest would save.

The curve is the copper plate's, over every day that was operated. The planned days are operated in AC at a few sizes,
and what the copper plate misses there is added to it.
"""

import logging
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator

from ess_pipeline.model.costs import hourly_costs, sizes_eur, unit_prices
from ess_pipeline.model.operation import Operation
from ess_pipeline.model.problem import Operating
from ess_pipeline.planning.alternatives import NoStorage
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.choices import caps_at
from ess_pipeline.planning.copper_plate import CopperPlate, copper_plate
from ess_pipeline.planning.cut_days import with_cut_days
from ess_pipeline.planning.dispatch import dispatch
from ess_pipeline.planning.needed import Needed, needed_part
from ess_pipeline.planning.plan import Plan, on_days
from ess_pipeline.planning.year import Checked, Secured
from ess_pipeline.solver.days import operate

log = logging.getLogger(__name__)

#: The range of sizes keeps this share of the plan's net saving.
KEPT_SHARE = 0.95
#: Multiples of the part that no limit needs: 0 is the needed part alone, and 1 the plan.
MULTIPLES_IN_AC = (0.0, 0.7, 1.0, 1.7)
#: The copper plate knows nothing of curtailment, so more of the curve must then come from AC.
MULTIPLES_WITH_CURTAILMENT = (0.0, 0.4, 0.7, 1.0, 1.3, 1.7)
MULTIPLES = np.linspace(0, 1.7, 171)
#: A rest under this share of the plan's cost is rounding.
NO_REST = 0.01


@dataclass(frozen=True)
class Firmness:
    needed: Needed
    #: `energy_mwh`, `converter_mva` and `net_saving_eur` against the needed part. No rows if that is the whole plan.
    curve: pd.DataFrame
    energy_low_mwh: float
    energy_high_mwh: float


def firmness(
    case: Case, plan: Plan, without: Checked | NoStorage, secured: Secured | None, threads: int = 1
) -> Firmness:
    """`without` storage are every day if the plan was `secured`, else its own."""
    own, (per_mwh, per_mva, per_site) = plan.operation, unit_prices(case.study)
    needed = needed_part(case, plan, without.violations, threads)
    rest, energy_mwh = own.sizes - needed.sizes, own.sites.energy_mwh.sum()
    if (rest @ [per_mwh, per_mva]).sum() <= NO_REST * sizes_eur(case.study, own.sites).sum():
        return Firmness(needed, pd.DataFrame(), energy_mwh, energy_mwh)
    log.info("Operating the planned days with smaller and larger batteries")
    caps, days, year = caps_at(case.study, case.network, own.sites.node), plan.scenarios.days, secured and secured.year
    # Where PV may be cut, the schedule follows the sizes. Elsewhere it has only what the needed part does.
    reschedules = own.curtailed_mw.size > 0 and case.study.schedules_storage
    at_plan = own
    if year and isinstance(without, Checked):
        days = with_cut_days(case, plan.scenarios, without)
        at_plan = on_days(case, year.operation, year.days, days)
    problem = case.pose(days)[0]
    problem = problem.against(at_plan.scheduled_mw(problem))
    planned = whole = _plate(problem, at_plan, reschedules)
    if year:
        whole = _plate(case.pose(year.days)[0], year.operation, reschedules)

    def sizes(multiple: float) -> np.ndarray:
        return np.minimum(needed.sizes + multiple * rest, np.maximum(caps, own.sizes))

    missed_eur = {}
    for multiple in MULTIPLES_WITH_CURTAILMENT if reschedules else MULTIPLES_IN_AC:
        sites = own.sites.assign(energy_mwh=sizes(multiple)[:, 0], converter_mva=sizes(multiple)[:, 1])
        operation = at_plan.with_sites(sites[sites.converter_mva > 0])
        if multiple != 1 and reschedules:
            operation = dispatch(case, days, operation, threads)[0]
        elif multiple != 1:
            operation = operate(problem, operation, threads)[0]
        running_eur = hourly_costs(problem, operation).to_numpy().sum()
        missed_eur[multiple] = running_eur - planned.reserve_eur(sizes(multiple).sum(axis=0)).sum()

    totals = np.array([sizes(multiple).sum(axis=0) for multiple in MULTIPLES])
    cost_eur = PchipInterpolator(*zip(*missed_eur.items(), strict=True))(MULTIPLES)
    cost_eur += [whole.total_eur(each) for each in totals]
    cost_eur += [per_site * (sizes(multiple)[:, 1] > 0).sum() for multiple in MULTIPLES]
    curve = pd.DataFrame(totals, columns=["energy_mwh", "converter_mva"]).assign(net_saving_eur=cost_eur[0] - cost_eur)
    low, high = curve.energy_mwh[_keeping(curve.net_saving_eur.to_numpy())].agg(["min", "max"])
    curve = curve.drop_duplicates(["energy_mwh", "converter_mva"])
    return Firmness(needed, curve, min(low, energy_mwh), max(high, energy_mwh))


def _plate(problem: Operating, operation: Operation, reschedules: bool) -> CopperPlate:
    """What a new schedule would take over is no imbalance."""
    if reschedules and (ahead := operation.day_ahead):
        operation = replace(operation, battery_mva=operation.battery_mva - ahead.battery_mva)
        operation = replace(operation, curtailed_mw=operation.curtailed_mw - ahead.curtailed_mw)
    return copper_plate(problem, operation)


def _keeping(saving_eur: np.ndarray) -> np.ndarray:
    """Which of `MULTIPLES` save nearly as much as the plan, or more."""
    own = saving_eur[np.abs(MULTIPLES - 1).argmin()]
    return saving_eur >= own - (1 - KEPT_SHARE) * abs(own)
