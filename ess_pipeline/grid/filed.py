"""The network as its files have it, from which any changed network is made.

A changed network is read like any other, so its nodes, grids and substations may differ. A project leaves its loads
and plants as they are; an outage may cut some off.
"""

import copy
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property

import pandapower as pp
import pandas as pd
from pandapower import topology

from ess_pipeline.errors import InputError, some
from ess_pipeline.grid.build import metered_columns, prepare_network, read_grids
from ess_pipeline.grid.change import Change, Project, together
from ess_pipeline.grid.network import Network
from ess_pipeline.grid.set_points import copy_set_points
from ess_pipeline.networks.names import label
from ess_pipeline.networks.references import table_and_index
from ess_pipeline.networks.schema import SWITCHED_TABLES
from ess_pipeline.study import Study

SERVED = ("load", "sgen", "gen", "storage", "ward", "xward", "motor", "asymmetric_load", "asymmetric_sgen")


@dataclass(frozen=True)
class Filed:
    study: Study
    #: Nothing has been settled in it.
    net: pp.pandapowerNet
    notes: list[str] = field(default_factory=list)
    metered: Collection[str] = ()
    #: What `net` has beyond its files.
    built: list[Project] = field(default_factory=list)

    @cached_property
    def unchanged(self) -> tuple[pp.pandapowerNet, Network]:
        net = copy.deepcopy(self.net)
        return net, prepare_network(net, self.study, self.notes, self.metered)

    def changed(self, change: Change) -> tuple[pp.pandapowerNet, Network]:
        """Raises an InputError if that cuts off load or generation, or connects any."""
        net = with_change(self.net, change)
        before, after = supplied_buses(self.net), supplied_buses(net)
        for buses, fault in (
            (before - after, "cuts off {}"),
            (after - before, "connects {}, which the study leaves out"),
        ):
            if served := served_at(net, buses):
                raise InputError(f"it {fault.format(some(served))}")
        return net, prepare_network(net, self.study, self.notes, self.metered)

    def with_projects(self, projects: list[Project]) -> "Filed":
        """As if they were in the files."""
        change = together(each.change for each in projects)
        return replace(self, net=with_change(self.net, change), built=projects) if projects else self

    def label(self, element: str) -> str:
        table, index = table_and_index(element)
        branches = self.unchanged[1].branches
        own = branches.label[(branches.element == table) & (branches["index"] == index)]
        return own.iloc[0] if len(own) else label(table, index, self.net[table].name[index])

    def is_on(self, element: str) -> bool:
        """In service, or closed."""
        table, index = table_and_index(element)
        return bool(self.net[table].at[index, state_column(table)])

    def open_switches(self, element: str) -> list[str]:
        table, index = table_and_index(element)
        switch = self.net.switch
        own = (switch.et.map(SWITCHED_TABLES) == table) & (switch.et != "b") & (switch.element == index)
        return [f"switch {at}" for at in switch.index[own & ~switch.closed]]

    def carrying(self, table: str) -> pd.DataFrame:
        """The branches that are live, and closed at both ends."""
        branches = self.unchanged[1].branches
        live = branches["index"][branches.element == table].unique()
        return self.net[table].loc[[at for at in live if table == "trafo3w" or not self.open_switches(f"{table} {at}")]]


def read_filed(study: Study) -> Filed:
    net, notes = read_grids(study)
    filed = Filed(study, net, notes, metered_columns(net, study))
    if isinstance(study.taps.setpoint_pu, dict):
        copy_set_points(filed.unchanged[0], net)
    return filed


def with_change(filed: pp.pandapowerNet, change: Change) -> pp.pandapowerNet:
    net = copy.deepcopy(filed)
    for elements, is_on in ((change.add, True), (change.remove, False)):
        for table, index in map(table_and_index, elements):
            net[table].at[index, state_column(table)] = is_on
    for table, index in map(table_and_index, change.parallel):
        if table == "trafo3w":
            _twin(net, index)
        else:
            net[table].at[index, "parallel"] += 1
    for table, index in map(table_and_index, change.fewer):
        net[table].at[index, "parallel"] -= 1
    for table, index in map(table_and_index, change.slack):
        net[table].at[index, "slack"] = True
    return net


def state_column(table: str) -> str:
    return "closed" if table == "switch" else "in_service"


def supplied_buses(net: pp.pandapowerNet) -> set[int]:
    graph = topology.create_nxgraph(net, include_dclines=False)
    return set(net.bus.index[net.bus.in_service]) - topology.unsupplied_buses(net, mg=graph)


def served_at(net: pp.pandapowerNet, buses: set[int]) -> list[str]:
    """The loads and generators at those buses, in words."""
    there = {table: net[table].name[net[table].in_service & net[table].bus.isin(buses)] for table in SERVED}
    return [label(table, index, name) for table, names in there.items() for index, name in names.items()]


def _twin(net: pp.pandapowerNet, index: int) -> None:
    """A three-winding transformer has no `parallel`, so its row is repeated, with its switches."""
    new = net.trafo3w.index.max() + 1
    net.trafo3w = pd.concat([net.trafo3w, net.trafo3w.loc[[index]].set_axis([new])])
    if len(own := net.switch[(net.switch.et == "t3") & (net.switch.element == index)]):
        first = net.switch.index.max() + 1
        net.switch = pd.concat([net.switch, own.assign(element=new).set_axis(range(first, first + len(own)))])
