"""Each hour's power flow, in pandapower itself."""

import warnings
from contextlib import suppress
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandapower as pp
import pandas as pd

from ess_pipeline.processes import in_parallel
from ess_pipeline.validation.copies import side_by_side
from ess_pipeline.validation.plan import Plan, Tables, column
from ess_pipeline.validation.verdict import Check

ENDS = {"line": ("from", "to"), "trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}
RESULTS = {
    "bus": ("vm_pu",),
    **{
        element: (
            "loading_percent",
            *(name for end in ends for name in (f"p_{end}_mw", f"q_{end}_mvar", f"va_{end}_degree")),
        )
        for element, ends in ENDS.items()
    },
    "gen": ("p_mw", "q_mvar"),
    "ext_grid": ("p_mw", "q_mvar"),
    "motor": ("p_mw",),
    "asymmetric_load": ("p_mw",),
    "asymmetric_sgen": ("p_mw",),
}
#: Most of a small `runpp` is its fixed cost, so one run takes as many hours as have this many buses together.
BUSES_AT_ONCE = 12_000
#: Tried in turn. The last is pandapower's default.
EXACT_TOLERANCES = (1e-12, 1e-11, 1e-10, 1e-8)


@dataclass(frozen=True)
class Replay:
    converged: pd.Series
    results: Tables
    """pandapower's result columns. NaN in an hour that did not converge."""


def replay(plan: Plan, hours: pd.MultiIndex, threads: int = 1, exact: bool = False) -> Replay:
    """Run the given hours, whose set-points must be complete. `threads` changes no result.

    With `exact`, each power flow goes on beyond pandapower's usual tolerance, as far as rounding lets it.
    """
    setpoints = {key: table.loc[hours] for key, table in plan.setpoints.items() if table.shape[1]}
    size = max(BUSES_AT_ONCE // len(plan.net.bus), 1)
    shares = [slice(first, first + size) for first in range(0, max(len(hours), 1), size)]
    jobs = [(plan.net, hours[at], {key: table.iloc[at] for key, table in setpoints.items()}, exact) for at in shares]
    parts = list(in_parallel(_replay, jobs, threads))
    results = {key: pd.concat([part.results[key] for part in parts]) for key in parts[0].results}
    for key in [(element, name) for element in ("gen", "ext_grid") for name in RESULTS[element]]:
        results[key] = results[key][plan.generation[key[0], "planned_mw"].columns]
    for element in ENDS:
        results[element, "loading_percent"] = _loading_percent(plan.net, element, results)
    return Replay(pd.concat([part.converged for part in parts]), results)


def convergence_check(flows: Replay) -> Check:
    failed = ~flows.converged
    return Check(
        "unconverged_steps",
        "Every hour's power flow converges",
        0,
        "hours",
        "{element} does not converge",
        (failed * failed.sum()).to_frame("the power flow"),
    )


def _loading_percent(net: pp.pandapowerNet, element: str, results: Tables) -> pd.DataFrame:
    """pandapower's own, by current, but for the branches that are `rated_by` their apparent power."""
    table, loading = net[element], results[element, "loading_percent"].copy()
    if not (apparent := column(table, "rated_by") == "apparent_power").any():
        return loading
    ends = []
    for end in ENDS[element]:
        if element == "line":
            rating_mva = 3**0.5 * table.max_i_ka * table[f"{end}_bus"].map(net.bus.vn_kv) * table.df * table.parallel
        else:
            rating_mva = table.sn_mva * table.df * table.parallel if element == "trafo" else table[f"sn_{end}_mva"]
        ends.append(100 * np.hypot(results[element, f"p_{end}_mw"], results[element, f"q_{end}_mvar"]) / rating_mva)
    loading.loc[:, apparent] = reduce(np.maximum, ends).loc[:, apparent]
    return loading


def _replay(net: pp.pandapowerNet, hours: pd.MultiIndex, setpoints: Tables, exact: bool) -> Replay:
    inputs = {key: _whole_column(net, key, table) for key, table in setpoints.items()}
    outputs = {(e, name): np.full((len(hours), len(net[e])), np.nan) for e in RESULTS for name in RESULTS[e]}
    converged = np.zeros(len(hours), bool)
    waiting = [np.arange(len(hours))] if len(hours) else []
    while waiting:
        at = waiting.pop()
        copies = side_by_side(net, len(at))
        for (element, name), values in inputs.items():
            copies[element][name] = values[at].ravel()
        if any(_run(copies, tolerance_mva=each) for each in (EXACT_TOLERANCES if exact else EXACT_TOLERANCES[-1:])):
            converged[at] = True
            for (element, name), values in outputs.items():
                if values.size:
                    values[at] = copies[f"res_{element}"][name].to_numpy().reshape(len(at), -1)
        elif len(at) > 1:
            # One hour without a power flow fails the whole run.
            waiting += np.array_split(at, min(len(at), 8))
    results = {key: pd.DataFrame(values, index=hours, columns=net[key[0]].index) for key, values in outputs.items()}
    return Replay(pd.Series(converged, index=hours), results)


def _whole_column(net: pp.pandapowerNet, key: tuple[str, str], table: pd.DataFrame) -> np.ndarray:
    """[hour, element]: the set-points, and the network's own value for elements that have none."""
    own = net[key[0]][key[1]].astype(float)
    values = np.tile(own.to_numpy(), (len(table), 1))
    values[:, own.index.get_indexer(table.columns)] = table.to_numpy()
    return values


def _run(net: pp.pandapowerNet, **options: object) -> bool:
    # A diverging hour warns of overflows and singular matrices on its way to being reported as a violation.
    with warnings.catch_warnings(action="ignore"), suppress(pp.LoadflowNotConverged):
        pp.runpp(net, lightsim2grid=False, numba=False, **options)
        return True
    return False
