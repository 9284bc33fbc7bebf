"""Why each project: the need, with nothing built, whose power flows through it."""

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ess_pipeline.grid.change import Project
from ess_pipeline.grid.network import Network
from ess_pipeline.networks.names import element_keys
from ess_pipeline.results.need import what_breaks
from ess_pipeline.results.outcome import Outcome

#: A branch serves a bus if it carries over this share of what is drawn there.
LEAST_SHARE = 0.1


def project_needs(outcome: Outcome) -> dict[str, str]:
    """By project, in the stage that builds it; "" if it meets none."""
    need, found = outcome.need.need, {}
    for stage in outcome.plan.stages:
        years = stage.stage.years if outcome.study.horizon.build_years else stage.stage.years[:1]
        rows = need[need.year.isin(years)] if outcome.study.years else need
        for project in (each for each in stage.projects if each.name not in found):
            own = _served(outcome.case.network, project, rows)
            worst = next(iter(own.sort_values("mwh_per_year", ascending=False).to_dict("records")), None)
            found[project.name] = (
                what_breaks(worst) + f" in {worst['year']}" * bool(outcome.study.years) if worst else ""
            )
    return found


def _served(network: Network, project: Project, need: pd.DataFrame) -> pd.DataFrame:
    """Those of its own branches and their outages; or else of the buses that those feed."""
    keys = element_keys(network.branches)
    if not len(branches := np.flatnonzero(keys.isin([*project.change.parallel, *project.change.add]))):
        return need
    labels = network.branches.label.iloc[branches]
    for column in ("element", "outage"):
        if (is_own := need[column].isin(labels)).any():
            return need[is_own]
    is_fed = _shares(network, branches)[network.buses.node] > LEAST_SHARE
    return need[need.bus.isin(network.buses.index[is_fed]) | need.bus.isna()]


def _shares(network: Network, branches: np.ndarray) -> np.ndarray:
    """[node]: the most of a MW there that one of those branches carries, in a DC power flow."""
    circuit, unit = network.circuit, sp.eye_array(network.circuit.nodes, format="csr")
    across = (unit[circuit.ends[0]] - unit[circuit.ends[1]])[:, ~circuit.slack]
    flows = sp.diags_array(np.abs(circuit.mutual_mva[0])) @ across
    shares = np.zeros(circuit.nodes)
    shares[~circuit.slack] = np.abs(splu((across.T @ flows).tocsc()).solve(flows[branches].toarray().T)).max(axis=1)
    return shares
