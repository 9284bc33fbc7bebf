"""What each rule of `workflow/stages.smk` calls: it reads the rule's inputs, and returns what to keep.

Each imports inside its body, so that a job loads only the libraries that it uses.
"""

from __future__ import annotations

import shutil
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ess_pipeline.files import replacing
from ess_pipeline.jobs import store
from ess_pipeline.jobs.folders import FILES
from ess_pipeline.study import Study

if TYPE_CHECKING:
    from ess_pipeline.forecast.tables import Forecasts
    from ess_pipeline.planning.case import Case
    from ess_pipeline.planning.proven import Proven
    from ess_pipeline.planning.reinforce import Reinforced


@dataclass(frozen=True)
class Task:
    study: Study
    folder: Path
    needs: dict[str, str]
    threads: int
    _read: dict[str, Any] = field(default_factory=dict)

    def read(self, stage: str) -> Any:
        """The result of one of the rule's inputs, or None if this study does not have it."""
        if stage in self.needs and stage not in self._read:
            self._read[stage] = store.load(Path(self.needs[stage]))
        return self._read.get(stage)

    def forecasts(self) -> Forecasts:
        from ess_pipeline.forecast.tables import combine

        return combine(self.read("measurements"), [self.read("demand"), self.read("pv")], self.study.site.timezone)

    def case(self, build_year: int | None = None) -> Case:
        """On the network as it is. With a horizon, in the last year of that stage, or else of the study."""
        from ess_pipeline.planning.case import Case

        label = "" if build_year is None else f" {build_year}"
        network, profiles, schedule = (self.read(name + label) for name in ("network", "profiles", "schedule"))
        study = self.study.at_its_end if build_year is None else self.study.each_stage[build_year]
        return Case(study, network, profiles["profiles"], schedule)

    def storage_only(self) -> Proven:
        from ess_pipeline.planning.proven import Proven

        case, (plan, secured) = self.case(), self.read("year") or (self.read("optimise"), None)
        return Proven(case.network, case.schedule, plan, self.read("year_without_storage"), secured)

    def reinforced(self) -> Reinforced | None:
        """With the outages, if the study has any."""
        return (self.read("secure") or self.read("reinforce")) if self.study.reinforces else None

    def unsecured(self) -> Proven:
        """The plan without regard to outages."""
        return self.read("reinforce").best if self.study.reinforces else self.storage_only()

    def answer(self) -> tuple[Case, Proven]:
        """The study's plan, and the case on that plan's network."""
        if staged := self.read("horizon"):
            proven = staged.plan[-1].proven
        else:
            proven = found.best if (found := self.reinforced()) else self.read("secure") or self.storage_only()
        return proven.on(self.case()), proven


def measurements(task: Task) -> Any:
    from ess_pipeline.measurements.prepare import prepare

    def followed(columns: list[str]) -> list[str]:
        from ess_pipeline.grid.build import followed_generation

        return followed_generation(task.study, columns)

    return prepare(task.study.data, task.study.site, followed)


def pv(task: Task) -> Any:
    from ess_pipeline.forecast.pv import model_pv

    return model_pv(task.read("measurements"), task.study.site, task.study.pv, task.study.forecasts.error_percent)


def demand(task: Task) -> Any:
    from ess_pipeline.forecast.demand import forecast_demand

    return forecast_demand(task.read("measurements"), task.study.site.timezone, task.study.forecasts.error_percent)


def network(task: Task) -> Any:
    import pandapower as pp

    from ess_pipeline.grid.build import build_network

    net, model = build_network(task.study)
    with replacing(task.folder / "network.json") as scratch:
        pp.to_json(net, str(scratch))
    return model


def choices(task: Task) -> None:
    from ess_pipeline.planning.choices import check_choices

    check_choices(task.study, task.read("network"))


def projects(task: Task) -> Any:
    from ess_pipeline.grid.filed import read_filed
    from ess_pipeline.planning.projects import catalogue

    return catalogue(read_filed(task.study))


def outages(task: Task) -> None:
    from ess_pipeline.grid.filed import read_filed
    from ess_pipeline.grid.outages import list_outages

    list_outages(read_filed(task.study))


def profiles(task: Task) -> Any:
    from ess_pipeline.grid.profiles import match_profiles

    forecasts = task.forecasts()
    matched = match_profiles(task.read("network"), forecasts)
    return {"profiles": matched, "quality": forecasts.quality, "notes": forecasts.notes}


def scenarios(task: Task) -> Any:
    from ess_pipeline.grid.uncontrolled import hourly_stress
    from ess_pipeline.scenarios.selection import select_scenarios

    return select_scenarios(hourly_stress(task.read("network"), task.read("profiles")["profiles"]), task.study)


def schedule(task: Task) -> Any:
    from ess_pipeline.planning.schedule import make_schedule

    days, chosen = task.read("profiles")["profiles"], task.read("scenarios")
    days = days.on(list(chosen.days.date)) if chosen else days
    return make_schedule(task.study, task.read("network"), days, task.threads)


def linearise(task: Task) -> Any:
    from ess_pipeline.grid.linearisation import linearise

    return linearise(task.read("network"), task.read("schedule").on(list(task.read("scenarios").days.date)).state)


def optimise(task: Task) -> Any:
    from ess_pipeline.planning.plan import make_plan

    return make_plan(task.case(), task.read("scenarios"), task.read("linearise"), threads=task.threads)


def year_without_storage(task: Task) -> Any:
    from ess_pipeline.planning.year import without_storage

    case = task.case()
    return without_storage(case, case.every_day(), task.threads)


def year(task: Task) -> Any:
    from ess_pipeline.planning.proven import through_the_year

    return through_the_year(task.case(), task.read("optimise"), task.read("year_without_storage"), task.threads)


def reinforce(task: Task) -> Any:
    from ess_pipeline.grid.filed import read_filed
    from ess_pipeline.planning.reinforce import reinforce

    case, catalogue = task.case().changed(security={"outages": ()}), task.read("projects")
    return reinforce(case, read_filed(case.study), catalogue, task.read("scenarios"), task.storage_only(), task.threads)


def secure(task: Task) -> Any:
    from ess_pipeline.grid.filed import read_filed
    from ess_pipeline.planning.reinforce import reinforce
    from ess_pipeline.planning.security import with_outages
    from ess_pipeline.planning.year import without_storage

    case, filed, plain, scenarios = task.case(), read_filed(task.study), task.storage_only(), task.read("scenarios")
    without = plain.without or without_storage(case, scenarios.days, task.threads)
    found = with_outages(case, filed, plain.plan.scenarios, without, task.threads, plain)
    return (
        reinforce(case, filed, task.read("projects"), scenarios, found, task.threads)
        if task.study.reinforces
        else found
    )


def horizon(task: Task) -> Any:
    from ess_pipeline.grid.filed import read_filed
    from ess_pipeline.horizon.stage import Stage
    from ess_pipeline.horizon.staging import plan_stages
    from ess_pipeline.horizon.years import Years
    from ess_pipeline.planning.year import without_storage

    growing, catalogue, stages = Years(task.study, read_filed(task.study), task.forecasts()), task.read("projects"), []
    for years in task.study.stages:
        case, scenarios = task.case(years[0]), task.read(f"scenarios {years[0]}")
        without = task.read(f"year_without_storage {years[0]}") or without_storage(case, scenarios.days, task.threads)
        stages.append(
            Stage(years, growing, case, scenarios, without, catalogue.projects if catalogue else [], task.threads)
        )
    return plan_stages(stages, catalogue)


def without_storage(task: Task) -> Any:
    from ess_pipeline.planning.alternatives import compare_without_storage
    from ess_pipeline.planning.plan import on_days

    case, whole_year = task.case(), task.read("year_without_storage")
    days = (task.answer()[1].plan.scenarios if whole_year or task.study.stages else task.read("scenarios")).days
    start = whole_year and on_days(case, whole_year.operation, whole_year.days, days)
    return compare_without_storage(case, days, start, task.threads)


def firmness(task: Task) -> Any:
    from ess_pipeline.planning.firmness import firmness

    case, proven = task.answer()
    if proven.plan.status != "optimal" or task.study.method != "ac" or task.study.storage.fixed is not None:
        return None
    without = proven.without or task.read("without_storage")
    return firmness(case, proven.plan, without, proven.secured, task.threads)


def apart(task: Task) -> Any:
    from ess_pipeline.planning.apart import compare_apart

    case, proven = task.answer()
    if proven.plan.status != "optimal":
        return None
    return compare_apart(case.in_ac(), proven.plan.scenarios, proven.without if proven.secured else None, task.threads)


def without_foresight(task: Task) -> Any:
    from ess_pipeline.planning.foresight import without_foresight

    case, proven = task.answer()
    if proven.secured is None:
        return None
    year = proven.secured.year.operation
    return without_foresight(case, year.sites, year.day_ahead, task.threads)


def validate(task: Task) -> None:
    import pandapower as pp

    from ess_pipeline.grid.filed import read_filed
    from ess_pipeline.results.inputs import write_inputs
    from ess_pipeline.results.outcome import Horizon, Outcome, Survival
    from ess_pipeline.results.write import write_results

    forecasts, (case, proven) = task.read("profiles"), task.answer()
    outcome = Outcome(
        case=case,
        plan=proven.plan,
        no_storage=task.read("without_storage"),
        measurements=task.read("measurements"),
        forecast_quality=forecasts["quality"],
        forecast_notes=forecasts["notes"],
        secured=proven.secured,
        year_without_storage=task.read("year_without_storage"),
        firmness=task.read("firmness"),
        apart=task.read("apart"),
        without_foresight=task.read("without_foresight"),
        unchanged=task.case(),
        catalogue=task.read("projects"),
        reinforced=task.reinforced(),
    )
    changes_network = task.study.reinforces or task.study.security.outages
    filed = read_filed(task.study) if changes_network or task.study.stages else None
    if filed and (staged := task.read("horizon")):
        years = task.study.horizon.build_years
        cases, without = [task.case(year) for year in years], [task.read(f"year_without_storage {y}") for y in years]
        stages = Horizon(task.study, filed, staged, task.read("horizon unsecured"), cases, without)
        outcome = replace(outcome, horizon=stages)
    if filed and changes_network:
        filed = replace(filed, study=case.study).with_projects(proven.network.projects)
        net = filed.unchanged[0]
    else:
        net = pp.from_json(str(Path(task.needs["network"]) / "network.json"))
    if filed and proven.cover:
        outcome = replace(outcome, survival=Survival(filed, proven, None if task.study.stages else task.unsecured()))
    shutil.rmtree(task.folder / FILES, ignore_errors=True)  # Of a job that was killed.
    write_inputs(task.folder / FILES / "inputs", outcome.measurements, [task.read("demand"), task.read("pv")])
    write_results(task.folder / FILES, outcome, net, task.threads)
