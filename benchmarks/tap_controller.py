"""`python -m benchmarks.tap_controller RESULTS SETPOINT_PU`: the worst days with pandapower's own tap controller."""

import argparse
from collections.abc import Collection

import pandapower as pp
import pandas as pd
from pandapower.control import DiscreteTapControl

from ess_pipeline import read_results
from ess_pipeline.results.reading import Results


def replayed_with_a_controller(
    results: Results, setpoint_pu: float, steps: Collection[tuple[int, int]], folder: str = ""
) -> pd.DataFrame:
    """The voltages [step, bus] in those `(scenario, step)`. The controller starts each from neutral."""
    net, found = pp.from_json(results.folder / "network.json"), []
    DiscreteTapControl.from_tap_step_percent(net, list(net.trafo.index), setpoint_pu)
    setpoints = results.table(f"{folder}setpoints").query("column != 'tap_pos'")
    for step, rows in setpoints.groupby(["scenario", "step"]):
        if step in steps:
            for (element, column), own in rows.groupby(["element", "column"], observed=True):
                net[element].loc[own["index"], column] = own.value.astype(net[element][column].dtype).to_numpy()
            net.trafo["tap_pos"] = net.trafo.tap_neutral
            pp.runpp(net, run_control=True, numba=False)
            found.append(net.res_bus.vm_pu.copy())
    return pd.DataFrame(found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results")
    parser.add_argument("setpoint_pu", type=float)
    options = parser.parse_args()
    results = read_results(options.results)
    days, steps = results.table("scenarios"), results.table("balance")
    worst = steps[steps.scenario.isin(days.scenario[days.role != "typical"])]
    voltage_pu = replayed_with_a_controller(
        results, options.setpoint_pu, set(zip(worst.scenario, worst.step, strict=True))
    )
    buses = pp.from_json(results.folder / "network.json").bus
    beyond_pu = max((voltage_pu - buses.max_vm_pu).max(axis=None), (buses.min_vm_pu - voltage_pu).max(axis=None), 0)
    print(f"{len(voltage_pu)} steps of {worst.scenario.nunique()} days: at most {beyond_pu:.5f} pu beyond a limit")


if __name__ == "__main__":
    main()
