"""A case's days on the network that an outage leaves, at the emergency limits."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ess_pipeline.errors import InputError, some
from ess_pipeline.grid.change import Change
from ess_pipeline.grid.filed import Filed
from ess_pipeline.grid.network import Network
from ess_pipeline.grid.outages import after_outage
from ess_pipeline.model.ac import in_ac
from ess_pipeline.model.operation import Operation
from ess_pipeline.model.problem import Operating
from ess_pipeline.planning.case import Case, as_days, with_values
from ess_pipeline.planning.merit import after_a_fault
from ess_pipeline.planning.schedule import Schedule
from ess_pipeline.planning.year import Checked
from ess_pipeline.study import Study


@dataclass(frozen=True)
class Weakened:
    #: Its schedule is only a start: the ordinary day's plants and taps.
    case: Case
    #: By the ordinary network's node, for those that are still live: the node here.
    node_of: pd.Series

    def pose(self, dates: list[str]) -> tuple[Operating, Operation]:
        """The problem with given sizes, and the power flow with nobody acting."""
        problem, start = self.case.pose(as_days(dates))
        return after_a_fault(problem), in_ac(problem, start)[0]


def weakened(case: Case, filed: Filed, change: Change, ordinary: Checked) -> Weakened | None:
    """The days of `ordinary`, which is their operation without storage. None if no load is left."""
    if (left := after_outage(filed, change)) is None:
        return None
    before, network = case.network, _in_emergency(case.study, left.unchanged[1])
    node_of = network.buses.node.groupby(before.buses.node).first().rename(index=int)
    dates, rows = list(ordinary.days.date), _rows(network.devices, before.devices)
    if (rows < 0).any():
        raise InputError(f"it connects {some(network.devices.label[rows < 0])}, which the study leaves out")
    profiles = case.profiles.on(dates).of_devices(rows)
    plant_mva = ordinary.operation.plant_mva[:, _rows(network.plants, before.plants)]
    hours = profiles.hours[["date", "step"]].assign(losses_mw=0.0)
    schedule = Schedule(hours, _start(network, before, ordinary.operation.state), plant_mva, hours.iloc[:0])
    return Weakened(Case(emergency_study(left.study, case.study), network, profiles, schedule), node_of)


def emergency_study(left: Study, study: Study) -> Study:
    """`left` has the plants that still run."""
    security, limits = study.security, study.limits
    voltages = {name: value for name in ("voltage_min_pu", "voltage_max_pu") if (value := getattr(security, name))}
    emergency = voltages | {
        "levels": tuple(level.model_copy(update=voltages) for level in limits.levels),
        "max_loading_percent": security.max_loading_percent or limits.max_loading_percent,
        "substation_power_factor": None,
    }
    costs = {"curtailment_eur_per_mwh": 0.0 if security.curtail_pv else None}
    return with_values(study.model_copy(update={"plants": left.plants}), limits=emergency, costs=costs)


def _in_emergency(study: Study, network: Network) -> Network:
    """With no ramps, and none of the file's voltage limits that the emergency limits replace."""
    stated = {"min_vm_pu": study.security.voltage_min_pu, "max_vm_pu": study.security.voltage_max_pu}
    buses = network.buses.assign(**{column: np.nan for column, value in stated.items() if value})
    return replace(network, buses=buses, plants=network.plants.assign(ramp_mw_per_hour=np.nan))


def _rows(part: pd.DataFrame, whole: pd.DataFrame) -> np.ndarray:
    own, theirs = (pd.MultiIndex.from_frame(table[["element", "index"]]) for table in (part, whole))
    return theirs.get_indexer(own)


def _start(network: Network, before: Network, state: np.ndarray) -> np.ndarray:
    """The network's own solved state, with the plants' voltages and the taps of `state`."""
    start, plants = np.tile(network.start, (len(state), 1)), network.plants
    start[:, plants.node] = state[:, before.plants.node.to_numpy()[_rows(plants, before.plants)]]
    taps = network.transformers.merge(before.transformers, on=["element", "index"], suffixes=("", "_before"))
    taps = taps[(taps.tap >= 0) & (taps.tap_before >= 0)]
    start[:, 2 * network.circuit.nodes + taps.tap] = state[:, 2 * before.circuit.nodes + taps.tap_before]
    return start
