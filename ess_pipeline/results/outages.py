"""The files of a study with outages: the table of them all, and each one's worst event, replayed in pandapower."""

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
from ess_pipeline.model.ac import in_ac
from ess_pipeline.model.costs import net_eur
from ess_pipeline.model.operation import Operation, by_bus, placed_on
from ess_pipeline.model.problem import CLOSED, OPEN, Levels, Operating, take
from ess_pipeline.networks.references import table_and_index
from ess_pipeline.planning.case import as_days
from ess_pipeline.planning.corrective import MOVES, after_the_fault, corrected
from ess_pipeline.planning.dispatch import dispatch
from ess_pipeline.planning.operated import LOST_LOAD
from ess_pipeline.planning.operation import running_eur
from ess_pipeline.planning.spans import stressed_run
from ess_pipeline.processes import in_parallel
from ess_pipeline.results.operated import operated
from ess_pipeline.results.outage_table import A_LIMIT, outage_table
from ess_pipeline.results.outcome import Outcome
from ess_pipeline.results.tables import Tables, stored, tabulate, write_tables
from ess_pipeline.validation.outages import validate_outage

log = logging.getLogger(__name__)


def write_outages(
    folder: Path, outcome: Outcome, planned: pp.pandapowerNet
) -> tuple[dict[str, Any], pd.DataFrame | None]:
    """`planned` is the exported network. Returns the summary's figures, and the outages that fail."""
    if not (outcome.study.security.outages and outcome.own.operated):
        return {}, None
    why, stage, listed = outcome.plan.why, outcome.stage % len(outcome.plan.stages), outcome.checked.year.contingencies
    binding = {outage for own in ([] if why is None else why.outages) for each, outage in own if each == stage}
    table, touched = outage_table(outcome.own.operated, binding), together(each.change for each in listed)
    replayed = [at for at, each in enumerate(listed) if each.network]
    log.info("Replaying the worst event of %d outages in pandapower", len(replayed))
    jobs = [(at, table.date[at]) for at in replayed]
    events = list(in_parallel(partial(_worst_event, outcome, planned, touched), jobs, outcome.timeline.threads))
    for at, (_, findings) in zip(replayed, events, strict=True):
        if findings and table.holds[at]:
            reason = f"pandapower's replay finds: {findings[0].rstrip('.')}"
            table.loc[at, ["holds", "failing_days", "reason", "fails_by"]] = False, 1, reason, A_LIMIT
    write_table(folder / "outages.csv", table)
    if events:
        *tables, storage = _numbered([own for own, _ in events])
        write_tables(folder / "outages", Tables(*tables))
        write_table(folder / "outages" / "storage.parquet", storage)
    return {
        "outages": len(table),
        "failing_outages": int((~table.holds).sum()),
        "outages_failing_by_lost_load": int((table.fails_by == LOST_LOAD).sum()),
        "outages_failing_by_limit": int((table.fails_by == A_LIMIT).sum()),
        "outages_losing_load": int((table.unsupplied_mw > 0).sum()),
        "hold_back_cost_eur": _hold_back_cost_eur(outcome),
    }, table[~table.holds]


def _numbered(events: list[list[pd.DataFrame]]) -> list[pd.DataFrame]:
    """Each kind of table once, with the scenarios counted through."""
    firsts = np.cumsum([0, *(len(tables[0]) for tables in events)])
    shifted = (
        [
            each.assign(**{name: each[name] + first for name in ("scenario", "followed_by") if name in each})
            for each in tables
        ]
        for tables, first in zip(events, firsts, strict=False)
    )
    return [pd.concat(each, ignore_index=True) for each in zip(*shifted, strict=True)]


def _hold_back_cost_eur(outcome: Outcome) -> float:
    """The running costs that the same batteries would save if they held nothing back, in a stage of such years."""
    checked, year = outcome.checked, outcome.checked.year
    if not (
        outcome.timeline.has_earnings and (kept := checked.reservation) and (kept.energy_mwh + kept.headroom_mwh).any()
    ):
        return 0.0
    free = dispatch(
        year.case,
        year.days,
        year.without.operation.with_sites(checked.intact.operation.sites),
        outcome.timeline.threads,
    )
    own_eur, free_eur = (net_eur(running_eur(outcome.year.problem, each.operation)) for each in (checked.intact, free))
    return max(float(own_eur - free_eur), 0.0) * outcome.own.stage.discount.sum() / outcome.study.costs.annuity


def _worst_event(
    outcome: Outcome, planned: pp.pandapowerNet, touched: Change, outage: int, date: str
) -> tuple[list[pd.DataFrame], list[str]]:
    """Its `Tables` and its stored energy; and what pandapower finds wrong."""
    timeline, year, intact = outcome.timeline, outcome.checked.year, outcome.checked.intact.operation
    dates, is_hopeless = [date], date in year.outages[outage].hopeless
    if timeline.is_chain and not is_hopeless:
        dates = stressed_run(year.stress(outage), timeline.dates, date, year.case.profiles.step_hours)
    closes, contingency = not timeline.is_chain or len(dates) == len(timeline.dates), year.contingencies[outage]
    days = as_days(dates).assign(period=0, closing_eur=CLOSED if closes else OPEN, outage=contingency.name)
    days["season"] = days.date.map(outcome.plan.scenarios.year.season)
    days["followed_by"] = pd.array([*range(1, len(days)), 0 if closes else None], "Int64")
    case, before = year.after(outage, dates), take(intact, year.case.rows(days))
    problem = case.problem(days)
    operation = _operation(problem, case.as_scheduled(problem), before, is_hopeless)
    tables = tabulate(operated(case, days, operation))
    # The plan's own batteries, of which the network may have lost some.
    power_mva, stored_mwh = (
        by_bus(each, operation.sites, intact.sites) for each in (operation.battery_mva, operation.stored_mwh)
    )
    storage = stored(
        operated(year.case.without_markets(), days, replace(before, battery_mva=power_mva, stored_mwh=stored_mwh))
    )
    values = {("storage", at, "p_mw"): -power.real for at, power in enumerate(power_mva.T)}
    values |= {("storage", at, "q_mvar"): -power.imag for at, power in enumerate(power_mva.T)}
    values |= _switching(planned, contingency.change, touched) | _idle_taps(planned, tables.setpoints)
    others = pd.DataFrame(values, range(len(power_mva))).rename_axis(columns=["element", "index", "column"])
    others = others.astype(float).melt(ignore_index=False).join(tables.balance[["scenario", "step"]])
    setpoints = pd.concat([tables.setpoints[tables.setpoints.element != "storage"], others], ignore_index=True)
    tables = tables._replace(setpoints=setpoints.sort_values(["scenario", "step"], kind="stable"))
    return [*tables, storage], validate_outage(planned, *tables, year.case.study, storage, problem.step_hours).findings


def _operation(problem: Operating, start: Operation, intact: Operation, is_hopeless: bool) -> Operation:
    """The fault comes at the first midnight, when the batteries have what the `intact` operation left them."""
    sites, best = placed_on(problem.network, intact.sites), corrected(problem, start, MOVES)
    before_mwh = np.tile(by_bus(intact.stored_mwh[0], intact.sites, sites), (problem.steps, 1))
    operation = replace(best.operation.with_sites(sites), stored_mwh=before_mwh)
    if best.excess_mw.any() and len(sites) and not is_hopeless:
        levels = None if problem.closing_eur[0] == CLOSED else Levels(before_mwh, np.nan * before_mwh)
        operation = after_the_fault(replace(problem, levels=levels), operation)
    return in_ac(problem, operation)[0]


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
