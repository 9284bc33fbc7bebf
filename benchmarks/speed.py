"""`python -m benchmarks.speed [STUDY.yaml ...]`: our sizing against IPOPT, the paper as printed, and `runpp`.

Each works on the same 20 published days and 20 candidates of the benchmark, and then of each study given. All count
reserve from the schedule without storage, so that they solve one problem.
`--comb` takes five days of that feeder instead.
"""

import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

import numpy as np
import pandapower as pp

from benchmarks import ipopt_reference, paper_as_printed
from benchmarks.cases import build_case, candidates, export, replay, totals
from benchmarks.growth import CORES, sized
from benchmarks.measure import measured
from benchmarks.networks import comb
from ess_pipeline.grid.power_flow import power_flow
from ess_pipeline.planning.case import Case
from ess_pipeline.study import Study
from ess_pipeline.study.yaml_file import read_yaml

PUBLISHED = {"scenarios": {"selection": "published"}, "year": {"check": False}}
ONE_PROBLEM = {"schedule": "without_storage"}


def runpp_each(net: pp.pandapowerNet, case: Case, hours: int, **options: float) -> tuple[np.ndarray, float]:
    """The voltages [hour, bus] of the first measured hours, with the plants as in the file; and `runpp`'s time."""
    devices, share = case.network.devices, case.profiles.actual[:hours, case.profiles.shape_of]
    voltages, seconds = [], 0.0
    for row in share:
        for element, own in devices.groupby("element"):
            net[element].loc[own["index"], ["p_mw", "q_mvar"]] = (
                own[["p_mw", "q_mvar"]].to_numpy() * row[own.index, None]
            )
        began = time.perf_counter()
        pp.runpp(net, numba=False, lightsim2grid=False, **options)
        seconds += time.perf_counter() - began
        voltages.append((net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))).to_numpy())
    return np.array(voltages), seconds


def power_flows(net: pp.pandapowerNet, case: Case) -> str:
    network, circuit = case.network, case.network.circuit
    injection = case.profiles.nodal_mva(network)
    injection[:, network.plants.node] += network.plants.p_mw.fillna(0).to_numpy()
    began = time.perf_counter()
    state, _ = power_flow(circuit, injection, np.tile(network.start, (len(injection), 1)))
    ours = time.perf_counter() - began
    theirs = runpp_each(net, case, len(injection))[1]
    # At its default tolerance, runpp itself is off by more than the difference to be shown.
    voltages = runpp_each(net, case, len(injection), tolerance_mva=1e-10)[0]
    node = network.buses.node.to_numpy()
    error = np.abs(np.exp(state[:, node] + 1j * state[:, circuit.nodes + node]) - voltages).max()
    times = f"{ours:.3f} s against {theirs:.1f} s, {theirs / ours:.0f} times"
    return f"{len(state)} power flows: {times}; equal to {error:.0e} pu"


def studies(words: list[str]) -> Iterator[tuple[Study, pp.pandapowerNet | None, dict[str, ModuleType]]]:
    """Each with its network, unless it names one, and the references to solve it with."""
    if words == ["--comb"]:
        days = {"scenarios": {"per_season": 1}, "storage": {"candidates": "all"}}
        yield Study(name="comb", **PUBLISHED | ONE_PROBLEM | days), comb(), {"IPOPT": ipopt_reference}
        return
    for tree in ({}, *(read_yaml(Path(file))[0] for file in words)):
        yield Study(**tree | PUBLISHED | ONE_PROBLEM), None, {"IPOPT": ipopt_reference, "As printed": paper_as_printed}


def main(words: list[str]) -> None:
    print("| Data | Way | Time, s | Against ours | Peak, GB | Total, EUR | Storage, EUR |\n" + "|---" * 7 + "|")
    flows = ""
    for study, given, references in studies(words):
        net, case, scenarios = build_case(study, given, CORES)
        ours = measured(sized, case, scenarios)
        assert replay(net, case, ours.result, CORES).holds
        own = totals(case, ours.result)
        rows = [("Ours", ours, own["total_cost_eur"], own["storage_cost_eur"])]
        with tempfile.TemporaryDirectory() as folder:
            export(Path(folder), net, case, ours.result)
            for way, reference in references.items():
                theirs = measured(reference.solve, Path(folder), candidates(case))
                assert theirs.result.status == "optimal", theirs.result.status
                theirs = theirs._replace(seconds=theirs.result.seconds)
                rows.append((way, theirs, theirs.result.total_cost_eur, theirs.result.storage_cost_eur))
        for way, run, total, storage in rows:
            cells = f"{run.seconds:.1f} | {run.seconds / ours.seconds:.1f} | {run.peak_gb:.2f}"
            print(f"| {case.study.name} | {way} | {cells} | {total:,.0f} | {storage:,.0f} |", flush=True)
        flows = flows or power_flows(net, case)
    print(f"\n{flows}")


if __name__ == "__main__":
    main(sys.argv[1:])
