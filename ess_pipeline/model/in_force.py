"""The voltage and loading limits in force: the study's, else those of the network's file, else the usual ones."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ess_pipeline.grid.network import Network
from ess_pipeline.study.model import USUAL_LIMITS, Limits

#: The study's key for each of the buses' columns.
BAND = {"min_vm_pu": "voltage_min_pu", "max_vm_pu": "voltage_max_pu"}


def voltage_range(buses: pd.DataFrame, settings: Limits) -> pd.DataFrame:
    """The `min_vm_pu` and `max_vm_pu` of each of `Network.buses`."""
    stated = np.tile(np.array([getattr(settings, key) for key in BAND.values()], float), (len(buses), 1))
    for level in settings.levels:
        stated[np.isclose(buses.vn_kv, level.vn_kv)] = level.voltage_min_pu, level.voltage_max_pu
    filed = np.column_stack([buses[column] for column in BAND])
    band = np.array([USUAL_LIMITS[key] for key in BAND.values()])
    if settings.network_voltages is None:
        band = np.where(np.isnan(filed), band, filed)
    band = np.where(np.isnan(stated), band, stated)
    if settings.network_voltages:
        band = np.where(np.isnan(filed), band, filed)
    return pd.DataFrame(band, buses.index, list(BAND))


def allowed_loading(branches: pd.DataFrame, settings: Limits) -> np.ndarray:
    """Of each of `Network.branches`, as a share of its rating."""
    own = branches.max_loading_percent.fillna(USUAL_LIMITS["max_loading_percent"]).to_numpy()
    return np.full_like(own, settings.max_loading_percent or own) / 100


def common_limits(network: Network, settings: Limits) -> dict[str, float | None]:
    """By the study's keys: the one value that all buses or rated branches have, or None where they differ."""
    band, rated = (
        voltage_range(network.buses, settings),
        network.branches.dropna(subset=["from_mva", "to_mva"], how="all"),
    )
    values = {key: band[column] for column, key in BAND.items()} | {
        "max_loading_percent": 100 * allowed_loading(rated, settings)
    }
    return {
        key: float(own[0]) if len(own := np.unique(np.round(each, 9))) == 1 else None for key, each in values.items()
    }


def widened_by(network: Network, settings: Limits, voltage_pu: float, loading_points: float) -> tuple[Network, Limits]:
    """With every limit so much wider than it is, or narrower if that is negative."""
    band = voltage_range(network.buses, settings) + np.array([-voltage_pu, voltage_pu])
    loading_percent = 100 * allowed_loading(network.branches, settings) + loading_points
    buses, branches = network.buses.assign(**band), network.branches.assign(max_loading_percent=loading_percent)
    own = settings.model_copy(update={"network_voltages": True, "max_loading_percent": None})
    return replace(network, buses=buses, branches=branches), own
