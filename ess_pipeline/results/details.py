"""What the report shows beyond the summary and the tables: `details.json`."""

import json
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from ess_pipeline.model.in_force import common_limits
from ess_pipeline.planning.diagnosis import diagnose
from ess_pipeline.planning.schedule import dated
from ess_pipeline.results.cautions import cautions
from ess_pipeline.results.operated import scheduled
from ess_pipeline.results.outcome import Outcome
from ess_pipeline.results.reasons import reasons


def details(outcome: Outcome, net: pp.pandapowerNet) -> dict[str, Any]:
    case, plan = outcome.case, outcome.plan
    found = {
        "warnings": cautions(outcome),
        "sizes_are_given": case.study.storage.fixed is not None,
        "plans_every_day": outcome.plans_every_day,
        "limits": common_limits(case.network, case.study.limits),
        "counts": outcome.measurements.counts,
        "notes": {
            "Measurements": outcome.measurements.notes,
            "Forecasts": outcome.forecast_notes,
            "Network": case.network.notes + case.profiles.notes,
            "Scenarios": plan.scenarios.notes,
            "Reinforcement": outcome.catalogue.notes if outcome.catalogue else [],
        },
        "forecast_quality": outcome.forecast_quality.to_dict("records"),
        "buses": _buses(outcome, net).to_dict("records"),
        "edges": _edges(net, case.network.buses.index, _works(outcome)),
        "diagnosis": plan.diagnosis,
        "schedule_diagnosis": diagnose(_broken_in_schedule(outcome), case.network, case.study.limits),
        "rounds": [row | {"round": at} for at, row in enumerate(outcome.secured.rounds if outcome.secured else [], 1)],
    }
    if outcome.reinforced:
        found["choices_tried"] = outcome.reinforced.tried
    if plan.is_operable(case.study):
        found["reactive"] = _reactive(outcome)
    if plan.why is not None:
        found["why"] = reasons(outcome)
    if outcome.firmness:
        found["saving_curve"] = outcome.firmness.curve.to_dict("records")
    return found


def _broken_in_schedule(outcome: Outcome) -> pd.DataFrame:
    case, plan = outcome.case, outcome.plan
    if plan.operation.day_ahead is None or not plan.is_operable(case.study):
        return case.schedule.on(list(plan.scenarios.days.date)).violations
    ahead = scheduled(case, outcome.planned)
    return dated(ahead.problem, ahead.operation, ahead.profiles.hours)


def _buses(outcome: Outcome, net: pp.pandapowerNet) -> pd.DataFrame:
    network, plan = outcome.case.network, outcome.plan
    table = network.buses[["name", "grid", "vn_kv", "distribution"]].copy()
    table[["x", "y"]] = [_point(geo) for geo in net.bus.reindex(columns=["geo"]).geo[table.index]]
    for kind, element in (("load", "load"), ("pv", "sgen")):
        own = network.devices[network.devices.kind == kind]
        table[f"{kind}_mw"] = own.peak_mw.groupby(net[element].bus[own["index"]].to_numpy()).sum()
    table = table.fillna({"load_mw": 0.0, "pv_mw": 0.0})
    fall = pd.Series(dtype=float) if plan.price_fall is None else plan.price_fall.rename(plan.bus_of_node)
    table = table.assign(candidate=table.index.isin(plan.bus_of_node), plant=table.index.isin(network.plants.bus))
    works = _works(outcome)
    table["built"] = pd.Series(
        {bus: works[key] for at, bus in net.shunt.bus.items() if (key := f"shunt {at}") in works}
    )
    return table.assign(price_fall=fall).reset_index(names="bus")


def _point(geo: object) -> tuple[float, float]:
    try:
        x, y = json.loads(str(geo))["coordinates"][:2]
        return float(x), float(y)
    except (ValueError, KeyError, TypeError):
        return np.nan, np.nan


def _works(outcome: Outcome) -> dict[str, str]:
    """By element, the project that builds or closes it."""
    return {element: each.name for each in outcome.projects for element in each.change.parallel + each.change.add}


def _edges(net: pp.pandapowerNet, live: pd.Index, works: dict[str, str]) -> list[dict[str, Any]]:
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
        }
        for element, *columns in kinds
        for index, one, other, is_open in zip(columns[0].index, *columns, strict=True)
        if one in live and other in live
    ]


def _reactive(outcome: Outcome) -> list[dict[str, Any]]:
    """The paper's table: the mean and the largest reactive power of one unit, in either direction."""
    operation, none = outcome.plan.operation, outcome.no_storage.operation
    weight = outcome.planned.problem.weight
    below = outcome.case.network.bus_at(operation.sites.node.to_numpy()).distribution.to_numpy(bool)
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
