"""How firm the size is: the part that the limits need, and what more or less of the rest would save.

The curve is the copper plate's, over the whole timeline. The earning days are operated in AC at a few sizes, and what
the copper plate misses there is added to it.
"""

import logging
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator

from ess_pipeline.analysis.needed import NO_REST, needed_part
from ess_pipeline.model.costs import net_eur
from ess_pipeline.model.operation import SIZES, Operation, faded
from ess_pipeline.model.problem import Reservation, take
from ess_pipeline.model.sizes import CAPS, SizeBounds
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.credit import plates
from ess_pipeline.planning.dispatch import dispatch
from ess_pipeline.planning.earnings import earning_days, earning_years
from ess_pipeline.planning.money import size_prices
from ess_pipeline.planning.operation import running_eur
from ess_pipeline.planning.timeline import Timeline
from ess_pipeline.planning.verified import Plan
from ess_pipeline.processes import in_parallel
from ess_pipeline.solver.batches import operate
from ess_pipeline.solver.stopping import Goal

log = logging.getLogger(__name__)

#: The range of sizes keeps this share of the plan's net saving.
KEPT_SHARE = 0.95
#: Multiples of the part that no limit needs: 0 is the needed part alone, and 1 the plan.
MULTIPLES_IN_AC = (0.0, 0.7, 1.0, 1.7)
#: The copper plate knows only reserve, so with curtailment or redispatch more of the curve must come from AC.
MULTIPLES_IF_RESCHEDULED = (0.0, 0.4, 0.7, 1.0, 1.3, 1.7)
MULTIPLES = np.linspace(0, 1.7, 171)
#: Sizes that only just keep the limits would take many more, for next to the same cost.
MOST_SOLVES = 5


@dataclass(frozen=True)
class Sensitivity:
    #: See `needed_part`.
    needed: pd.DataFrame
    #: `energy_mwh`, `converter_mva` and `net_saving_eur` against the needed part. No rows if that is the whole plan.
    curve: pd.DataFrame
    energy_low_mwh: float
    energy_high_mwh: float


def size_sensitivity(timeline: Timeline, bounds: SizeBounds, plan: Plan) -> Sensitivity:
    """Of a plan with one stage, on its own timeline."""
    assert plan.last.operated
    sites, operated, prices = plan.last.sites, plan.last.operated.last, size_prices(timeline.stages)
    needed, own, year = needed_part(timeline, plan), sites[SIZES].to_numpy(), operated.year
    least, energy_mwh, days = needed[SIZES].to_numpy(), sites.energy_mwh.sum(), earning_days(timeline, year)
    if days.empty or prices.sites_eur((own - least)[None]).sum() <= NO_REST * prices.sites_eur(own[None]).sum():
        return Sensitivity(needed, pd.DataFrame(), energy_mwh, energy_mwh)
    log.info("Operating the planned days with smaller and larger batteries")
    caps, rows = np.maximum(bounds.candidates.loc[sites.bus, CAPS].to_numpy(), own), year.case.rows(days)

    def sizes(multiple: float) -> np.ndarray:
        return np.minimum(least + multiple * (own - least), caps)

    is_rescheduled = _is_rescheduled(year.case)
    in_ac = MULTIPLES_IF_RESCHEDULED if is_rescheduled else MULTIPLES_IN_AC
    start = take(year.without.operation if is_rescheduled else operated.intact.operation, rows)
    kept = operated.reservation and take(operated.reservation, rows)
    tried = (sites.assign(**dict(zip(SIZES, sizes(each).T, strict=True))) for each in in_ac)
    (typical,) = earning_years(timeline, 0)
    jobs = [(year.case, days, start, faded([each], timeline.left(0, typical)), kept) for each in tried]
    missed_eur = np.array(list(in_parallel(_running_eur, jobs, timeline.threads)))
    totals = np.array([sizes(each).sum(axis=0) for each in MULTIPLES])
    cost_eur = np.array([prices.total_eur(sizes(each)[None]) for each in MULTIPLES])
    if year.case.pays_reserve and not timeline.study.in_markets:
        both = plates(timeline, 0)
        missed_eur -= both.planned.reserve_eur(np.array([sizes(each).sum(axis=0) for each in in_ac]))
        cost_eur += both.whole.reserve_eur(totals)
    cost_eur += PchipInterpolator(in_ac, missed_eur)(MULTIPLES)
    curve = pd.DataFrame(totals, columns=SIZES).assign(net_saving_eur=cost_eur[0] - cost_eur)
    saving_eur = curve.net_saving_eur[np.abs(MULTIPLES - 1).argmin()]
    low, high = curve.energy_mwh[curve.net_saving_eur >= saving_eur - (1 - KEPT_SHARE) * abs(saving_eur)].agg(
        ["min", "max"]
    )
    return Sensitivity(needed, curve.drop_duplicates(SIZES), min(low, energy_mwh), max(high, energy_mwh))


def _is_rescheduled(case: Case) -> bool:
    """Whether its own schedule follows the sizes. If not, that has only what the needed part does, or the trades."""
    return (case.study.costs.curtailment_eur_per_mwh is not None or case.pays_relief) and not case.study.in_markets


def _running_eur(
    case: Case, days: pd.DataFrame, start: Operation, sites: pd.DataFrame, kept: Reservation | None
) -> float:
    is_built = (sites.converter_mva > 0).to_numpy()
    kept = kept and replace(kept, energy_mwh=kept.energy_mwh[:, is_built], headroom_mwh=kept.headroom_mwh[:, is_built])
    problem, start = case.problem(days), start.with_sites(sites[is_built])
    if _is_rescheduled(case) or not case.always_earns:
        return net_eur(running_eur(problem, dispatch(case, days, start, reservation=kept).operation))
    problem = problem if case.study.in_markets else problem.against(start.scheduled_mw(problem))
    steered = replace(problem, prices=problem.prices if case.pays_reserve else problem.prices.without_reserve())
    solved = operate(replace(steered, reservation=kept), start, goal=Goal.ROUGH, most_solves=MOST_SOLVES)
    return net_eur(running_eur(problem, solved.operation))
