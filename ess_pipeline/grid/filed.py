"""The network as its files have it, from which any changed network is made.

A changed network is read like any other, so its nodes, grids and substations may differ. Its loads and plants do not.
"""

import copy
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property

import pandapower as pp
import pandas as pd
from pandapower import topology

from ess_pipeline.errors import InputError, some
from ess_pipeline.grid.build import metered_columns, prepare_network, read_grids
from ess_pipeline.grid.change import Change
from ess_pipeline.grid.network import Network
from ess_pipeline.networks.names import label
from ess_pipeline.networks.references import table_and_index
from ess_pipeline.study import Study

SERVED = ("load", "sgen", "gen", "storage", "ward", "xward", "motor", "asymmetric_load", "asymmetric_sgen")


@dataclass(frozen=True)
class Filed:
    study: Study
    #: Nothing has been settled in it.
    net: pp.pandapowerNet
    notes: list[str] = field(default_factory=list)
    metered: Collection[str] = ()

    @cached_property
    def unchanged(self) -> tuple[pp.pandapowerNet, Network]:
        return self.changed(Change())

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


def read_filed(study: Study) -> Filed:
    net, notes = read_grids(study)
    return Filed(study, net, notes, metered_columns(net, study))


def with_change(filed: pp.pandapowerNet, change: Change) -> pp.pandapowerNet:
    net = copy.deepcopy(filed)
    for elements, is_on in ((change.add, True), (change.remove, False)):
        for table, index in map(table_and_index, elements):
            net[table].at[index, state_column(table)] = is_on
    for table, index in map(table_and_index, change.parallel):
        if "parallel" in net[table] and table != "trafo3w":
            net[table].at[index, "parallel"] += 1
        else:
            _twin(net, table, index)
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


def _twin(net: pp.pandapowerNet, table: str, index: int) -> None:
    """A three-winding transformer has no `parallel`, so its row is repeated, with its switches."""
    new = net[table].index.max() + 1
    net[table] = pd.concat([net[table], net[table].loc[[index]].set_axis([new])])
    if len(own := net.switch[(net.switch.et == "t3") & (net.switch.element == index) & (table == "trafo3w")]):
        first = net.switch.index.max() + 1
        net.switch = pd.concat([net.switch, own.assign(element=new).set_axis(range(first, first + len(own)))])
