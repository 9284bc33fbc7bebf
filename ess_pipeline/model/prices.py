"""The prices of reserve and of losses, by hour and plant."""

import numpy as np
import pandas as pd

from ess_pipeline.errors import InputError
from ess_pipeline.grid.network import Network, overrides
from ess_pipeline.study import Study


def common_price(study: Study, hours: pd.DataFrame, way: str) -> np.ndarray:
    """[hour]: the price of reserve `up` or `down`, for plants without one of their own."""
    own = getattr(study.costs, f"reserve_{way}_eur_per_mwh")
    return (
        hours[way].to_numpy()
        if way in hours
        else np.full(len(hours), study.costs.reserve_eur_per_mwh if own is None else own)
    )


def plant_price(study: Study, network: Network, way: str) -> pd.Series:
    """[plant]: its own price, from the study or else the network, or NaN."""
    field = f"reserve_{way}_eur_per_mwh"
    return overrides(network.plants, study.plants, field).fillna(network.plants[field])


def prices(study: Study, network: Network, hours: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Of upward and downward reserve [hour, plant], and of losses [hour], in EUR/MWh."""
    own = {way: plant_price(study, network, way).to_numpy() for way in ("up", "down")}
    up, down = (np.where(np.isnan(own[way]), common_price(study, hours, way)[:, None], own[way]) for way in own)
    if (negative := (np.minimum(up, down) < 0).any(axis=1)).any():
        raise InputError(
            f"data.reserve_prices: a price is negative on {hours.date[negative].iloc[0]}; reserve is a cost"
        )
    losses = study.costs.losses_eur_per_mwh
    if losses is None:
        return up, down, down.max(axis=1) * (study.method == "ac")
    if study.method == "ac" and losses < down.max() and np.ptp([up, down]) > 0:
        raise InputError(
            f"costs.losses_eur_per_mwh is {losses:g}, under the downward reserve price of up to {down.max():g}, so "
            "wasting energy would pay. Raise it, or leave it null"
        )
    return up, down, np.full(len(hours), losses)
