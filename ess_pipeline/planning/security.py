"""What a network's outages need of its batteries, and which of them nothing covers.

Every outage is screened on every day. The stressed days are operated with the batteries so far, the worst first, and
those that fail join the sizing. The result is a floor under each site's sizes, and what it must hold back in each hour.
"""

import logging
from collections.abc import Collection
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ess_pipeline.grid.filed import Filed
from ess_pipeline.grid.outages import list_outages
from ess_pipeline.model.operation import SIZES, site_table
from ess_pipeline.model.problem import Held
from ess_pipeline.planning.case import Case, as_days
from ess_pipeline.planning.choices import caps_at, fixed_sites
from ess_pipeline.planning.cover import Cover
from ess_pipeline.planning.covering import ORDINARY, Covering, Joining
from ess_pipeline.planning.needed import worst_dates
from ess_pipeline.planning.plan import make_plan
from ess_pipeline.planning.proven import Proven, proven_plan
from ess_pipeline.planning.riding import ride
from ess_pipeline.planning.studied import COLUMNS, Studied, outage_row, study_outage
from ess_pipeline.planning.year import Checked
from ess_pipeline.processes import in_parallel, quietly, with_progress
from ess_pipeline.scenarios.weights import Scenarios

log = logging.getLogger(__name__)

#: So many outages join in a round.
OUTAGES_PER_ROUND, MOST_ROUNDS = 4, 30
#: So many of the ordinary days that are worst without storage share the sizes.
ORDINARY_DAYS = 3


def with_outages(
    case: Case, filed: Filed, scenarios: Scenarios, without: Checked, threads: int, plain: Proven | None = None
) -> Proven:
    """The plan that also covers the outages. `plain` is that without them, which stands if they need no battery."""
    found = cover(case, filed, without, threads)
    if plain and not found.held:
        return replace(plain, without=without, cover=found)
    case = replace(case, held=found.held)
    return replace(proven_plan(case, make_plan(case, scenarios, threads=threads), without, threads), cover=found)


def cover(case: Case, filed: Filed, ordinary: Checked, threads: int = 1, safe: Collection[str] = ()) -> Cover:
    """On the days of `ordinary`, which is their operation without storage. Outages named as `safe` are left out."""
    outages = [each for each in list_outages(filed) if each.name not in safe]
    log.info("Screening %d outages on %d days", len(outages), len(ordinary.days))
    each_one = in_parallel(partial(study_outage, case, filed, ordinary), [(each,) for each in outages], threads)
    studied = with_progress(each_one, len(outages), "Screening")
    stressed = [each for each in studied if each.network]
    log.info("Outages that plants, taps and switches alone may not carry: %d", len(stressed))
    covering, none = Covering(case), site_table()
    _ride(stressed, none, threads, every_day=False)
    _ride([each for each in stressed if not each.fails], none, threads)
    needy = [each for each in stressed if each.fails]
    unaided = [each for each in studied if each.fails or each.blackouts or each.fault]
    if case.study.storage.fixed is not None:
        sites = fixed_sites(case.study, case.network)[0]
        _forget(needy)
    else:
        sites = _sized(covering, needy, ordinary, threads) if len(covering.candidates) else none
    _ride(needy, sites, threads)
    binding = covering.binding
    return Cover(
        table=pd.DataFrame([outage_row(filed, each, ordinary, binding) for each in studied], columns=COLUMNS),
        changes=[each.change for each in studied],
        leaves_a_grid=[each.screened is not None for each in studied],
        held=_held(case, needy, sites),
        binding=binding,
        remedies=[each.remedies for each in unaided],
        unaided=len(unaided),
    )


def _sized(covering: Covering, stressed: list[Studied], ordinary: Checked, threads: int) -> pd.DataFrame:
    if len(sites := covering.least):
        _forget(stressed)
    waiting = stressed
    for _ in range(MOST_ROUNDS):
        # Batteries mostly grow, so the outages that have held are tried again only once the others do.
        for outages, every_day in ((waiting, False), (stressed, False), (stressed, True)):
            _ride([each for each in outages if not each.is_given_up], sites, threads, every_day)
            if waiting := [each for each in stressed if each.waiting]:
                break
        else:
            break
        waiting.sort(key=lambda each: -each.screened.stressed.excess_mw.max() if each.screened else 0)
        has_grown = _join(covering, waiting[:OUTAGES_PER_ROUND], ordinary, threads)
        if covering.leave([each.outage.name for each in stressed if each.is_given_up]) or has_grown:
            sites = covering.least
            log.info("The outages need %.3g MWh and %.3g MVA", sites.energy_mwh.sum(), sites.converter_mva.sum())
            _forget(stressed)
    return sites


def _forget(outages: list[Studied]) -> None:
    """Once the batteries have changed."""
    for each in outages:
        each.ridden = None


def _join(covering: Covering, outages: list[Studied], ordinary: Checked, threads: int) -> bool:
    """The worst waiting day of each joins, unless it is hopeless. Returns whether any did."""
    jobs = [(covering.alone, each.network, each.waiting[:1]) for each in outages]
    joining = []
    for each, sites in zip(outages, list(in_parallel(quietly, jobs, threads)), strict=True):
        if sites is None:
            each.hopeless += each.waiting[:1]
        else:
            joining.append((each, Joining(each.outage.name, each.network, each.waiting[:1], sites)))
    hard = worst_dates(ordinary.violations)[:ORDINARY_DAYS] if joining and not covering.groups else []
    if hard and (sites := quietly(covering.alone, None, hard)) is not None:
        covering.join([Joining(ORDINARY, None, hard, sites)])
    if joining and covering.join([days for _, days in joining]):
        accepted = [True] * len(joining)
    else:
        accepted = [len(joining) > 1 and covering.join([days]) for _, days in joining]
    for (each, days), has_joined in zip(joining, accepted, strict=True):
        (each.joined if has_joined else each.hopeless).extend(days.dates)
    return any(accepted)


def _ride(outages: list[Studied], sites: pd.DataFrame, threads: int, every_day: bool = True) -> None:
    """Each one's stressed days, or the hardest of them, unless that is known already."""
    wanted = [(each, each.dates if every_day else each.hardest) for each in outages]
    wanted = [
        (each, dates) for each, dates in wanted if not set(dates) <= set(each.ridden.dates if each.ridden else ())
    ]
    if wanted and every_day:
        log.info("Operating the stressed days of the outages: %d", sum(len(dates) for _, dates in wanted))
    jobs = [(each.network, each.screened, dates, sites) for each, dates in wanted]
    for (each, _), ridden in zip(wanted, in_parallel(ride, jobs, threads), strict=True):
        each.take(ridden)


def _held(case: Case, stressed: list[Studied], sites: pd.DataFrame) -> Held | None:
    if sites.empty or not stressed:
        return None
    held = np.zeros((2, len(case.profiles.hours), len(sites)))
    for ridden in (each.ridden for each in stressed if each.ridden):
        rows = case.rows(as_days(ridden.dates))
        held[:, rows] = np.maximum(held[:, rows], [ridden.energy_mwh, ridden.room_mwh])
    power_mw = np.max([each.ridden.power_mw for each in stressed if each.ridden], axis=0)
    if case.study.storage.fixed is None:
        # One outage may need a battery full in the hour in which another needs room in it.
        both_mwh = np.minimum(held.sum(axis=0).max(axis=0), caps_at(case.study, case.network, sites.node)[:, 0])
        sites = sites.assign(energy_mwh=np.maximum(sites.energy_mwh, both_mwh))
    return Held(sites[["node", *SIZES]].assign(power_mw=power_mw), *held)
