"""The ways in which a stage can have no plan, each with its reason."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ess_pipeline.errors import some
from ess_pipeline.model.operation import faded, site_table
from ess_pipeline.model.plant_limits import OUTPUT_KINDS
from ess_pipeline.model.problem import take
from ess_pipeline.model.sizes import SizeBounds
from ess_pipeline.model.surplus import surplus_mw, whole_period_mwh
from ess_pipeline.planning.case import Case, as_days
from ess_pipeline.planning.diagnosis import diagnose, sentence
from ess_pipeline.planning.dispatch import has_choice
from ess_pipeline.planning.sizing import Sizer
from ess_pipeline.planning.timeline import INTACT, Timeline
from ess_pipeline.planning.verified import INFEASIBLE, NOT_CONVERGED, Plan, StagePlan
from ess_pipeline.planning.violations import RESERVATION, UNSOLVED, broken_limits, dated
from ess_pipeline.solver.batches import operate


def no_schedule(timeline: Timeline, bounds: SizeBounds) -> Plan | None:
    """No plan can mend a schedule in which the plants cannot meet the forecast, nor take a surplus day after day."""
    days, last = timeline.scenarios.days, len(timeline.stages) - 1
    case = timeline.year(last, timeline.stages[last].years[-1]).case
    problem, scheduled = case.pose(days)
    schedule = case.schedule.on(list(days.date))
    broken = schedule.violations
    broken = broken[broken.kind.isin(OUTPUT_KINDS) & broken.date.isin(days.date[days.role == "typical"])]
    left_mwh, status, diagnosis = whole_period_mwh(problem, surplus_mw(problem, scheduled)), INFEASIBLE, []
    if len(open_dates := schedule.steps.date[~schedule.steps.converged]):
        status, reason = NOT_CONVERGED, f"The day-ahead schedule did not converge on {open_dates.iloc[0]}."
    elif len(broken) and not case.network.plants.stiff.all():
        diagnosis = diagnose(broken, case.network, case.study.limits)
        reason = f"There is no day-ahead schedule: {sentence(diagnosis, hours=True)}."
    elif short := _underfed(case):
        reason = short
    elif left_mwh.max() > 0 and bounds.given is None and len(bounds.candidates):
        reason = _overfed(case, list(case.steps(days).date[left_mwh > 0].unique()), left_mwh.max())
    else:
        return None
    own = zip(timeline.stages, timeline.projects, strict=True)
    return Plan(
        [StagePlan(*each, site_table(), None, status, reason, diagnosis) for each in own], timeline.scenarios, scheduled
    )


def unsized(sizer: Sizer, stage: int, plan: StagePlan) -> StagePlan:
    """Its planned days break a limit whatever is built."""
    sized, most = sizer.infeasible[stage], sizer.timeline.study.storage.max_sites
    found = sized.violations.query(f"stage == {stage} and outage == {INTACT}")
    periods = [
        each for each in sized.periods if each.condition.outage == INTACT and each.condition.year in set(found.year)
    ]
    means = (
        "Whatever storage is built at the candidates"
        if most is None
        else f"With the best {most} sites that the search found"
    )
    means = means if len(sizer.bounds.candidates) else "Without storage"
    return _infeasible(plan, periods[-1].case, means, found, sizer.levelled(periods))


def judged_as_given(timeline: Timeline, stage: int, plan: StagePlan) -> StagePlan:
    """With sizes that are given, or none, it has no plan if a planned day fails."""
    assert plan.operated
    found = plan.operated.failures
    found = found[(found.outage == INTACT) & found.date.isin(timeline.scenarios.days.date)]
    if len(unsolved := found.date[found.kind == UNSOLVED]):
        return replace(plan, status=NOT_CONVERGED, reason=f"The operation of {unsolved.iloc[0]} did not converge.")
    if (found := found[found.kind != RESERVATION]).empty:
        return plan
    year = timeline.year(stage, number := found.groupby("year").excess_mw.max().idxmax())
    sites = faded([plan.sites], timeline.left(stage, number)[:1])
    problem = replace(year.case.problem(days := as_days(sorted(found.date.unique()))), least_widening=True)
    start = replace(take(year.without.operation, problem.moment), day_ahead=None).with_sites(sites)
    if has_choice(problem, start):
        start = operate(problem, start, timeline.threads).operation
    means = "With the given batteries" if len(plan.sites) else "Without storage"
    return _infeasible(plan, year.case, means, found, dated(broken_limits(problem, start), year.case.steps(days)))


def _infeasible(plan: StagePlan, case: Case, means: str, found: pd.DataFrame, levelled: pd.DataFrame) -> StagePlan:
    diagnosis = diagnose(found, case.network, case.study.limits, levelled)
    return replace(plan, status=INFEASIBLE, reason=f"{means}, {sentence(diagnosis, hours=True)}.", diagnosis=diagnosis)


def _underfed(case: Case) -> str:
    """Why, if all the plants together cannot give the mean demand. Else empty."""
    plants = case.network.plants
    most_mw = plants.max_p_mw.fillna(np.inf).sum()
    if np.isinf(most_mw) or (mean_mw := -case.profiles.nodal_mva(case.network).real.sum(axis=1).mean()) <= most_mw:
        return ""
    return (
        f"The net demand is {mean_mw:.4g} MW on average, but the max_p_mw of {some(plants.label)} is {most_mw:.4g} MW "
        "in all, and storage makes no energy. If the network's file has a placeholder there, raise it under `plants`."
    )


def _overfed(case: Case, dates: list[str], most_mwh: float) -> str:
    reason = (
        f"The plants' lowest output exceeds the whole day's demand on {some(dates)}, by up to {round(most_mwh, 2):,g} "
        f"MWh, and storage cannot take that day after day. Lower the plants' min_p_mw by over "
        f"{round(most_mwh / 23, 3):,g} MW in all"
    )
    may_curtail = case.study.costs.curtailment_eur_per_mwh is not None
    return reason + ("." if may_curtail else ", or allow curtailment with costs.curtailment_eur_per_mwh.")
