"""Studies built in memory on the built-in measurements, for the benchmarks and the tests."""

from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
import yaml

from ess_pipeline.files import write_table, write_text
from ess_pipeline.forecast.demand import forecast_demand
from ess_pipeline.forecast.pv import model_pv
from ess_pipeline.forecast.tables import Forecasts, combine
from ess_pipeline.grid.build import build_network, prepare_network
from ess_pipeline.grid.profiles import match_profiles
from ess_pipeline.grid.uncontrolled import hourly_stress
from ess_pipeline.measurements.prepare import prepare
from ess_pipeline.model.sizes import Sizing
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.choices import candidate_table, study_bounds
from ess_pipeline.planning.money import size_prices, stages_of
from ess_pipeline.planning.schedule import make_schedule
from ess_pipeline.planning.verified import Plan
from ess_pipeline.results.network_file import planned_network
from ess_pipeline.results.operated import Operated, less_losses, operated, scheduled
from ess_pipeline.results.tables import setpoints, sizes, stored, tabulate, write_tables
from ess_pipeline.scenarios.selection import select_scenarios
from ess_pipeline.scenarios.weights import Scenarios
from ess_pipeline.study import Study
from ess_pipeline.validation.check import validate
from ess_pipeline.validation.verdict import Verdict

#: The column that generation other than PV follows: a turbine's power curve on the typical year's wind.
WIND = "wind"


@cache
def _forecasts(inputs: str) -> Forecasts:
    study = Study.model_validate_json(inputs)
    measured = prepare(study.data, study.site, step_minutes=study.time.step_minutes)
    if measured.weather is not None and "wind_speed" in measured.weather:
        turbine = np.clip((1.8 * measured.weather.wind_speed - 3) / 9, 0, 1) ** 2
        measured = replace(measured, generation=pd.DataFrame({WIND: turbine}))
    errors = study.forecasts.error_percent
    series = [forecast_demand(measured, study.site.timezone, errors), model_pv(measured, study.site, study.pv, errors)]
    return combine(measured, series, study.site.timezone)


def build_case(
    study: Study, net: pp.pandapowerNet | None = None, threads: int = 1
) -> tuple[pp.pandapowerNet, Case, Scenarios]:
    """Every stage up to the schedule, on `net` or else on the study's own grid."""
    net, network = build_network(study) if net is None else (net, prepare_network(net, study, []))
    profiles = match_profiles(
        network, _forecasts(study.model_dump_json(include={"site", "data", "time", "pv", "forecasts"}))
    )
    scenarios = select_scenarios(hourly_stress(network, profiles), study)
    profiles = profiles if study.year.check else profiles.on(list(scenarios.days.date))
    return net, Case(study, network, profiles, make_schedule(study, network, profiles, threads)), scenarios


def changed(case: Case, **sections: Any) -> Case:
    """With other values in the study: `changed(case, costs={"site_eur": 0})`."""
    own = {
        name: getattr(case.study, name).model_copy(update=value) if isinstance(value, dict) else value
        for name, value in sections.items()
    }
    return replace(case, study=case.study.model_copy(update=own))


def operated_plan(case: Case, plan: Plan) -> Operated:
    """Its `operation`, with the days that that is of."""
    last = plan.last.operated and plan.last.operated.last
    if not last or case.study.method == "linear" or not case.study.year.check:
        return operated(case, plan.scenarios.days, plan.operation, last and last.reservation)
    days = last.year.days.assign(season="", followed_by=np.roll(np.arange(len(last.year.days)), -1))
    return operated(case, days, plan.operation, last.reservation)


def totals(case: Case, plan: Plan) -> dict[str, Any]:
    """With the losses against the schedule's, as the reference solvers count them."""
    own = operated_plan(case, plan)
    return less_losses(own.totals(), own.problem.weight @ (own.problem.prices.losses * own.problem.scheduled.losses_mw))


def candidates(case: Case) -> list[int]:
    return list(candidate_table(case.study, case.network).bus)


def sizing_of(case: Case) -> Sizing:
    return Sizing(
        case.network, case.study.storage, study_bounds(case.study, case.network), size_prices(stages_of(case.study))
    )


def replay(net: pp.pandapowerNet, case: Case, plan: Plan, threads: int = 1) -> Verdict:
    """pandapower's verdict on the plan as it would be exported."""
    own = operated_plan(case, plan)
    planned = planned_network(net, case, sizes(own, own, plan.last.operated.power_mw))
    how = {"threads": threads, "storage": stored(own), "step_hours": own.problem.step_hours}
    return validate(planned, *tabulate(own), case.study, totals(case, plan), **how)


def export(folder: Path, net: pp.pandapowerNet, case: Case, plan: Plan) -> None:
    """The files that the reference solvers read."""
    own = operated_plan(case, plan)
    write_tables(folder, tabulate(own))
    write_table(folder / "schedule.parquet", setpoints(scheduled(case, own), forecast=True))
    write_text(folder / "config.yaml", yaml.safe_dump(case.study.model_dump(mode="json")))
    pp.to_json(planned_network(net, case, sizes(own, own, plan.last.operated.power_mw)), str(folder / "network.json"))
