"""The post-contingency case: the measured steps on the network that an outage leaves, at the emergency limits."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ess_pipeline.errors import InputError, some
from ess_pipeline.grid.change import Change
from ess_pipeline.grid.network import Network
from ess_pipeline.grid.profiles import rows_of
from ess_pipeline.model.operation import Operation
from ess_pipeline.model.prices import Prices
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.schedule import Schedule
from ess_pipeline.processes import in_parallel
from ess_pipeline.study import Study

if TYPE_CHECKING:
    from ess_pipeline.grid.filed import Filed
    from ess_pipeline.grid.outages import Outage


class PostContingency(Case):
    """Its schedule is only a start: the plants and taps as they were before the fault."""

    def prices(self, steps: pd.DataFrame) -> Prices:
        free = np.zeros((len(steps), len(self.network.plants)))
        return Prices(free, free, np.zeros(len(steps)), 0.0, None).after_an_outage(self.study.security.curtail_pv)


@dataclass(frozen=True)
class Contingency:
    """An outage of one network, in any year."""

    name: str
    #: The elements that fail; all that then differs; and the switches that are closed, in words.
    out: list[str]
    change: Change
    closed: str
    #: None if no load is left, or if it has a `fault`.
    network: Network | None = None
    fault: str = ""

    def case(self, intact: Case, before: Operation, dates: list[str] | None = None) -> PostContingency:
        """On those dates, or all. `before` is an operation of all the `intact` case's steps."""
        network, whole = self.network, intact.network
        assert network
        rows = np.arange(len(before.state)) if dates is None else rows_of(intact.profiles.steps, dates)
        profiles = intact.profiles.at(rows).of_devices(_rows(network.devices, whole.devices))
        state = _start(network, whole, before.state[rows])
        plant_mva = before.plant_mva[rows][:, _rows(network.plants, whole.plants)]
        steps, none = profiles.steps[["date"]].assign(losses_mw=0.0), np.zeros(plant_mva.shape, bool)
        schedule = Schedule(steps, state, plant_mva, intact.schedule.violations[:0], none)
        return PostContingency(_emergency_study(intact.study), network, profiles, schedule)

    def lost_mw(self, intact: Case) -> np.ndarray:
        """[step]: the load that it cuts off."""
        network, is_lost = intact.network, self.is_lost(intact.network)
        lost_mw = np.full(len(intact.profiles.steps), (-network.constant_mva.real[is_lost]).clip(0).sum())
        if len(loads := np.flatnonzero((network.devices.kind == "load") & is_lost[network.devices.node])):
            lost_mw += intact.profiles.of_devices(loads).device_mva().real.clip(0).sum(axis=1)
        return lost_mw

    def is_lost(self, whole: Network) -> np.ndarray:
        """[node] of the intact network."""
        live = whole.buses.node[whole.buses.index.intersection(self.network.buses.index)] if self.network else []
        return ~np.isin(np.arange(whole.circuit.nodes), live) & (not self.fault)


def contingencies(filed: Filed, threads: int, most: int | None = None) -> list[Contingency]:
    """Of that network, with its projects: all, or the first so many."""
    from ess_pipeline.grid.outages import list_outages

    outages = list_outages(filed)[:most]
    return list(in_parallel(_contingency, [(filed, outage) for outage in outages], threads))


def _contingency(filed: Filed, outage: Outage) -> Contingency:
    from ess_pipeline.grid.outages import after_outage, switching

    change = switching(filed, outage)
    found = Contingency(outage.name, outage.out, change, "; ".join(map(filed.label, change.add)))
    try:
        if (left := after_outage(filed, change)) is None:
            return found
        network = left.unchanged[1]
    except InputError as error:
        return replace(found, fault=error.problems[0])
    if (is_new := _rows(network.devices, filed.unchanged[1].devices) < 0).any():
        return replace(found, fault=f"it connects {some(network.devices.label[is_new])}, which the study leaves out")
    return replace(found, network=_in_emergency(left.study, network))


def _emergency_study(study: Study) -> Study:
    security, limits = study.security, study.limits
    voltages = {name: value for name in ("voltage_min_pu", "voltage_max_pu") if (value := getattr(security, name))}
    emergency = voltages | {
        "levels": tuple(level.model_copy(update=voltages) for level in limits.levels),
        "max_loading_percent": security.max_loading_percent or limits.max_loading_percent,
        "substation_power_factor": None,
    }
    return study.model_copy(update={"limits": limits.model_copy(update=emergency)})


def _in_emergency(study: Study, network: Network) -> Network:
    """With no ramps, the file's emergency ratings, and none of its voltage limits that the study's replace."""
    stated = {"min_vm_pu": study.security.voltage_min_pu, "max_vm_pu": study.security.voltage_max_pu}
    buses = network.buses.assign(**{column: np.nan for column, value in stated.items() if value})
    loading_percent = network.branches.emergency_loading_percent.fillna(network.branches.max_loading_percent)
    branches = network.branches.assign(max_loading_percent=loading_percent)
    return replace(network, buses=buses, branches=branches, plants=network.plants.assign(ramp_mw_per_hour=np.nan))


def _rows(part: pd.DataFrame, whole: pd.DataFrame) -> np.ndarray:
    own, theirs = (pd.MultiIndex.from_frame(table[["element", "index"]]) for table in (part, whole))
    return theirs.get_indexer(own)


def _start(network: Network, before: Network, state: np.ndarray) -> np.ndarray:
    """The network's own solved state, with the plants' voltages and the taps of `state`."""
    start, plants = np.tile(network.start, (len(state), 1)), network.plants
    start[:, plants.node] = state[:, before.plants.node.to_numpy()[_rows(plants, before.plants)]]
    taps = network.tap_units.merge(before.tap_units, on=["element", "index"], suffixes=("", "_before"))
    start[:, 2 * network.circuit.nodes + taps.tap] = state[:, 2 * before.circuit.nodes + taps.tap_before]
    return start
