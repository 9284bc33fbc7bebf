"""Planning a study's days on a network with some projects built."""

import logging
from collections.abc import Collection
from dataclasses import replace
from functools import partial

import numpy as np

from ess_pipeline.errors import InputError, some
from ess_pipeline.grid.change import Project, together
from ess_pipeline.grid.filed import Filed
from ess_pipeline.model.costs import lifetime_costs, unit_prices
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.duals import branch_worth, duals_of
from ess_pipeline.planning.plan import Plan, make_plan
from ess_pipeline.planning.project_search import Choice, Search, Tried
from ess_pipeline.planning.schedule import make_schedule, schedule_from
from ess_pipeline.planning.security import cover
from ess_pipeline.planning.year import without_storage
from ess_pipeline.processes import in_parallel, quietly
from ess_pipeline.scenarios.weights import Scenarios
from ess_pipeline.solver.cone_solver import SolverFailure
from ess_pipeline.solver.loop import cold_start, solve
from ess_pipeline.solver.stopping import Goal

log = logging.getLogger(__name__)

#: The search's patience is this many node-hours of planning, within those numbers of choices.
PATIENT_NODE_HOURS, PATIENCE = 100_000, (6, 32)
#: An overload is taken to last this long, for the order in which choices are tried.
OVERLOAD_HOURS = 2


def built(projects: list[Project], choice: Choice) -> list[Project]:
    return [project for project, count in zip(projects, choice, strict=True) for _ in range(count)]


def reinforced(case: Case, filed: Filed, projects: list[Project], dates: list[str], threads: int) -> Case:
    """Those days with the `projects` built. It has a schedule of its own, but its losses count against the case's."""
    if not projects:
        return case
    network = replace(filed.changed(together(each.change for each in projects))[1], projects=projects)
    network, profiles, before = case.profiles.fitted(network), case.profiles.on(dates), case.schedule.on(dates)
    if network.is_laid_out_like(case.network):
        schedule = schedule_from(case.study, network, profiles, (before.state, before.plant_mva), threads)
    else:
        schedule = make_schedule(case.study, network, profiles, threads)
    hours = schedule.hours.assign(losses_mw=before.hours.losses_mw)
    return replace(case, network=network, schedule=replace(schedule, hours=hours))


def project_search(
    case: Case, filed: Filed, projects: list[Project], scenarios: Scenarios, threads: int, safe: Collection[str] = ()
) -> Search:
    """`safe` names the outages that need nothing on the network as it is."""

    def attempt(choices: list[Choice]) -> list[Tried | None]:
        one = partial(try_choice, case, filed, projects, scenarios, list(safe), max(threads // max(len(choices), 1), 1))
        found = list(in_parallel(quietly, [(one, each) for each in choices], threads))
        for choice, tried in zip(choices, found, strict=True):
            outcome = "no plan" if tried is None else f"{tried.total_eur / 1e6:.3f} M EUR"
            broken = ", but limits break" if tried and tried.violation_mw else ""
            broken += f", but {tried.failing_outages} outages fail" if tried and tried.failing_outages else ""
            names = some((each.name for each in built(projects, choice)), 2) or "no project"
            log.info("Tried with %s: %s%s", names, outcome, broken)
        return found

    per_mwh, per_mva, _ = unit_prices(case.study)
    return Search(projects, attempt, patience(case, scenarios), per_mva + OVERLOAD_HOURS * per_mwh)


def patience(case: Case, scenarios: Scenarios) -> int:
    node_hours = len(case.hours(scenarios.days)) * case.network.circuit.nodes
    return int(np.clip(PATIENT_NODE_HOURS // node_hours, *PATIENCE))


def try_choice(
    unchanged: Case,
    filed: Filed,
    projects: list[Project],
    scenarios: Scenarios,
    safe: list[str],
    threads: int,
    choice: Choice,
) -> Tried | None:
    """None if it has no network, or no converged plan."""
    chosen, days = built(projects, choice), scenarios.days
    try:
        case, found = reinforced(unchanged, filed, chosen, list(days.date), threads), None
        if case.study.security.outages:
            # More circuits do not make a safe outage unsafe, but a new route may. The last check has them all.
            skipped = safe if all(each.repeats for each in chosen) else []
            found = cover(case, filed.with_projects(chosen), without_storage(case, days, threads), threads, skipped)
            case = replace(case, held=found.held)
        plan, problem = make_plan(case, scenarios, threads=threads), case.pose(days)[0]
        if plan.status == "not_converged" or (plan.duals is None and not plan.is_operable(case.study)):
            return None
        problem = problem.against(plan.operation.scheduled_mw(problem))
        duals = plan.duals or duals_of(solve(problem, cold_start(problem, plan.operation), Goal.STEP))
    except (InputError, SolverFailure):
        # Projects that are sound alone can cut off load together.
        return None
    costs = lifetime_costs(problem, plan.operation)
    return Tried(
        choice=choice,
        plan=plan,
        total_eur=costs["total_cost_eur"],
        violation_mw=0.0 if plan.violations is None else float(plan.violations.excess_mw.sum()),
        penalty_eur=duals.penalty_eur,
        storage_eur=costs["storage_cost_eur"],
        curtailment_eur=costs["curtailment_cost_eur"],
        lumps_eur=_lumps_eur(case, plan),
        branches=branch_worth(problem, duals),
        failing_outages=found.failing if found else 0,
        remedies=found.remedies if found else [],
    )


def _lumps_eur(case: Case, plan: Plan) -> float:
    """What the sites that serve a limit cost whatever their size."""
    if plan.why is None:
        return 0.0
    sites, (_, per_mva, per_site) = plan.operation.sites, unit_prices(case.study)
    serving = sites[sites.node.isin(plan.why.node[plan.why.limit != ""])]
    return float(per_site * len(serving) + per_mva * serving.least_mva.sum())
