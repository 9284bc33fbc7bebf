"""Our model of a file against the solved state that the file holds.

At the file's own voltages, the power that our branches and shunts take from a bus must be what the file injects there.
That depends on no control: the taps and the loads are as they were in that solution, and the plants' buses are left
out. What the mismatches together would do to the voltages is the distance between the two.
"""

import numpy as np
import pandapower as pp
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from ess_pipeline.errors import Assumption, InputError, prefixed, some
from ess_pipeline.grid.internals import Internals, read_internals
from ess_pipeline.grid.plants import share_set_points
from ess_pipeline.networks.names import SOLVED, bus_label, label, text
from ess_pipeline.networks.read import read_network
from ess_pipeline.networks.schema import BUS_COLUMNS, standard_dtypes

FURTHEST_PU = 0.002
#: A bus balances if its mismatch is under this share of the power through it, beside what rounding the voltages makes.
BALANCED_SHARE, ROUNDING_PU = 0.02, 2e-5
#: Voltages that a file does not call solved are taken to be, if this share of the buses balance.
SOLVED_SHARE = 0.5


def read_compared(path: str, boundary: str | None = None, *, accept: bool) -> tuple[pp.pandapowerNet, list[str]]:
    """As `read_network`, with a note on its solved state. Unless we `accept` that, one that disagrees is refused."""
    net, notes = read_network(path, boundary)
    if SOLVED.vm_pu not in net.bus:
        return net, notes
    state = pd.DataFrame({name: net.bus.pop(column) for name, column in SOLVED._asdict().items()})
    buses = compare(net, state, path) if state.va_degree.nunique() > 1 else pd.DataFrame()
    if buses.empty:
        said = "it holds no solved state to check our reading of it against."
    elif not state.is_declared.any() and buses.balances.mean() < SOLVED_SHARE:
        said = Assumption(
            f"its voltages balance at only {buses.balances.sum()} of {len(buses)} buses, so they cannot check our "
            "reading of it. Solve and export it again."
        )
    else:
        worst, distance_pu = buses.local_pu.idxmax(), buses.distance_pu.max()
        figures = f"{buses.mismatch_mva[worst]:.3g} MVA at {bus_label(worst, text(net.bus.name[worst]))}"
        said = f"as read, it is {distance_pu:.5f} pu from its own solved state. The worst mismatch is {figures}"
        busbar = buses.index[buses.local_pu == buses.local_pu[worst]]
        said += "." if distance_pu <= FURTHEST_PU else f", which has {some(_elements_at(net, busbar), 8)}."
        if distance_pu > FURTHEST_PU and not accept:
            raise InputError(
                f"{path}: {said} Either one of those is misread, or the model was changed after it was solved. Solve "
                "and export it again, or set grid.accept_mismatch: true to plan on it as read."
            )
        said = Assumption(said) if distance_pu > FURTHEST_PU else said
    return net, notes + prefixed(f"{path}: ", [said])


def compare(net: pp.pandapowerNet, state: pd.DataFrame, where: str) -> pd.DataFrame:
    """By bus that holds no voltage: its `mismatch_mva`, whether it `balances`, and the voltage that would mend it alone
    (`local_pu`) and with all the others (`distance_pu`). Empty if the state leaves out buses that inject."""
    share_set_points(net)
    model = read_internals(net, where)
    nodes, node = len(model.base_kv), model.node_of_bus
    state = state.loc[node.index]
    p_mw, q_mvar = (np.bincount(node, column, nodes) for column in (state.p_mw, state.q_mvar))
    voltage_pu, known = np.full(nodes, np.nan, complex), state[state.vm_pu > 0]
    voltage_pu[node[known.index]] = known.vm_pu * np.exp(1j * np.radians(known.va_degree))
    # Star points and open ends follow from their neighbours.
    admittance, inner = _admittance_mva(model), np.isnan(voltage_pu)
    if p_mw[inner].any() or q_mvar[inner].any() or model.held.all():
        return pd.DataFrame()
    voltage_pu[inner] = _solve(admittance, inner, -admittance[inner][:, ~inner] @ voltage_pu[~inner])

    leaving_mva, free = voltage_pu * (admittance @ voltage_pu).conj(), ~model.held
    mismatch_mva = np.nan_to_num(leaving_mva.real - p_mw) + 1j * np.nan_to_num(leaving_mva.imag - q_mvar)
    distance_pu, stiffness_mva = np.zeros(nodes), np.abs(admittance.diagonal())
    distance_pu[free] = np.abs(_solve(admittance, free, (mismatch_mva / voltage_pu).conj()[free]))
    near, far = voltage_pu[model.ends], voltage_pu[model.ends[::-1]]
    ends_mva = np.abs(near * (model.own_mva * near + model.mutual_mva * far))
    allowed_mva = (
        BALANCED_SHARE * np.bincount(model.ends.ravel(), ends_mva.ravel(), nodes) + ROUNDING_PU * stiffness_mva
    )
    table = pd.DataFrame({"mismatch_mva": np.abs(mismatch_mva), "distance_pu": distance_pu})
    table = table.assign(local_pu=table.mismatch_mva / stiffness_mva, balances=table.mismatch_mva <= allowed_mva)
    return table.loc[node].set_axis(node.index)[free[node]]


def _admittance_mva(model: Internals) -> sp.csr_array:
    nodes = np.arange(len(model.base_kv))
    rows, columns = (np.concatenate([*model.ends, *others, nodes]) for others in (model.ends, model.ends[::-1]))
    return sp.csr_array((np.concatenate([*model.own_mva, *model.mutual_mva, model.shunt_mva]), (rows, columns)))


def _solve(admittance: sp.csr_array, among: np.ndarray, currents: np.ndarray) -> np.ndarray:
    """The voltages of those nodes, with the others at 0."""
    return spsolve(admittance[among][:, among].tocsc(), currents) if among.any() else currents


def _elements_at(net: pp.pandapowerNet, busbar: pd.Index) -> list[str]:
    found = []
    for name in sorted(standard_dtypes().keys() - {"switch"}, key=lambda each: ("bus" in net[each], each)):
        table = net[name]
        if len(table) and len(ends := table.columns.intersection(BUS_COLUMNS)):
            own = table.name[table.in_service & table[ends].isin(list(busbar)).any(axis=1)]
            found += [label(name, index, each) for index, each in own.items()]
    return found
