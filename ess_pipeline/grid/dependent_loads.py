"""Loads whose power goes with the voltage.

pandapower applies that to everything at their bus, to PV and batteries too. So such loads get a bus of their own,
behind a switch of next to no impedance.
"""

import numpy as np
import pandapower as pp
import pandas as pd

from ess_pipeline.networks.assemble import STIFF_PU
from ess_pipeline.networks.names import bus_label, labels, text
from ess_pipeline.networks.schema import DEPENDENCE

#: pandapower's Jacobian leaves the dependence out, so it needs more than its usual 10.
ITERATIONS = 50


def set_apart(net: pp.pandapowerNet) -> list[str]:
    dependent = net.load[net.load[DEPENDENCE].any(axis=1)]
    if dependent.empty:
        return []
    alike = dependent.groupby(["bus", *DEPENDENCE]).ngroup()
    hosts = net.bus.loc[dependent.bus.groupby(alike).first()]
    own = hosts.assign(name=[f"loads at {bus_label(bus, text(name))}" for bus, name in hosts.name.items()])
    own = own.drop(columns="number", errors="ignore").set_axis(net.bus.index.max() + 1 + np.arange(len(hosts)))
    net.bus = pd.concat([net.bus, own])
    z_ohm = STIFF_PU * hosts.vn_kv.to_numpy() ** 2 / net.sn_mva
    pp.create_switches(net, hosts.index, own.index, "b", z_ohm=z_ohm, name=own.name.to_numpy())
    net.load.loc[dependent.index, "bus"] = own.index[alike].astype(net.load.bus.dtype)
    net.user_pf_options["max_iteration"] = ITERATIONS
    return [
        f"Their power goes with the voltage, and they are exported on buses of their own: {labels('load', dependent)}."
    ]


def dependence(net: pp.pandapowerNet, node_of_bus: pd.Series, nodes: int) -> np.ndarray:
    """See `Circuit.dependence`."""
    loads, shares = net.load[net.load.bus.isin(node_of_bus.index)], np.zeros((2, nodes), complex)
    current_p, current_q, impedance_p, impedance_q = loads[DEPENDENCE].to_numpy(float).T / 100
    shares[:, node_of_bus[loads.bus].to_numpy(int)] = current_p + 1j * current_q, impedance_p + 1j * impedance_q
    return shares
