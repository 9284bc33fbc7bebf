"""The grid left alone: taps and voltages as in the file, plants sharing the demand, no storage."""

import numpy as np
import pandas as pd

from ess_pipeline.errors import InputError
from ess_pipeline.grid.network import DEAD_BAND, Network
from ess_pipeline.grid.power_flow import power_flow
from ess_pipeline.grid.profiles import Profiles

#: A batch of power flows this small stays in the processor's cache.
NODE_HOURS_AT_ONCE = 20_000
#: A power factor of 0.8. Days are ranked by it, and not by the study's limit, so that a sweep keeps its days.
STRESS_Q_PER_P = 0.75


def uncontrolled_state(network: Network, profiles: Profiles, forecast: bool) -> tuple[np.ndarray, np.ndarray]:
    """The state [hour, state] and the plants' output [hour, plant]; a slack's output is left at 0."""
    circuit, plants = network.circuit, network.plants
    injection = profiles.nodal_mva(network, forecast)
    filed_mw = plants.p_mw.fillna(0).where(~plants.slack, 0).to_numpy()
    peak_mw = network.devices.p_mw[network.devices.kind == "load"].sum() - network.constant_mva.real.sum()
    level = -injection.real.sum(axis=1, keepdims=True) / max(peak_mw, filed_mw.sum(), 1e-9)
    output_mw = np.fmin(np.fmax(level * filed_mw, plants.min_p_mw.to_numpy()), plants.max_p_mw.to_numpy())
    output_mw *= ~plants.slack.to_numpy()
    np.add.at(injection.T, plants.node.to_numpy(), output_mw.T)

    state, converged = np.tile(network.start, (len(injection), 1)), np.zeros(len(injection), bool)
    for at in np.array_split(np.arange(len(state)), 1 + injection.size // NODE_HOURS_AT_ONCE):
        state[at], converged[at] = power_flow(circuit, injection[at], state[at])
    if not converged.all():
        first = profiles.hours.iloc[np.argmin(converged)]
        raise InputError(
            f"grid.network: the power flow diverges in {(~converged).sum()} hours of the "
            f"{'forecast' if forecast else 'measurements'}, first on {first.date} in hour {first.step} of the local "
            f"day, at a net demand of {-profiles.nodal_mva(network, forecast)[np.argmin(converged)].real.sum():.4g} "
            "MW; check the loads, the generation and the impedances"
        )
    return state, output_mw


def hourly_stress(network: Network, profiles: Profiles) -> pd.DataFrame:
    """By hour, what drives a plan, whatever the limits and prices.

    Beside `date` and `step` it has `net_demand_mw` and `pv_mw`, each with its forecast. Each column `stress ...` is
    higher where the uncontrolled grid is worse off.
    """
    circuit = network.circuit
    state, _ = uncontrolled_state(network, profiles, forecast=False)
    rating = network.branches[["from_mva", "to_mva"]].to_numpy().T.ravel()
    ends = circuit.end(0, np.arange(2 * circuit.branches))
    feeds = network.transformers
    distribution = network.buses.node[network.buses.distribution].to_numpy()
    watched = distribution if len(distribution) else network.buses.node.to_numpy()
    tables = []
    for rows in np.array_split(state, 1 + state.size // NODE_HOURS_AT_ONCE):
        quantities = circuit.evaluate(rows)
        voltage = quantities[:, : circuit.nodes].real
        loading = np.nan_to_num(np.abs(quantities[:, ends]) / voltage[:, circuit.ends.ravel()] / rating)
        drawn = (
            quantities[:, circuit.end(0, feeds.branch.to_numpy())] @ np.eye(len(network.substations))[feeds.substation]
        )
        floor = DEAD_BAND * network.substations.rating_mva.to_numpy()
        reactive = np.abs(drawn.imag) - STRESS_Q_PER_P * np.maximum(np.abs(drawn.real), floor)
        stress = {
            "voltage spread": np.ptp(voltage[:, watched], axis=1),
            "low voltage": -voltage[:, watched].min(axis=1),
            "loading": loading.max(axis=1, initial=0),
            "reactive power": reactive.max(axis=1) if len(feeds) else np.zeros(len(rows)),
        }
        tables.append(pd.DataFrame(stress).add_prefix("stress "))
    table = profiles.hours[["date", "step"]].join(pd.concat(tables, ignore_index=True))
    for suffix, forecast in (("_mw", False), ("_forecast_mw", True)):
        table[f"net_demand{suffix}"] = -profiles.nodal_mva(network, forecast).real.sum(axis=1)
        table[f"pv{suffix}"] = profiles.nodal_mva(network, forecast, "pv").real.sum(axis=1)
    return table
