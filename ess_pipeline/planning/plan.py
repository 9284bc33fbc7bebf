"""The one loop: size on the earning days and the worst events, operate the timeline, and repeat with what failed."""

import logging
import time
from copy import deepcopy
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ess_pipeline.grid.linearisation import Linearisation
from ess_pipeline.model.operation import Operation, placed_on, site_table
from ess_pipeline.model.sizes import SizeBounds
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.checkpoints import Checkpoints
from ess_pipeline.planning.choices import study_bounds
from ess_pipeline.planning.earnings import fits
from ess_pipeline.planning.events import Events
from ess_pipeline.planning.money import price_eur
from ess_pipeline.planning.no_plan import judged_as_given, no_schedule, unsized
from ess_pipeline.planning.operation import OperatedStage, as_modelled, operate_stages, values_ahead
from ess_pipeline.planning.periods import Sized
from ess_pipeline.planning.room import may_lack_room, readiness_of, with_room
from ess_pipeline.planning.sizing import Sizer
from ess_pipeline.planning.suspects import Suspects
from ess_pipeline.planning.timeline import INTACT, Timeline, timeline_of
from ess_pipeline.planning.verified import NOT_CONVERGED, OPTIMAL, Plan, StagePlan
from ess_pipeline.planning.violations import together
from ess_pipeline.planning.why import price_fall, what_sets_sizes
from ess_pipeline.scenarios.weights import Scenarios

log = logging.getLogger(__name__)

#: A timeline of up to so many nodes times steps is operated at once, without trying its worst days first.
QUICK_NODE_STEPS = 50_000
#: Corrected sizes are operated only if they differ by over this share of their price.
OTHER_SIZES = 0.04


def make_plan(
    case: Case,
    scenarios: Scenarios,
    points: list[Linearisation] | None = None,
    start: Operation | None = None,
    threads: int = 1,
    checkpoints: Checkpoints | None = None,
) -> Plan:
    """Site and size the batteries of the case's study, or check those of `storage.fixed`, on its network as it is.

    `points` is the linearisation of the planned days' schedule. The search begins at the sites of `start`, an earlier
    plan's operation.
    """
    timeline = timeline_of(case, scenarios, threads, checkpoints)
    return plan_timeline(timeline, study_bounds(case.study, case.network), points, start)


def plan_timeline(
    timeline: Timeline, bounds: SizeBounds, points: list[Linearisation] | None = None, start: Operation | None = None
) -> Plan:
    began = time.perf_counter()
    timeline.screen_years()
    if refused := no_schedule(timeline, bounds):
        plan = refused
    elif bounds.given is not None or (bounds.candidates.empty and timeline.study.method == "ac"):
        plan = check_timeline(timeline, bounds)
    else:
        plan = _loop(Sizer(timeline, bounds, points, start.sites if start else None))
    return replace(plan, seconds=time.perf_counter() - began)


def _loop(sizer: Sizer) -> Plan:
    timeline, events, plans, rounds = sizer.timeline, sizer.events, list[tuple[Plan, Sized]](), []
    #: Sizes that held, and whose price is being corrected.
    holding: Sized | None = None
    tries_first = fits(timeline) and _node_steps(timeline) > QUICK_NODE_STEPS
    # The earning years alone tell whether the sizes must be corrected, which saves operating the others in vain.
    corrects_first = 2 * len(sizer.earning) < _operated_years(timeline)
    before, after = (sizer.credit, None) if corrects_first else (None, sizer.credit)
    uncorrected: Sized | None = None
    suspects = Suspects(events)
    for sized in sizer.sizings():
        if not sized.converged or (holding and _are_alike(sizer, sized, holding)):
            break
        if tries_first and events.add(failures := suspects.failing(sized.sites)):
            rounds.append(_round(sizer, sized, failures, "the hardest"))
            continue
        if before and before.correct(sized, partial(_values_ahead, sizer, sized)):
            uncorrected = sized
            continue
        plans.append((plan := _operated(sizer, sized), sized))
        if plan.last.operated:
            rounds.append(_round(sizer, sized, plan.failures, "all"))
        holding = None if events.add(plan.failures) else sized
        if holding and not (after and after.correct(sized, plan.values_in)):
            break
    if uncorrected and not plans:
        # The correction did not converge, which must not cost the plan.
        plans.append((_operated(sizer, uncorrected), uncorrected))
    best = _without_foresight(sizer, *_best(plans)) if plans else _not_converged(sizer, sized)
    return replace(best, rounds=rounds if timeline.is_chain else [], history=pd.DataFrame(sizer.history))


def _best(plans: list[tuple[Plan, Sized]]) -> tuple[Plan, Sized]:
    """One that fails, and was sized for days that have since been given up, is too large for what it does."""
    current = (each for each in plans if each[0].rank.holds or len(each[0].unmended) == len(plans[-1][0].unmended))
    return min(current, key=lambda each: each[0].rank)


def _without_foresight(sizer: Sizer, plan: Plan, sized: Sized) -> Plan:
    """The plan, or a larger one where its batteries could not keep both the energy and the headroom that are needed."""
    timeline = sizer.timeline
    if not fits(timeline) or plan.status != OPTIMAL:
        return plan
    stages = [
        replace(each, ready=readiness_of(timeline, plan, at)) if may_lack_room(timeline, plan, at) else each
        for at, each in enumerate(plan.stages)
    ]
    if (sites := with_room(timeline, plan := replace(plan, stages=stages), sizer.bounds)) is None:
        return plan
    more_mwh = sites[-1].energy_mwh.sum() - plan.last.sites.energy_mwh.sum()
    log.info("Without foresight, the batteries need %.3g MWh more", more_mwh)
    larger = _operated(sizer, replace(sized, sites=sites))
    stages = [replace(new, ready=old.ready) for new, old in zip(larger.stages, stages, strict=True)]
    return replace(larger, stages=stages, gap_eur=None, mwh_for_rules=more_mwh)


def _operated(sizer: Sizer, sized: Sized) -> Plan:
    timeline, hopeless = sizer.timeline, sizer.events.hopeless_dates()
    is_unchecked = timeline.study.method == "linear" and not timeline.is_chain
    skipped = [0] if is_unchecked else sizer.infeasible
    checked = [stage for stage in range(len(sized.sites)) if stage not in skipped]
    operated = operate_stages(timeline, sized.sites, checked, hopeless, sizer.starts(sized))
    if is_unchecked and not sizer.infeasible:
        operated = {0: as_modelled(timeline, sized.operation(sized.periods[0]))}
    stages = _stage_plans(timeline, sized.sites, operated)
    for stage in sizer.infeasible:
        stages[stage] = unsized(sizer, stage, stages[stage])
    last, scenarios = stages[-1].operated, _with_events(timeline, sizer.events)
    operation = last.last.intact.operation if last else sizer.infeasible[len(stages) - 1].periods[-1].start
    if timeline.study.method == "linear" and last:
        operation, days = sized.operation(sized.periods[0]), sized.periods[0].days
        scenarios = replace(scenarios, days=scenarios.days.set_index("date").loc[days.date].reset_index())
    gap_eur = sized.solution.gap_eur if sized.solution and not sizer.is_estimated else None
    plan = Plan(
        stages,
        scenarios,
        operation,
        is_fitted=fits(timeline),
        events=deepcopy(sizer.events.events),
        hopeless=deepcopy(sizer.events.hopeless),
        spells=dict(sizer.events.spells),
        unmended=together(sizer.events.no_stress, *sizer.events.unmended),
        gap_eur=gap_eur,
    )
    return replace(plan, why=what_sets_sizes(sized), price_fall=price_fall(sized)) if last else plan


def check_timeline(timeline: Timeline, bounds: SizeBounds) -> Plan:
    """With the batteries that are given, or none."""
    timeline.screen_years()
    given = site_table() if bounds.given is None else bounds.given
    sites = [placed_on(timeline.network(stage), given) for stage in range(len(timeline.stages))]
    stages = _stage_plans(timeline, sites, operate_stages(timeline, sites, list(range(len(sites))), {}, {}))
    stages = [judged_as_given(timeline, at, each) for at, each in enumerate(stages)]
    assert stages[-1].operated
    return Plan(
        stages, timeline.scenarios, stages[-1].operated.last.intact.operation, bounds.given is not None, fits(timeline)
    )


def _stage_plans(timeline: Timeline, sites: list[pd.DataFrame], operated: dict[int, OperatedStage]) -> list[StagePlan]:
    return [
        StagePlan(stage, timeline.projects[at], sites[at], operated.get(at)) for at, stage in enumerate(timeline.stages)
    ]


def _with_events(timeline: Timeline, events: Events) -> Scenarios:
    """Without the days that were given up, and with the intact network's worst day of each event."""
    scenarios, stress = timeline.scenarios, events.stress.query(f"outage == {INTACT}")
    given_up = [date for key, dates in events.hopeless.items() if key.outage == INTACT for date in dates]
    joined = {date for key, own in events.events.items() if key.outage == INTACT for each in own for date in each.dates}
    if timeline.study.method == "ac":
        joined &= set(stress.date)
    joined -= {*given_up, *scenarios.days.date}
    if dropped := list(scenarios.days.query("role != 'typical' and date in @given_up").date):
        scenarios = scenarios.without_days(dropped)
    return scenarios.with_days(sorted(joined), "failing") if joined else scenarios


def _not_converged(sizer: Sizer, sized: Sized) -> Plan:
    timeline = sizer.timeline
    reason = f"The plan had not settled after {len(sizer.history)} solves, so its figures are no answer."
    own = zip(timeline.stages, timeline.projects, sized.sites, strict=True)
    return Plan(
        [StagePlan(*each, None, NOT_CONVERGED, reason) for each in own], timeline.scenarios, sized.periods[-1].start
    )


def _values_ahead(sizer: Sizer, sized: Sized, stage: int, year: int) -> np.ndarray:
    return values_ahead(sizer.timeline, sized.sites, stage, year, sizer.events.hopeless_dates(), sizer.starts(sized))


def _operated_years(timeline: Timeline) -> int:
    return sum(len(timeline.operated_years(stage)) for stage in range(len(timeline.stages)))


def _node_steps(timeline: Timeline) -> int:
    return _operated_years(timeline) * len(timeline.case.profiles.steps) * timeline.case.network.circuit.nodes


def _are_alike(sizer: Sizer, one: Sized, other: Sized) -> bool:
    one_eur, other_eur = (each.totals * sizer.prices.per_size for each in (one, other))
    return bool(np.abs(one_eur - other_eur).sum() <= OTHER_SIZES * other_eur.sum())


def _round(sizer: Sizer, sized: Sized, failures: pd.DataFrame, which: str) -> dict[str, float]:
    """It counts the days on which a limit breaks, intact or after any outage. No sizing mends lost load."""
    timeline, sites, failures = sizer.timeline, sized.sites[-1], failures[failures.step >= 0]
    failing = failures.date.nunique()
    if timeline.is_chain:
        log.info("Year check: %d of %s days fail", failing, which)
        log.debug(
            "They fail by %s",
            failures.groupby(["year", "outage", "kind"]).date.agg(["nunique", "first"]).to_dict("index"),
        )
    rents = (
        stage.battery_rent * price_eur(timeline.study, own)
        for stage, own in zip(timeline.stages, sized.sites, strict=True)
    )
    return {
        "days": sum(each.problem.days for each in sized.periods),
        "failing_days": failing,
        "energy_mwh": sites.energy_mwh.sum(),
        "converter_mva": sites.converter_mva.sum(),
        "storage_cost_eur": sum(rents),
    }
