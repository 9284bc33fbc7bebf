"""What the report shows beyond the summary and the tables: `details.json`."""

import json
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from ess_pipeline.analysis.tap_control import daily_steps, set_point_trials
from ess_pipeline.model.in_force import common_limits
from ess_pipeline.networks.names import bus_label, element_keys
from ess_pipeline.planning.choices import candidate_table
from ess_pipeline.planning.diagnosis import diagnose
from ess_pipeline.planning.violations import broken_limits, dated
from ess_pipeline.results.cautions import cautions
from ess_pipeline.results.markets import without_markets
from ess_pipeline.results.operated import scheduled
from ess_pipeline.results.outcome import Outcome
from ess_pipeline.results.project_needs import project_needs
from ess_pipeline.results.reasons import reasons
from ess_pipeline.results.taps import better_set_points, central_control


def details(outcome: Outcome, net: pp.pandapowerNet) -> dict[str, Any]:
    case, plan = outcome.case, outcome.plan
    found = {
        "warnings": cautions(outcome),
        "pays_reserve": case.pays_reserve,
        "sizes_are_given": case.study.storage.fixed is not None,
        "plans_every_day": outcome.plans_every_day,
        "limits": common_limits(case.network, case.study.limits),
        "counts": outcome.measurements.counts,
        "notes": {
            "Measurements": outcome.measurements.notes,
            "Forecasts": outcome.forecast_notes,
            "Network": case.network.notes + outcome.profile_notes[0],
            "Scenarios": plan.scenarios.notes,
            "Reinforcement": outcome.catalogue.notes if outcome.catalogue else [],
        },
        "forecast_quality": outcome.forecast_quality.to_dict("records"),
        "buses": _buses(outcome, net).to_dict("records"),
        "edges": _edges(net, case.network.buses.index, _works(outcome), _overloaded(outcome)),
        "diagnosis": plan.diagnosis,
        "without_markets": without_markets(outcome),
        "schedule_diagnosis": diagnose(_broken_in_schedule(outcome), case.network, case.study.limits),
    }
    if outcome.reinforced:
        found |= {"choices_tried": outcome.reinforced.tried, "project_needs": project_needs(outcome)}
    trials = set_point_trials(outcome.unchanged)
    found["better_set_points"] = list(better_set_points(trials))
    if plan.is_operable():
        found["reactive"] = _reactive(outcome)
        steps = daily_steps(outcome.year.problem, outcome.year.operation)
        found["central_control"] = list(central_control(steps, trials, bool(case.study.security.outages)))
    if plan.why is not None and outcome.is_whole:
        found["why"] = reasons(outcome)
    if outcome.sensitivity:
        found["saving_curve"] = outcome.sensitivity.curve.to_dict("records")
    return found


def _broken_in_schedule(outcome: Outcome) -> pd.DataFrame:
    case, plan = outcome.case, outcome.plan
    if plan.is_operable() and case.study.in_markets:
        return case.schedule.violations[:0]
    if not plan.is_operable() or outcome.planned.operation.day_ahead is None:
        return case.schedule.on(list(plan.scenarios.days.date)).violations
    ahead = scheduled(case, outcome.planned)
    return dated(broken_limits(ahead.problem, ahead.operation), ahead.profiles.steps)


def _buses(outcome: Outcome, net: pp.pandapowerNet) -> pd.DataFrame:
    network, plan = outcome.case.network, outcome.plan
    table = network.buses[["name", "grid", "vn_kv", "distribution"]].copy()
    table[["x", "y"]] = [_point(geo) for geo in net.bus.reindex(columns=["geo"]).geo[table.index]]
    for kind, element in (("load", "load"), ("pv", "sgen"), ("other", "sgen")):
        own = network.devices[(network.devices.kind == kind) & (network.devices.element == element)]
        table[f"{kind}_mw"] = own.peak_mw.groupby(net[element].bus[own["index"]].to_numpy()).sum()
    table = table.fillna({"load_mw": 0.0, "pv_mw": 0.0, "other_mw": 0.0})
    offered = (
        plan.last.sites.bus
        if plan.sizes_are_given
        else candidate_table(outcome.study, outcome.unchanged.case.network).bus
    )
    fall = pd.Series(dtype=float) if plan.price_fall is None else plan.price_fall
    table = table.assign(candidate=table.index.isin(offered), plant=table.index.isin(network.plants.bus))
    works = _works(outcome)
    table["built"] = pd.Series(
        {bus: works[key] for at, bus in net.shunt.bus.items() if (key := f"shunt {at}") in works}
    )
    broken = set(outcome.need.need.element)
    breaks = [bus_label(bus, name) in broken for bus, name in table.name.items()]
    return table.assign(price_fall=fall, breaks=breaks).reset_index(names="bus")


def _point(geo: object) -> tuple[float, float]:
    try:
        x, y = json.loads(str(geo))["coordinates"][:2]
        return float(x), float(y)
    except (ValueError, KeyError, TypeError):
        return np.nan, np.nan


def _works(outcome: Outcome) -> dict[str, str]:
    """By element, the first project that builds or closes it."""
    projects = reversed(outcome.projects)
    return {element: each.name for each in projects for element in each.change.parallel + each.change.add}


def _overloaded(outcome: Outcome) -> dict[str, str]:
    """By element, the label of each branch that has a need."""
    branches = outcome.unchanged.case.network.branches
    own = branches[branches.label.isin(outcome.need.need.element)]
    return dict(zip(element_keys(own), own.label, strict=True))


def _edges(
    net: pp.pandapowerNet, live: pd.Index, works: dict[str, str], overloaded: dict[str, str]
) -> list[dict[str, Any]]:
    opened, couplers = net.switch[~net.switch.closed.astype(bool)], net.switch[net.switch.et == "b"]
    kinds = [("switch", couplers.bus, couplers.element, ~couplers.closed.astype(bool))]
    for element, mark, one, other in (
        ("line", "l", "from_bus", "to_bus"),
        ("impedance", "", "from_bus", "to_bus"),
        ("trafo", "t", "hv_bus", "lv_bus"),
        ("trafo3w", "t3", "hv_bus", "mv_bus"),
        ("trafo3w", "t3", "hv_bus", "lv_bus"),
    ):
        table = net[element]
        is_open = ~table.in_service.astype(bool) | table.index.isin(opened.element[opened.et == mark])
        kinds.append((element, table[one], table[other], is_open))
    return [
        {
            "from_bus": one,
            "to_bus": other,
            "element": element,
            "open": is_open,
            "built": works.get(f"{element} {index}"),
            "breaks": f"{element} {index}" in overloaded,
        }
        for element, *columns in kinds
        for index, one, other, is_open in zip(columns[0].index, *columns, strict=True)
        if one in live and other in live
    ]


def _reactive(outcome: Outcome) -> list[dict[str, Any]]:
    """The paper's table: the mean and the largest reactive power of one unit, in either direction."""
    operation, none = outcome.planned.operation, outcome.no_storage.operation
    weight = outcome.planned.problem.weight
    below = outcome.case.network.buses.distribution[operation.sites.bus].to_numpy(bool)
    sources = {
        "Batteries in the transmission grid": operation.battery_mva[:, ~below],
        "Batteries in distribution grids": operation.battery_mva[:, below],
        "Plants": operation.plant_mva,
        "Plants, without storage": np.zeros((0, 0)) if none is None else none.plant_mva,
    }
    return [
        {
            "source": name,
            "mean_mvar": np.average(np.abs(mva.imag).mean(axis=1), weights=weight),
            "max_mvar": np.abs(mva.imag).max(),
        }
        for name, mva in sources.items()
        if mva.size
    ]
