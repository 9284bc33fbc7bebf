"""An operation as the tables that users and pandapower read."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ess_pipeline.files import write_table
from ess_pipeline.model.costs import battery_losses_mw, drawn_mw
from ess_pipeline.model.operation import has_cells, when_new
from ess_pipeline.model.prices import common_price
from ess_pipeline.model.problem import Reservation
from ess_pipeline.model.sizes import module_counts
from ess_pipeline.results.markets import bid_columns, price_columns
from ess_pipeline.results.operated import Operated

SCENARIO_COLUMNS = ["scenario", "season", "date", "days_per_year"]


class Tables(NamedTuple):
    scenarios: pd.DataFrame
    setpoints: pd.DataFrame
    generation: pd.DataFrame
    balance: pd.DataFrame


def tabulate(operated: Operated) -> Tables:
    problem, profiles, operation = operated.problem, operated.profiles, operated.operation
    plants = problem.network.plants
    steps = pd.DataFrame({"scenario": problem.day_index, "step": profiles.steps.step})
    generation = steps.loc[steps.index.repeat(len(plants))].assign(
        element=np.tile(plants.element, len(steps)),
        index=np.tile(plants["index"], len(steps)),
        scheduled_mw=operation.scheduled_mw(problem).ravel(),
        planned_mw=operation.plant_mva.real.ravel(),
        planned_mvar=operation.plant_mva.imag.ravel(),
    )
    return Tables(
        scenarios=scenario_table(operated.days),
        setpoints=setpoints(operated),
        generation=generation.reset_index(drop=True),
        balance=steps.join(_balance(operated)),
    )


def write_tables(folder: Path, tables: Tables) -> Tables:
    write_table(folder / "scenarios.csv", tables.scenarios)
    for name in Tables._fields[1:]:
        write_table(folder / f"{name}.parquet", getattr(tables, name))
    return tables


def scenario_table(days: pd.DataFrame) -> pd.DataFrame:
    table = days.assign(scenario=range(len(days))).drop(columns="members", errors="ignore")
    return table[[*SCENARIO_COLUMNS, *table.columns.drop(SCENARIO_COLUMNS)]]


def setpoints(operated: Operated, forecast: bool = False) -> pd.DataFrame:
    """In pandapower's signs and units, a row per step and value."""
    problem, profiles, operation = operated.problem, operated.profiles, operated.operation
    network, nodes = problem.network, problem.network.circuit.nodes
    devices, plants = network.devices, network.plants
    # A node's units share its curtailment, and its PV plants its reactive power, in proportion to their output.
    curtailed, reactive = np.zeros((2, problem.steps, nodes))
    curtailed[:, problem.curtailable_nodes], reactive[:, problem.inverter_nodes] = (
        operation.curtailed_mw,
        operation.pv_mvar,
    )
    curtailed /= np.maximum(problem.curtailable_mw, 1e-12)
    reactive /= np.maximum(problem.pv_mw, 1e-12)
    power = profiles.device_mva(forecast)
    available_mw = power.real.clip(0) * devices.curtailable.to_numpy()
    power += available_mw * (
        1j * reactive[:, devices.node] * (devices.kind == "pv").to_numpy() - curtailed[:, devices.node]
    )
    gen, taps = (plants.element == "gen").to_numpy(), network.tap_units
    ratio = np.exp(operation.state[:, 2 * nodes + taps.tap.to_numpy()] * taps.tap_sign.to_numpy())
    position = taps.tap_neutral.to_numpy() + 100 * (ratio - 1) / taps.tap_step_percent.to_numpy()
    sites = pd.DataFrame({"element": "storage", "index": range(len(operation.sites))})
    blocks = [
        (devices, "p_mw", power.real),
        (devices, "q_mvar", power.imag),
        (plants[gen], "p_mw", operation.plant_mva.real[:, gen]),
        (plants, "vm_pu", np.exp(operation.state[:, plants.node])),
        (plants[~gen], "va_degree", np.degrees(operation.state[:, nodes + plants.node[~gen]])),
        (taps, "tap_pos", np.where(taps.has_steps, position.round(), position)),
        (sites, "p_mw", -operation.battery_mva.real),
        (sites, "q_mvar", -operation.battery_mva.imag),
    ]
    keys = pd.concat([table[["element", "index"]].assign(column=column) for table, column, _ in blocks if len(table)])
    keys = keys.astype({"element": "category", "index": int, "column": "category"})
    # A year of quarter-hours has tens of millions of rows, so no column is copied.
    each_step = np.tile(np.arange(len(keys), dtype="int32"), problem.steps)
    columns = {
        "scenario": np.repeat(problem.day_index, len(keys)),
        "step": np.repeat(profiles.steps.step.to_numpy(), len(keys)),
        **{name: keys[name].array.take(each_step) for name in keys},
        "value": np.hstack([values for _, _, values in blocks]).ravel(),
    }
    return pd.DataFrame(columns, copy=False)


def _balance(operated: Operated) -> pd.DataFrame:
    problem, profiles, operation = operated.problem, operated.profiles, operated.operation
    table = profiles.steps[["time"]].copy()
    for name, kind, sign in (("demand", "load", -1), ("pv", "pv", 1), ("other_generation", "other", 1)):
        for suffix, forecast in (("_forecast_mw", True), ("_mw", False)):
            table[name + suffix] = sign * profiles.nodal_mva(problem.network, forecast, kind).real.sum(axis=1)
    grid, batteries = operation.grid_losses_mw(problem), battery_losses_mw(problem.study, operation).sum(axis=1)
    deviation = operation.plant_mva.real - operation.scheduled_mw(problem)
    ahead = operation.day_ahead
    if problem.prices.markets and not ahead:
        ahead = replace(operation, battery_mva=operation.traded_mw)
    return table.assign(
        curtailment_mw=operation.curtailed_mw.sum(axis=1),
        storage_mw=operation.battery_mva.real.sum(axis=1),
        scheduled_losses_mw=problem.scheduled.losses_mw,
        losses_mw=grid + batteries,
        grid_losses_mw=grid,
        battery_losses_mw=batteries,
        reserve_up_mw=deviation.clip(0).sum(axis=1),
        reserve_down_mw=(-deviation).clip(0).sum(axis=1),
        reserve_up_eur_per_mwh=common_price(problem.study, profiles.steps, "up"),
        reserve_down_eur_per_mwh=common_price(problem.study, profiles.steps, "down"),
        losses_eur_per_mwh=problem.prices.losses,
        scheduled_storage_mw=ahead.battery_mva.real.sum(axis=1) if ahead else 0.0,
        scheduled_curtailment_mw=ahead.curtailed_mw.sum(axis=1) if ahead else 0.0,
        curtailable_mw=problem.curtailable_mw.sum(axis=1),
        **price_columns(operated),
    )


def stored(operated: Operated) -> pd.DataFrame:
    """A row per step and site."""
    problem, operation, count = operated.problem, operated.operation, len(operated.operation.sites)
    kept = problem.reservation or Reservation(*np.zeros((2, problem.steps, count)))
    return pd.DataFrame(
        {
            "scenario": problem.day_index.repeat(count),
            "step": operated.profiles.steps.step.to_numpy().repeat(count),
            "bus": np.tile(operation.sites.bus.to_numpy(int), problem.steps),
            "stored_mwh": operation.stored_mwh.clip(0).ravel(),
            "held_back_mwh": kept.energy_mwh.ravel(),
            "power_mw": operation.battery_mva.real.ravel(),
            "reactive_mvar": operation.battery_mva.imag.ravel(),
            "held_room_mwh": kept.headroom_mwh.ravel(),
            **bid_columns(operated),
        }
    )


def sizes(planned: Operated, year: Operated, power_mw: np.ndarray) -> pd.DataFrame:
    """A row per site, in the order of the network's `storage` rows. `power_mw` is the most on the timeline."""
    problem, operation = planned.problem, planned.operation
    storage, sites = problem.study.storage, when_new(operation.sites)
    bus = sites.bus.to_numpy(int)
    buses, energy = problem.network.buses.loc[bus], sites.energy_mwh.to_numpy()
    power = np.max(
        [np.abs(operation.battery_mva.real).max(axis=0), power_mw, energy / (storage.max_duration_hours or np.inf)],
        axis=0,
    )
    yearly_mwh = year.hours_per_year @ drawn_mw(problem.study, year.operation).clip(0)
    stores = np.where(energy > 1e-3, energy, np.nan)
    return pd.DataFrame(
        {
            "grid": buses.grid.to_numpy(object),
            "bus": bus,
            "bus_name": buses.name.to_numpy(object),
            "energy_mwh": energy,
            "converter_mva": sites.converter_mva.to_numpy(),
            "power_mw": power,
            "nameplate_mwh": energy / storage.usable_share,
            "cycles_per_year": yearly_mwh / stores,
            "c_rate": power * storage.usable_share / stores,
            "kind": np.where(has_cells(*operation.sizes.T), "battery", "reactive-power unit").astype(object),
            "modules": module_counts(storage, sites).array,
            "left_mwh": operation.sites.energy_mwh.to_numpy(),
        }
    )
