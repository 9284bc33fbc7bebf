"""Studies built in memory on the built-in measurements, for the benchmarks and the tests."""

from dataclasses import replace
from functools import cache
from pathlib import Path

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
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.plan import Plan
from ess_pipeline.planning.schedule import make_schedule
from ess_pipeline.results.network_file import planned_network
from ess_pipeline.results.operated import operated, scheduled
from ess_pipeline.results.tables import setpoints, sizes, tabulate, write_tables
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
    measured = prepare(study.data, study.site)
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
    profiles = match_profiles(network, _forecasts(study.model_dump_json(include={"site", "data", "pv", "forecasts"})))
    scenarios = select_scenarios(hourly_stress(network, profiles), study)
    profiles = profiles if study.year.check else profiles.on(list(scenarios.days.date))
    return net, Case(study, network, profiles, make_schedule(study, network, profiles, threads)), scenarios


def replay(net: pp.pandapowerNet, case: Case, plan: Plan, threads: int = 1) -> Verdict:
    """pandapower's verdict on the plan as it would be exported."""
    own = operated(case, plan.scenarios.days, plan.operation)
    planned = planned_network(net, case, sizes(own, plan.bus_of_node))
    return validate(planned, *tabulate(own), case.study, own.totals(), threads=threads)


def export(folder: Path, net: pp.pandapowerNet, case: Case, plan: Plan) -> None:
    """The files that the reference solvers read."""
    own = operated(case, plan.scenarios.days, plan.operation)
    write_tables(folder, tabulate(own))
    write_table(folder / "schedule.parquet", setpoints(scheduled(case, own), forecast=True))
    write_text(folder / "config.yaml", yaml.safe_dump(case.study.model_dump(mode="json")))
    built = sizes(own, plan.bus_of_node)
    pp.to_json(planned_network(net, case, built), str(folder / "network.json"))
