"""The factor by which each load and generator has grown."""

from difflib import get_close_matches

import numpy as np
import pandas as pd

from ess_pipeline.errors import InputError, some
from ess_pipeline.grid.columns import named_column
from ess_pipeline.grid.network import Network
from ess_pipeline.networks.names import element_keys
from ess_pipeline.study.model import Growth

KINDS = ("load", "pv", "other")
#: What is not connected yet has this share of its power, so that it has its place in the arrays of every year.
LEAST_FACTOR = 1e-9


def by_rates(network: Network, growth: Growth) -> pd.Series:
    """[device]: without what single elements have of their own."""
    return network.devices.kind.map({"load": growth.demand, "pv": growth.pv}).fillna(1.0)


def growth_factors(network: Network, columns: pd.Series, growth: Growth) -> pd.Series:
    """[device]. `columns` are the names of those that the devices follow."""
    devices, factors, problems = network.devices, by_rates(network, growth), []
    entry = pd.Series(-1, devices.index)
    for at, own in enumerate(growth.of_the_year):
        chosen = pd.Series(False, devices.index)
        for key, find in (("elements", _named), ("profiles", _following)):
            for name in getattr(own, key):
                try:
                    chosen |= find(network, columns, name.strip())
                except InputError as error:
                    problems.append(f"horizon.growth.{at}.{key}: {error}")
        if (twice := chosen & (entry >= 0)).any():
            problems.append(
                f"horizon.growth.{at}: {some(devices.label[twice])} is also in horizon.growth.{entry[twice].iloc[0]}. "
                "An element can grow in only one way."
            )
        by_kind = dict(zip(KINDS, np.maximum(own.factors, LEAST_FACTOR), strict=True))
        entry[chosen], factors[chosen] = at, devices.kind.map(by_kind)
    if problems:
        raise InputError(*problems)
    return factors


def _named(network: Network, _: pd.Series, name: str) -> pd.Series:
    """All that have that name, perhaps within a grid; or that table and index."""
    devices, plants = network.devices, network.plants
    numbered = devices.stands_for.mask(devices.stands_for == "", element_keys(devices))
    in_grid = network.bus_at(devices.node.to_numpy()).grid.fillna("").to_numpy() + "/" + devices.name
    for spelling in (numbered, devices.name, in_grid, devices.label):
        if (spelling == name).any():
            return spelling == name
    if name in {*plants.name, *plants.label, *element_keys(plants)}:
        raise InputError(f'"{name}" is a plant that is dispatched. Only what follows a column or the weather can grow.')
    spellings = {each.casefold(): each for each in devices.name if each}
    nearest = [f'"{spellings[each]}"' for each in get_close_matches(name.casefold(), spellings)]
    hint = f"Did you mean {' or '.join(nearest)}?" if nearest else 'A table and an index will do too, such as "load 3".'
    raise InputError(f'no load or generator in service is named "{name}". {hint}')


def _following(_: Network, columns: pd.Series, name: str) -> pd.Series:
    followed = [each for each in columns.unique() if each]
    if (column := named_column(name, followed)) is None:
        raise InputError(f'nothing follows a column "{name}". Those that are followed: {some(followed, 12)}.')
    return columns == column
