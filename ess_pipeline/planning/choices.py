"""The buses that the study's `storage` section names, as nodes of the network."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from ess_pipeline.errors import InputError, some
from ess_pipeline.grid.network import Network
from ess_pipeline.model.in_force import voltage_range
from ess_pipeline.model.operation import site_table
from ess_pipeline.model.sizes import CAPS, SizeBounds
from ess_pipeline.networks.buses import find_bus
from ess_pipeline.planning.given import given_batteries, given_envelope
from ess_pipeline.study import Study
from ess_pipeline.study.model import sizes_file


def study_bounds(study: Study, network: Network) -> SizeBounds:
    storage, candidates = study.storage, candidate_table(study, network).set_index("bus")
    if storage.fixed is not None:
        return SizeBounds(candidates[:0], given=fixed_sites(study, network))
    least_mva = 0.0 if storage.module else storage.min_converter_mva
    return SizeBounds(candidates, least_mva, np.inf if storage.max_sites is None else storage.max_sites)


def candidate_table(study: Study, network: Network) -> pd.DataFrame:
    """By node: `bus`, `max_energy_mwh`, `max_converter_mva`. Buses that a closed switch joins are one candidate."""
    storage, buses = study.storage, network.buses
    if storage.candidates is None or storage.candidates == "all":
        is_real = ~buses.node.isin(network.circuit.dependent)
        chosen = list(buses.index[is_real & (buses.candidate | (storage.candidates == "all"))])
    else:
        chosen = _find(network, storage.candidates, "storage.candidates")
    table = pd.DataFrame({"bus": chosen}, buses.node[chosen].to_numpy(int), dtype=int)
    table = table[~table.index.duplicated()].sort_index()
    limited = buses.node[_find(network, [limit.bus for limit in storage.site_limits], "storage.site_limits")]
    if len(stray := limited.index[~limited.isin(table.index)]):
        raise InputError(f"storage.site_limits: bus {some(stray)} is not among storage.candidates")
    for column in CAPS:
        table[column] = np.inf if getattr(storage, column) is None else float(getattr(storage, column))
        for node, limit in zip(limited, storage.site_limits, strict=True):
            if getattr(limit, column) is not None:
                table.loc[node, column] = getattr(limit, column)
    least_mva = storage.min_converter_mva
    if module := storage.module:
        least_mva, one = module.converter_mva, np.array([module.energy_mwh, module.converter_mva])
        table[CAPS] = np.outer(np.floor((table[CAPS] / one).min(axis=1) + 1e-9), one)
    return table[(table.max_converter_mva >= least_mva) & (table.max_converter_mva > 0) & (storage.max_sites != 0)]


def fixed_sites(study: Study, network: Network) -> pd.DataFrame:
    """The batteries of `storage.fixed`."""
    given = study.storage.fixed or ()
    batteries = given_batteries(sizes_file(given), network) if isinstance(given, str) else given
    bus = _find(network, [battery.bus for battery in batteries], "storage.fixed")
    node = network.buses.node[bus]
    if node.duplicated().any():
        raise InputError(
            f"storage.fixed: several batteries are at bus {some(node.index[node.duplicated()])}; add them up"
        )
    return site_table(bus, node, [b.energy_mwh for b in batteries], [b.converter_mva for b in batteries])


def check_choices(study: Study, network: Network) -> None:
    """Raise for all that the study says about buses and voltage levels that the network does not have."""
    problems: list[str] = []
    for resolve in (candidate_table, fixed_sites, lambda *_: given_envelope(study)):
        try:
            resolve(study, network)
        except InputError as error:
            problems += error.problems
    levels = some(f"{level:g}" for level in sorted(network.buses.vn_kv.unique()))
    for level in study.limits.levels:
        if not np.isclose(network.buses.vn_kv, level.vn_kv).any():
            problems.append(f"limits.levels: no bus has {level.vn_kv:g} kV; the levels are {levels} kV")
    band = voltage_range(network.buses, study.limits)
    if len(crossed := band[band.min_vm_pu > band.max_vm_pu]):
        problems.append(
            f"limits: at bus {some(crossed.index)}, the lowest voltage ({crossed.min_vm_pu.iloc[0]:g}) is above the "
            f"highest ({crossed.max_vm_pu.iloc[0]:g}). Give both voltage_min_pu and voltage_max_pu"
        )
    problems += _set_point_faults(study, network, band)
    if problems:
        raise InputError(*problems)


def _set_point_faults(study: Study, network: Network, band: pd.DataFrame) -> Iterator[str]:
    asked, taps, key = study.taps.setpoint_pu, network.taps.drop_duplicates("group"), "taps.setpoint_pu"
    movable = network.substations.name[network.substations.name.isin(taps.name)]
    for name in (each for each in asked if each not in set(movable)) if isinstance(asked, dict) else ():
        yield f'{key}: no substation "{name}" has a tap that moves. These do: {some(movable, 12) or "none"}'
    if isinstance(asked, float) and taps.empty:
        yield f"{key}: no tap could hold it. None moves in a substation, and no other has a set-point"
    for tap in taps.dropna(subset="setpoint_pu").itertuples():
        low, high = band.loc[tap.bus]
        if not low <= tap.setpoint_pu <= high:
            is_stated = tap.name in asked if isinstance(asked, dict) else asked is not None
            yield (
                f"{key if is_stated else study.grid.network}: the set-point of {tap.name}, {tap.setpoint_pu:g} pu, is "
                f"outside its busbar's limits of {low:g} to {high:g} pu" + f". Give another as {key}" * (not is_stated)
            )


def _find(network: Network, references: Iterable[int | str], key: str) -> list[int]:
    found: list[int] = []
    problems: list[str] = []
    for reference in references:
        try:
            found.append(find_bus(network.buses, reference, f"{key}, among the live buses"))
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)
    return found
