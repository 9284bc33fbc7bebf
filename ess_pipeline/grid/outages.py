"""A network's outages: what fails, which switches then restore supply, and what stays cut off."""

import warnings
from dataclasses import dataclass, replace

import networkx as nx
import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import topology

from ess_pipeline.errors import InputError, some
from ess_pipeline.grid.change import Change, together
from ess_pipeline.grid.filed import Filed, served_at, supplied_buses, with_change
from ess_pipeline.networks.names import element_keys
from ess_pipeline.networks.references import find_element, table_and_index
from ess_pipeline.networks.schema import BUS_COLUMNS, SWITCHED_TABLES
from ess_pipeline.study.security import OwnOutage

TABLES = {"transformers": ("trafo", "trafo3w"), "all": ("trafo", "trafo3w", "line", "impedance")}
#: In choosing among ties, this drop in voltage counts like a full load.
FULL_DROP_PU = 0.1


@dataclass(frozen=True)
class Outage:
    name: str
    #: Elements, such as "line 3". Without `close`, the switches are to be found.
    out: list[str]
    close: list[str] | None = None


def list_outages(filed: Filed) -> list[Outage]:
    """Raises one InputError with all that is wrong with the study's own list."""
    asked = filed.study.security.outages
    if isinstance(asked, str):
        elements = [f"{table} {index}" for table in TABLES[asked] for index in filed.carrying(table).index]
        names = [filed.label(each) for each in elements]
        unique = (
            name if names.count(name) == 1 else f"{name} [{each}]" for name, each in zip(names, elements, strict=True)
        )
        return [Outage(name, [each]) for name, each in zip(unique, elements, strict=True)]
    problems: list[str] = []
    outages = []
    for at, own in enumerate(asked):
        try:
            outages.append(_resolved(filed, own, f'security.outages.{at} ("{own.name}")'))
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)
    return [each for each in outages if each.out]


def _resolved(filed: Filed, own: OwnOutage, where: str) -> Outage:
    """What a project puts in the place of a listed element fails in its place."""
    net = filed.unchanged[0]
    out, close = (
        [find_element(net, each, f"{where}, {key}") for each in getattr(own, key)] for key in ("out", "close")
    )
    if not filed.built:
        planned = [find_element(net, each, where) for own in filed.study.reinforcement.projects for each in own.add]
        for element in (each for each in out if not filed.is_on(each) and each not in planned):
            raise InputError(f"{where}, out: {filed.label(element)} is already out of service, or open.")
        for element in filter(filed.is_on, close):
            raise InputError(f"{where}, close: {filed.label(element)} is already closed, or in service.")
    for project in (each for each in filed.built if set(out) & set(each.change.remove)):
        out += [each for each in project.change.add if each.startswith(TABLES["all"])]
    return Outage(own.name, [each for each in out if filed.is_on(each)], [e for e in close if not filed.is_on(e)])


def switching(filed: Filed, outage: Outage) -> Change:
    """All that differs after it."""
    shared = [each for each in outage.out if _circuits(filed.net, each) > outage.out.count(each)]
    change = Change(add=outage.close or [], remove=[each for each in outage.out if each not in shared], fewer=shared)
    net = with_change(filed.net, change)
    while outage.close is None and (ties := _ties(filed, net)):
        tie = ties[0] if len(ties) == 1 else min(ties, key=lambda each: _stress(with_change(net, each)))
        change, net = together([change, tie]), with_change(net, tie)
    return together([change, _sources(net, filed.unchanged[1].plants)])


def _circuits(net: pp.pandapowerNet, element: str) -> int:
    table, index = table_and_index(element)
    return int(net[table].at[index, "parallel"]) if table in ("line", "trafo") else 1


def _ties(filed: Filed, net: pp.pandapowerNet) -> list[Change]:
    """Each way to close an open branch or coupler between a live bus and a part that was cut off with its load."""
    live, graph = supplied_buses(net), topology.create_nxgraph(net, include_dclines=False)
    before = set(filed.unchanged[1].buses.index)
    dead = [part for part in nx.connected_components(graph) if not part & live and part <= before]
    waiting = set().union(*(part for part in dead if served_at(net, part)))
    ties = []
    opened = net.switch[~net.switch.closed]
    for (mark, element), switches in opened.groupby(["et", "element"]) if waiting else ():
        table = net[SWITCHED_TABLES[mark]]
        if mark == "b":
            options = [({bus, element}, [at]) for at, bus in switches.bus.items()]
        else:
            options = [({table.at[element, end] for end in BUS_COLUMNS if end in table}, list(switches.index))]
        for ends, own in options:
            if table.in_service[element] and ends & live and ends & waiting:
                ties.append(Change(add=[f"switch {at}" for at in own]))
    return ties


def _stress(net: pp.pandapowerNet) -> float:
    """At the file's load, without its generation."""
    net.sgen["in_service"] = False
    with warnings.catch_warnings(action="ignore"):
        try:
            pp.runpp(net, numba=False, lightsim2grid=False)
        except (pp.LoadflowNotConverged, UserWarning):
            return np.inf
    loadings = [net[f"res_{table}"].loading_percent.max() / 100 for table in ("line", "trafo", "trafo3w")]
    return float(np.nanmax(loadings) + (1 - net.res_bus.vm_pu.min()) / FULL_DROP_PU)


def _sources(net: pp.pandapowerNet, plants: pd.DataFrame) -> Change:
    """A slack that is left with no load trips. If that leaves most of the load without one, its largest plant leads."""
    grids, gens, loads = (net[table][net[table].in_service] for table in ("ext_grid", "gen", "load"))
    gens, tripped, leading = gens[gens.index.isin(plants["index"][plants.element == "gen"])], [], []
    for part in nx.connected_components(topology.create_nxgraph(net, include_dclines=False)):
        own_grids, own_gens = grids[grids.bus.isin(part)], gens[gens.bus.isin(part)]
        slacks = [
            *(f"ext_grid {at}" for at in own_grids.index),
            *(f"gen {at}" for at in own_gens.index[own_gens.slack]),
        ]
        load_mw = loads.p_mw[loads.bus.isin(part)]
        if load_mw.empty and not net.sgen.bus[net.sgen.in_service].isin(part).any():
            tripped += slacks
        elif not slacks and len(own_gens) and load_mw.sum() > loads.p_mw.sum() / 2:
            leading.append(f"gen {own_gens.reindex(columns=['p_mw', 'max_p_mw']).astype(float).max(axis=1).idxmax()}")
    return Change(remove=tripped, slack=leading)


def after_outage(filed: Filed, change: Change) -> Filed | None:
    """The network that is left, in a study that names none of the plants that it lost. None if no load is left."""
    net, plants = with_change(filed.net, change), filed.unchanged[1].plants
    live = supplied_buses(net)
    if not served_at(net, live):
        return None
    keys = element_keys(plants)
    running = plants.bus.isin(live) & ~keys.isin(change.remove)
    known = {"all", *keys[running], *plants.name[running]}
    study = filed.study.model_copy(update={"plants": {k: v for k, v in filed.study.plants.items() if k in known}})
    return replace(filed, study=study, net=net)


def in_words(filed: Filed, outage: Outage) -> str:
    change = switching(filed, outage)
    lost = served_at(filed.net, supplied_buses(filed.net) - supplied_buses(with_change(filed.net, change)))
    parts = {"out": map(filed.label, outage.out), "closed": map(filed.label, change.add), "cut off": lost}
    return (
        f"{outage.name}: " + "; ".join(f"{words} {key}" for key, each in parts.items() if (words := some(each))) + "."
    )
