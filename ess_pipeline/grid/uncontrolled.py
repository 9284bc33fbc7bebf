"""The grid left alone: voltages and free taps as in the file, plants sharing the demand, no storage."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ess_pipeline.errors import InputError
from ess_pipeline.grid.circuit import Circuit
from ess_pipeline.grid.network import DEAD_BAND, Network
from ess_pipeline.grid.power_flow import near_power_flow
from ess_pipeline.grid.profiles import Profiles
from ess_pipeline.grid.tap_changers import TapChangers

#: A batch of power flows this small stays in the processor's cache.
NODE_STEPS_AT_ONCE = 20_000
#: A power factor of 0.8. Days are ranked by it, and not by the study's limit, so that a sweep keeps its days.
STRESS_Q_PER_P = 0.75

#: The state, the plants' output, and whether each step has a power flow.
Flows = tuple[np.ndarray, np.ndarray, np.ndarray]


def uncontrolled_state(network: Network, profiles: Profiles, forecast: bool) -> tuple[np.ndarray, np.ndarray]:
    """The state [step, state] and the plants' output [step, plant]; a slack's output is left at 0.

    The file's set-points are only a start. Where they have no power flow, the plants share the demand in other ways.
    """
    network, injection = profiles.fitted(network), profiles.nodal_mva(network, forecast)
    for dispatch in (_as_filed, _by_capacity, _from_nearby):
        state, output_mw, converged = dispatch(network, injection)
        if converged.all():
            return state, output_mw
    first, most = profiles.steps.iloc[np.argmin(converged)], float(network.devices.growth.max())
    raise InputError(
        f"grid.network: the power flow diverges in {(~converged).sum()} steps of the "
        f"{'forecast' if forecast else 'measurements'}, first on {first.date} in hour {int(first.hour)} of the local "
        f"day, at a net demand of {-injection[np.argmin(converged)].real.sum():.4g} MW; check the loads, the "
        "generation and the impedances"
        + f", and whether {most:.3g} times the file's power is the growth that you meant"
        * (most > 1)
    )


def _as_filed(network: Network, injection_mva: np.ndarray) -> Flows:
    """The file's outputs, in proportion to the demand."""
    plants = network.plants
    filed_mw = plants.p_mw.fillna(0).where(~plants.slack, 0).to_numpy()
    loads = network.devices[network.devices.kind == "load"]
    peak_mw = (np.sign(loads.p_mw) * loads.peak_mw).sum() - network.constant_mva.real.sum()
    level = -injection_mva.real.sum(axis=1, keepdims=True) / max(peak_mw, filed_mw.sum(), 1e-9)
    output_mw = np.fmin(np.fmax(level * filed_mw, plants.min_p_mw.to_numpy()), plants.max_p_mw.to_numpy())
    return _flows(network, network.circuit, injection_mva, output_mw)


def _by_capacity(network: Network, injection_mva: np.ndarray) -> Flows:
    """Every plant at the same share of its range."""
    low = network.plants.min_p_mw.fillna(0).to_numpy()
    span = np.nan_to_num(network.plants.max_p_mw.to_numpy() - low)
    level = (-injection_mva.real.sum(axis=1, keepdims=True) - low.sum()) / max(span.sum(), 1e-9)
    return _flows(network, network.circuit, injection_mva, low + np.minimum(level, 1) * span)


def _from_nearby(network: Network, injection_mva: np.ndarray) -> Flows:
    """Every plant is a slack and serves the demand around it, whatever its limits. That is easy on the grid."""
    circuit, plants = network.circuit, network.plants
    anchored = replace(circuit, slack=np.isin(np.arange(circuit.nodes), plants.node))
    state, _, converged = _flows(network, anchored, injection_mva, np.zeros((len(injection_mva), len(plants))))
    needed_mw = (circuit.leaving_mva(state) - injection_mva).real[:, plants.node]
    return (
        state,
        needed_mw / plants.groupby("node").node.transform("size").to_numpy() * ~plants.slack.to_numpy(),
        converged,
    )


def _flows(network: Network, circuit: Circuit, injection_mva: np.ndarray, output_mw: np.ndarray) -> Flows:
    injection, output_mw = injection_mva.copy(), output_mw * ~network.plants.slack.to_numpy()
    np.add.at(injection.T, network.plants.node.to_numpy(), output_mw.T)
    state, converged = np.tile(network.start, (len(injection), 1)), np.zeros(len(injection), bool)
    changers = TapChangers(circuit, network.taps, network.start)
    solve = partial(near_power_flow, control=changers.answered)
    for at in np.array_split(np.arange(len(state)), 1 + injection.size // NODE_STEPS_AT_ONCE):
        state[at], converged[at] = changers.power_flow(solve, injection[at], state[at])
    return state, output_mw, converged


def hourly_stress(network: Network, profiles: Profiles, state: np.ndarray | None = None) -> pd.DataFrame:
    """By hour, what drives a plan, whatever the limits and prices.

    Beside `date`, `step`, `is_forecast` and any markets' prices, it has `net_demand_mw` and `pv_mw`, each with its
    forecast, and `surplus_mw`: the plants' lowest output less the demand, with all else curtailed. Each column
    `stress ...` is higher where the grid alone fares worse, and is that of the hour's worst step. `state` is
    the measurements' `uncontrolled_state`, if that is known.
    """
    circuit = network.circuit
    state = uncontrolled_state(network, profiles, forecast=False)[0] if state is None else state
    feeds = network.transformers
    distribution = network.buses.node[network.buses.distribution].to_numpy()
    watched = distribution if len(distribution) else network.buses.node.to_numpy()
    tables = []
    for rows in np.array_split(state, 1 + state.size // NODE_STEPS_AT_ONCE):
        quantities = circuit.evaluate(rows)
        voltage = quantities[:, : circuit.nodes].real
        drawn = (
            quantities[:, circuit.end(0, feeds.branch.to_numpy())] @ np.eye(len(network.substations))[feeds.substation]
        )
        floor = DEAD_BAND * network.substations.rating_mva.to_numpy()
        reactive = np.abs(drawn.imag) - STRESS_Q_PER_P * np.maximum(np.abs(drawn.real), floor)
        stress = {
            "voltage spread": np.ptp(voltage[:, watched], axis=1),
            "low voltage": -voltage[:, watched].min(axis=1),
            "loading": network.loading(rows).max(axis=1, initial=0),
            "reactive power": reactive.max(axis=1) if len(feeds) else np.zeros(len(rows)),
        }
        tables.append(pd.DataFrame(stress).add_prefix("stress "))
    table = (
        profiles.steps[["date", "step", "is_forecast"]]
        .join(profiles.steps.filter(like="_price"))
        .join(pd.concat(tables, ignore_index=True))
    )
    for suffix, forecast in (("_mw", False), ("_forecast_mw", True)):
        table[f"net_demand{suffix}"] = -profiles.nodal_mva(network, forecast).real.sum(axis=1)
        table[f"pv{suffix}"] = profiles.nodal_mva(network, forecast, "pv").real.sum(axis=1)
    demand_mw = table.net_demand_mw + profiles.curtailable_mw(profiles.fitted(network)).sum(axis=1)
    table["surplus_mw"] = network.plants.min_p_mw.fillna(-np.inf).sum() - demand_mw
    if profiles.step_hours == 1:
        return table
    how = {name: "mean" if name.endswith(("_mw", "_price")) else "max" for name in table.columns.drop(["date", "step"])}
    return table.assign(step=profiles.steps.hour.astype(int)).groupby(["date", "step"], as_index=False).agg(how)
