"""What the duals of a plan say about more circuits beside each branch.

A branch of n circuits carries n times the power of one, at the same voltages. So a little more of it is worth what it
delivers less what it takes in, at the nodal values: its congestion rent. In a step in which its rating binds, the gain
grows with n. In the others it comes from less impedance, which goes with 1 / n.
"""

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ess_pipeline.grid.network import Network
from ess_pipeline.model.in_force import allowed_loading
from ess_pipeline.model.problem import Operating
from ess_pipeline.networks.names import element_keys

#: From this share of its limit, a branch's loading binds.
AT_LIMIT = 0.995


def branch_worth(problem: Operating, state: np.ndarray, values: np.ndarray) -> pd.DataFrame:
    """By element, such as "line 3": its `circuits`, `feeder` and `rating_mva`; its highest `loading`, as a share of the
    limit; the rent of its rating and of its impedance, `rating_eur` and `impedance_eur`; and its `losses_eur`.

    `values` [step, node] are what a MW and a Mvar more are worth, in EUR.
    """
    network, circuit = problem.network, problem.network.circuit
    taken_mva = circuit.evaluate(state)[:, circuit.end(np.array([[0], [1]]), np.arange(circuit.branches))]
    rent_eur = -(values[:, circuit.ends].conj() * taken_mva).real.sum(axis=1)
    loading = network.loading(state) / allowed_loading(network.branches, problem.study.limits)
    branches = network.branches.assign(
        feeder=_feeders(network),
        rating_mva=network.branches[["from_mva", "to_mva"]].min(axis=1).fillna(0),
        loading=loading.max(axis=0),
        rating_eur=(rent_eur * (loading >= AT_LIMIT)).sum(axis=0),
        impedance_eur=(rent_eur * (loading < AT_LIMIT)).sum(axis=0),
        losses_eur=(problem.weight * problem.prices.losses) @ taken_mva.real.sum(axis=1),
    )
    return added_up([branches.set_axis(element_keys(branches))])


def added_up(tables: list[pd.DataFrame]) -> pd.DataFrame:
    how = dict.fromkeys(("circuits", "feeder", "rating_mva", "loading"), "max")
    return (
        pd.concat(tables)
        .groupby(level=0)
        .agg(how | dict.fromkeys(("rating_eur", "impedance_eur", "losses_eur"), "sum"))
    )


def _feeders(network: Network) -> np.ndarray:
    """[branch]: a number that those share which meet elsewhere than at a substation or a plant."""
    circuit = network.circuit
    busbars = [*circuit.ends[:, network.transformers.branch].ravel(), *network.plants.node]
    side, branch = np.nonzero(~np.isin(circuit.ends, busbars))
    at_node = sp.csr_array(
        (np.ones(len(side)), (branch, circuit.ends[side, branch])), (circuit.branches, circuit.nodes)
    )
    return connected_components(at_node @ at_node.T, directed=False)[1]
