"""The files of a study with outages: the table of them all, and each one's worst day, replayed in pandapower."""

import logging
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from ess_pipeline.files import write_table
from ess_pipeline.grid.change import Change, together
from ess_pipeline.grid.filed import state_column, with_change
from ess_pipeline.model.ac import in_ac, without_burning
from ess_pipeline.model.costs import battery_losses_mw, hourly_costs
from ess_pipeline.model.operation import SIZES, Operation, site_table
from ess_pipeline.model.problem import take
from ess_pipeline.model.sharing import site_map
from ess_pipeline.networks.references import table_and_index
from ess_pipeline.planning.case import as_days
from ess_pipeline.planning.cover import A_LIMIT, LOST_LOAD
from ess_pipeline.planning.first_aid import STEPS, first_aid
from ess_pipeline.planning.plan import on_days
from ess_pipeline.planning.riding import after_the_fault
from ess_pipeline.planning.weakened import Weakened, weakened
from ess_pipeline.planning.year import Checked
from ess_pipeline.processes import in_parallel
from ess_pipeline.results.operated import Operated, operated
from ess_pipeline.results.outcome import Outcome
from ess_pipeline.results.tables import Tables, stored, tabulate, write_tables
from ess_pipeline.solver.days import operate
from ess_pipeline.validation.outages import validate_outage

log = logging.getLogger(__name__)


def write_outages(
    folder: Path, outcome: Outcome, planned: pp.pandapowerNet, threads: int
) -> tuple[dict[str, Any], pd.DataFrame | None]:
    """`planned` is the exported network. Returns the summary's figures, and the outages that fail."""
    if outcome.survival is None or (cover := outcome.survival.proven.cover) is None:
        return {}, None
    table, touched = cover.table.copy(), together(cover.changes)
    replayed = np.flatnonzero(cover.leaves_a_grid)
    log.info("Replaying the worst day of %d outages in pandapower", len(replayed))
    jobs = [(number, table.name[at], table.date[at], cover.changes[at]) for number, at in enumerate(replayed)]
    days = list(in_parallel(partial(_worst_day, outcome, planned, touched), jobs, threads))
    for at, (_, _, findings) in zip(replayed, days, strict=True):
        if findings and table.holds[at]:
            reason = f"pandapower's replay finds: {findings[0].rstrip('.')}"
            table.loc[at, ["holds", "failing_days", "reason", "fails_by"]] = False, 1, reason, A_LIMIT
    write_table(folder / "outages.csv", table)
    if days:
        joined = (pd.concat(each, ignore_index=True) for each in zip(*(tables for tables, _, _ in days), strict=True))
        write_tables(folder / "outages", Tables(*joined))
        write_table(folder / "outages" / "storage.parquet", pd.concat([each for _, each, _ in days], ignore_index=True))
    proven, unsecured = outcome.survival.proven, outcome.survival.unsecured
    costs = [
        each.costs(outcome.case)["total_cost_eur"]
        for each in (proven, unsecured)
        if each and each.plan.status == "optimal"
    ]
    return {
        "outages": len(table),
        "failing_outages": int((~table.holds).sum()),
        "outages_failing_by_lost_load": int((table.fails_by == LOST_LOAD).sum()),
        "outages_failing_by_limit": int((table.fails_by == A_LIMIT).sum()),
        "outages_losing_load": int((table.unsupplied_mw > 0).sum()),
        "outage_cost_eur": costs[0] - costs[1] if len(costs) == 2 else None,
        "hold_back_cost_eur": _hold_back_cost_eur(outcome.year if outcome.secured else outcome.planned, threads),
    }, table[~table.holds]


def _hold_back_cost_eur(own: Operated, threads: int) -> float:
    """The running costs that the same batteries would save if they held nothing back."""
    if (held := own.problem.held) is None:
        return 0.0
    hours = np.flatnonzero(own.problem.whole_days((held.energy_mwh + held.room_mwh).any(axis=1)))
    if not len(hours):
        return 0.0
    problem = take(own.problem.against(own.operation.scheduled_mw(own.problem)), hours)
    holding = take(own.operation, hours)
    free = operate(replace(problem, held=None), holding, threads)[0]
    return max(float((hourly_costs(problem, holding) - hourly_costs(problem, free)).to_numpy().sum()), 0.0)


def _worst_day(
    outcome: Outcome, planned: pp.pandapowerNet, touched: Change, number: int, name: str, date: str, change: Change
) -> tuple[Tables, pd.DataFrame, list[str]]:
    """Its tables, its stored energy, and what pandapower finds wrong."""
    assert outcome.survival and outcome.survival.proven.without
    without = outcome.survival.proven.without
    case, days = outcome.case, as_days([date]).assign(season=outcome.plan.scenarios.year.season[date])
    ordinary = Checked(days, on_days(case, without.operation, without.days, days), without.violations)
    outage = weakened(case, outcome.survival.filed, change, ordinary)
    assert outage
    operation, sites = _operation(outcome, outage, date), outcome.plan.operation.sites
    there = site_map(sites, outage.node_of)
    tables = tabulate(operated(outage.case, days.assign(outage=name), operation))
    # The plan's own batteries, of which the weakened network may have lost some, or joined some.
    power_mva = there.spread(operation.battery_mva, "converter_mva")
    values = {("storage", at, "p_mw"): -power.real for at, power in enumerate(power_mva.T)}
    values |= {("storage", at, "q_mvar"): -power.imag for at, power in enumerate(power_mva.T)}
    values |= _switching(planned, change, touched) | _idle_taps(planned, tables.setpoints)
    others = pd.DataFrame(values, range(len(power_mva))).rename_axis(
        index="step", columns=["element", "index", "column"]
    )
    others = others.astype(float).melt(ignore_index=False).reset_index().assign(scenario=0)
    setpoints = pd.concat([tables.setpoints[tables.setpoints.element != "storage"], others], ignore_index=True)
    tables = tables._replace(setpoints=setpoints.sort_values("step", kind="stable"))
    findings = validate_outage(planned, *tables, case.study).findings
    whole = replace(ordinary.operation, sites=sites, battery_mva=power_mva)
    levels = stored(operated(replace(case, held=None), days, whole), outcome.plan.bus_of_node)
    return Tables(*(each.assign(scenario=number) for each in tables)), levels.assign(scenario=number), findings


def _operation(outcome: Outcome, outage: Weakened, date: str) -> Operation:
    """With the part of the batteries that the outages need, so that it is the day for which they hold back."""
    problem, start = outage.pose([date])
    if not (aided := first_aid(problem, start, STEPS)).excess_mw.any():
        return in_ac(problem, aided.operation.with_sites(site_map(outcome.plan.operation.sites, outage.node_of).own))[0]
    least = site_table(*outcome.case.held.sites[["node", *SIZES]].to_numpy().T) if outcome.case.held else site_table()
    operation = after_the_fault(problem, start.with_sites(site_map(least, outage.node_of).own))
    whole = operation.with_sites(site_map(outcome.plan.operation.sites, outage.node_of).own)
    # A larger converter loses less, and the stored energy must run as before.
    losses_mw = pd.DataFrame(battery_losses_mw(problem.study, operation), columns=operation.sites.node)
    losses_mw = losses_mw.reindex(columns=whole.sites.node, fill_value=0).to_numpy()
    return in_ac(problem, without_burning(problem, whole, losses_mw))[0]


def _switching(planned: pp.pandapowerNet, change: Change, touched: Change) -> dict[tuple[str, int, str], float]:
    """The state of all that any outage has `touched`, so that each day undoes the one before."""
    net = with_change(planned, change)
    columns = {"parallel": touched.fewer, "slack": touched.slack, "": touched.add + touched.remove}
    keys = (
        (table, index, column or state_column(table))
        for column, elements in columns.items()
        for table, index in map(table_and_index, elements)
    )
    return {key: float(net[key[0]].at[key[1], key[2]]) for key in keys}


def _idle_taps(planned: pp.pandapowerNet, setpoints: pd.DataFrame) -> dict[tuple[str, int, str], float]:
    """Those of transformers that the outage leaves without a grid to control stay where the network has them."""
    known = set(zip(setpoints.element, setpoints["index"], strict=True))
    positions = {table: planned[table].tap_pos[planned[table].tap_control.eq(True)] for table in ("trafo", "trafo3w")}
    taps = {(table, at): position for table, own in positions.items() for at, position in own.items()}
    return {(*key, "tap_pos"): position for key, position in taps.items() if key not in known}
