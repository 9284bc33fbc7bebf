"""Joining distribution grids, kept in files of their own, to the buses of a host network."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from itertools import count
from pathlib import Path

import pandas as pd
from pandapower import pandapowerNet

from ess_pipeline.errors import InputError, prefixed
from ess_pipeline.networks.buses import find_bus
from ess_pipeline.networks.feeding import HOST, FedGrid, feed_from
from ess_pipeline.networks.merge import Merger
from ess_pipeline.networks.names import bus_label, text
from ess_pipeline.networks.read import read_network
from ess_pipeline.networks.size_limits import MAX_BUSES
from ess_pipeline.study.model import Attachment

#: Takes the file, and the boundary set if there is one.
Reader = Callable[..., tuple[pandapowerNet, list[str]]]


def attach(host: pandapowerNet, attachments: Sequence[Attachment], read: Reader = read_network) -> list[str]:
    """Adds the grids to `host` in place, and returns sentences on what was assumed. On an error `host` is unchanged.

    The host keeps its indices. Each grid's buses carry its name in `bus["grid"]`; its source bus becomes the host's.
    """
    if not attachments:
        return []
    names = _names(host, attachments)
    buses, grids, notes = _prepare(host, attachments, cache(read))
    merger = Merger(host)
    for attachment, name, bus, grid in zip(attachments, names, buses, grids, strict=True):
        said = [
            *grid.notes,
            *_share_voltage(host, bus, grid),
            _replace_load(host, bus, attachment.host_load, grid.load_mw),
        ]
        notes += prefixed(f"{name}, attached at {bus_label(bus, text(host.bus.at[bus, 'name']))}: ", said)
        grid.tables["bus"]["grid"] = name
        merger.add(grid.tables, dict.fromkeys([HOST, *grid.fused], bus))
    merger.finish()
    grid_names = host.bus.get("grid", pd.Series(index=host.bus.index, dtype=object))
    host.bus["grid"] = grid_names.astype(object).where(grid_names.notna(), math.nan)
    return notes


def _names(host: pandapowerNet, attachments: Sequence[Attachment]) -> list[str]:
    taken = {text(name) for name in host.bus.get("grid", ())}
    problems = []
    for position, attachment in enumerate(attachments):
        if attachment.name is not None:
            if attachment.name in taken:
                problems.append(f'grid.attach[{position}].name: another grid is already called "{attachment.name}".')
            taken.add(attachment.name)
    if problems:
        raise InputError(*problems)
    names = []
    for attachment in attachments:
        stem = Path(attachment.network).stem
        spellings = (stem if copy == 1 else f"{stem}-{copy}" for copy in count(1))
        names.append(attachment.name or next(name for name in spellings if name not in taken))
        taken.add(names[-1])
    return names


def _prepare(
    host: pandapowerNet, attachments: Sequence[Attachment], read: Reader
) -> tuple[list[int], list[FedGrid], list[str]]:
    """Each attachment's host bus and grid, and the files' notes; or every problem with any of them."""
    problems: list[str] = []
    buses, grids, notes = [], [], []
    total_buses = len(host.bus)
    for position, attachment in enumerate(attachments):
        where = f"grid.attach[{position}]"
        bus = None
        try:
            bus = _live_bus(host, attachment.bus, f"{where}.bus")
        except InputError as error:
            problems += error.problems
        try:
            net, file_notes = read(*filter(None, (attachment.network, attachment.boundary)))
        except InputError as error:
            problems += error.problems
            continue
        notes += file_notes
        if (total_buses := total_buses + len(net.bus)) > MAX_BUSES:
            raise InputError(f"{where}: with this grid the network has more than the limit of {MAX_BUSES:,} buses.")
        if bus is not None:
            try:
                grids.append(feed_from(net, float(host.bus.at[bus, "vn_kv"]), host.f_hz))
                buses.append(bus)
            except InputError as error:
                problems += [f"{where}: {attachment.network}: {problem}" for problem in error.problems]
    if problems:
        raise InputError(*dict.fromkeys(problems))
    return buses, grids, list(dict.fromkeys(notes))


def _live_bus(host: pandapowerNet, reference: int | str, where: str) -> int:
    bus = find_bus(host.bus, reference, where)
    if not host.bus.at[bus, "in_service"]:
        raise InputError(f"{where}: bus {bus} is out of service.")
    return bus


def _share_voltage(host: pandapowerNet, bus: int, grid: FedGrid) -> list[str]:
    """pandapower refuses two voltage set-points at one bus, so the host's prevails."""
    if (gen := grid.tables.get("gen")) is None:
        return []
    held = [pu for table in (host.ext_grid, host.gen) for pu in table.vm_pu[table.in_service & (table.bus == bus)]]
    if not held or not (moved := gen["bus"].isin(grid.fused) & (gen["vm_pu"] != held[0])).any():
        return []
    gen.loc[moved, "vm_pu"] = held[0]
    return [f"the gen at its source bus takes the host's set-point of {held[0]:g} pu."]


def _replace_load(host: pandapowerNet, bus: int, rule: str, attached_mw: float) -> str:
    """Applies `host_load`, and says what became of the load."""
    here = host.load["in_service"] & (host.load["bus"] == bus)
    before_mw = float((host.load["p_mw"] * host.load["scaling"])[here].sum())
    if not here.any():
        return f"the host has no load there (0 MW), so the grid's {attached_mw:.6g} MW adds to its demand."
    if rule == "keep" or (rule == "reduce" and min(before_mw, attached_mw) <= 0):
        return f"the host's load of {before_mw:.6g} MW there was kept, and the grid's {attached_mw:.6g} MW adds to it."
    share = max(0.0, 1 - attached_mw / before_mw) if rule == "reduce" else 0.0
    for column in ("p_mw", "q_mvar"):
        host.load.loc[here, column] *= share
    if share == 0:  # The rows stay, so that the host's indices do.
        host.load.loc[here, "in_service"] = False
        return f"the host's load of {before_mw:.6g} MW there was removed; the grid brings {attached_mw:.6g} MW."
    return (
        f"the host's load there was reduced from {before_mw:.6g} to {share * before_mw:.6g} MW, "
        f"by the grid's {attached_mw:.6g} MW."
    )
