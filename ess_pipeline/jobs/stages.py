"""What each rule of `workflow/stages.smk` calls: it reads the rule's inputs, and returns what to keep.

Each imports inside its body, so that a job loads only the libraries that it uses.
"""

from __future__ import annotations

import shutil
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ess_pipeline import store
from ess_pipeline.jobs.folders import FILES
from ess_pipeline.study import Study

if TYPE_CHECKING:
    from ess_pipeline.forecast.tables import Forecasts
    from ess_pipeline.model.sizes import SizeBounds
    from ess_pipeline.planning.answer import Answer
    from ess_pipeline.planning.case import Case
    from ess_pipeline.planning.checkpoints import Checkpoints
    from ess_pipeline.planning.timeline import Timeline
    from ess_pipeline.planning.verified import Plan

#: In a job's folder. The jobs that read it find there what it screened and checked.
CHECKPOINTS = "checkpoints"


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
            self._read[stage] = store.load(Path(self.needs[stage], store.RESULT))
        return self._read.get(stage)

    def forecasts(self) -> Forecasts:
        from ess_pipeline.forecast.tables import combine

        return combine(self.read("measurements"), [self.read("demand"), self.read("pv")], self.study.site.timezone)

    def case(self) -> Case:
        """On the network as it is, in the study's last year."""
        from ess_pipeline.planning.case import Case

        return Case(self.study, self.read("network"), self.read("profiles")["profiles"], self.read("schedule"))

    def checkpoints(self) -> Checkpoints:
        from ess_pipeline.planning.checkpoints import Checkpoints

        return Checkpoints(tuple(Path(folder, CHECKPOINTS) for folder in (str(self.folder), *self.needs.values())))

    def timeline(self) -> Timeline:
        """With nothing built. Once the answer is known, it is in that one's markets."""
        from ess_pipeline.planning.timeline import timeline_of

        timeline = timeline_of(self.case(), self.read("scenarios"), self.threads, self.checkpoints())
        return timeline.taking_part(*self.answer().markets) if "without_markets" in self.needs else timeline

    def bounds(self) -> SizeBounds:
        from ess_pipeline.planning.choices import study_bounds

        return study_bounds(self.study, self.read("network"))

    def answer(self) -> Answer:
        """The best, in all the markets on offer or in fewer."""
        from ess_pipeline.planning.answer import Answer

        answers = [*(self.read("without_markets") or []), Answer(self.read("optimise"), self.read("reinforce"))]
        return min(answers, key=lambda each: each.plan.rank) if len(answers) > 1 else answers[0]

    def plan(self) -> Plan:
        return self.answer().plan

    def plans_timeline(self) -> Timeline:
        return self.plan().on(self.timeline())


def measurements(task: Task) -> Any:
    from ess_pipeline.measurements.prepare import prepare

    def followed(columns: list[str]) -> list[str]:
        from ess_pipeline.grid.build import followed_generation

        return followed_generation(task.study, columns)

    return prepare(task.study.data, task.study.site, followed, task.study.time.step_minutes)


def pv(task: Task) -> Any:
    from ess_pipeline.forecast.pv import model_pv

    return model_pv(task.read("measurements"), task.study.site, task.study.pv, task.study.forecasts.error_percent)


def demand(task: Task) -> Any:
    from ess_pipeline.forecast.demand import forecast_demand

    return forecast_demand(task.read("measurements"), task.study.site.timezone, task.study.forecasts.error_percent)


def network(task: Task) -> Any:
    from ess_pipeline.grid.build import build_network
    from ess_pipeline.networks.written import write_network

    net, model = build_network(task.study)
    write_network(task.folder / "network.json", net)
    return model


def choices(task: Task) -> None:
    from ess_pipeline.planning.choices import check_choices

    check_choices(task.study, task.read("network"))


def projects(task: Task) -> Any:
    from ess_pipeline.grid.filed import read_filed
    from ess_pipeline.planning.expansion.projects import catalogue

    return catalogue(read_filed(task.study))


def outages(task: Task) -> None:
    from ess_pipeline.grid.filed import read_filed
    from ess_pipeline.grid.outages import list_outages

    list_outages(read_filed(task.study))


def profiles(task: Task) -> Any:
    from ess_pipeline.grid.profiles import match_profiles

    forecasts = task.forecasts()
    matched = match_profiles(network := task.read("network"), forecasts).grown(network, task.study.growth)
    return {"profiles": matched, "quality": forecasts.quality, "notes": forecasts.notes}


def bounded(task: Task) -> None:
    from ess_pipeline.planning.price_taker import check_bounded

    check_bounded(task.study, task.read("network"), task.read("profiles")["profiles"])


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


def without_storage(task: Task) -> Any:
    import pandas as pd

    from ess_pipeline.model.sizes import CAPS, SizeBounds
    from ess_pipeline.planning.plan import check_timeline

    return check_timeline(task.timeline().taking_part(), SizeBounds(pd.DataFrame(columns=CAPS)))


def need(task: Task) -> Any:
    from ess_pipeline.analysis.need.on_timeline import state_need

    return state_need(task.timeline().taking_part())


def optimise(task: Task) -> Any:
    from ess_pipeline.planning.plan import make_plan

    scenarios, points = task.read("scenarios"), task.read("linearise")
    return make_plan(task.case(), scenarios, points, threads=task.threads, checkpoints=task.checkpoints())


def reinforce(task: Task) -> Any:
    from ess_pipeline.planning.expansion.reinforce import reinforce

    return reinforce(
        task.timeline(), task.bounds(), task.read("projects"), task.read("optimise"), task.read("without_storage")
    )


def without_markets(task: Task) -> Any:
    from ess_pipeline.planning.answer import in_fewer_markets

    return in_fewer_markets(task.timeline(), task.bounds(), task.read("projects"), task.plan())


def without_outages(task: Task) -> Any:
    from ess_pipeline.planning.answer import find_answer

    return find_answer(task.timeline().without_outages(), task.bounds(), task.read("projects")).plan


def sensitivity(task: Task) -> Any:
    from ess_pipeline.analysis.sensitivity import size_sensitivity

    if task.plan().status != "optimal" or task.study.method != "ac" or task.study.storage.fixed is not None:
        return None
    return size_sensitivity(task.plans_timeline(), task.bounds(), task.plan())


def apart(task: Task) -> Any:
    from ess_pipeline.analysis.apart import compare_apart

    plan = task.plan()
    return (
        compare_apart(task.plans_timeline(), task.bounds(), plan.scenarios.days) if plan.status == "optimal" else None
    )


def without_foresight(task: Task) -> Any:
    from ess_pipeline.analysis.envelope import envelope_of
    from ess_pipeline.analysis.foresight import without_foresight
    from ess_pipeline.planning.given import given_envelope

    plan = task.plan()
    if not (plan.is_operable() and plan.last.operated):
        return None
    rules = given_envelope(task.study)
    rules = envelope_of(task.plans_timeline(), plan, 0).table if rules is None else rules
    return without_foresight(plan.last.operated.last, rules, task.threads)


def validate(task: Task) -> None:
    from ess_pipeline.networks.written import read_written
    from ess_pipeline.results.inputs import write_inputs
    from ess_pipeline.results.network_file import stage_network
    from ess_pipeline.results.outcome import Outcome
    from ess_pipeline.results.write import write_results

    forecasts, answer, fewer = task.read("profiles"), task.answer(), task.read("without_markets")
    plan = answer.plan
    outcome = Outcome(
        timeline=task.timeline(),
        plan=plan,
        nothing=task.read("without_storage"),
        storage_only=answer.storage_only,
        measurements=task.read("measurements"),
        forecast_quality=forecasts["quality"],
        forecast_notes=forecasts["notes"],
        profile_notes=(forecasts["profiles"].notes, forecasts["profiles"].warnings),
        sensitivity=task.read("sensitivity"),
        apart=task.read("apart"),
        without_foresight=task.read("without_foresight"),
        catalogue=task.read("projects"),
        reinforced=answer.reinforced,
        without_markets=fewer and fewer[0].plan,
        without_outages=task.read("without_outages"),
        need=task.read("need"),
    ).by_build_years()
    if plan.last.projects:
        net = stage_network(task.study, plan.last)
    else:
        net = read_written(Path(task.needs["network"], "network.json"))
    shutil.rmtree(task.folder / FILES, ignore_errors=True)  # Of a job that was killed.
    write_inputs(task.folder / FILES / "inputs", outcome.measurements, [task.read("demand"), task.read("pv")])
    write_results(task.folder / FILES, outcome, net)
