"""The power-flow options of a pandapower file that change its elements. They are put into the elements themselves."""

import pandapower as pp
import pandas as pd

from ess_pipeline.networks.cells import Faults
from ess_pipeline.networks.schema import DEPENDENCE

#: pandapower's, for lines that have no `alpha`: the rise of their resistance per K above 20 °C.
ALPHA = 0.004


def apply_options(net: pp.pandapowerNet, faults: Faults, notes: list[str]) -> None:
    options = net.user_pf_options
    if not options.pop("voltage_depend_loads", True):
        net.load[DEPENDENCE] = 0.0
    for pq in "pq":
        percent = net.load[f"const_z_{pq}_percent"] + net.load[f"const_i_{pq}_percent"]
        faults.add("load", f"const_z_{pq}_percent", percent > 100, f"and const_i_{pq}_percent add up to over 100")
    if options.get("tdpf"):
        faults.problems.append(
            "user_pf_options: tdpf, a line temperature that follows the weather, is not modelled. Give each line its "
            "highest temperature_degree_celsius, and set consider_line_temperature in its place."
        )
    elif options.pop("consider_line_temperature", False):
        given = net.line.reindex(columns=["temperature_degree_celsius", "alpha"]).apply(pd.to_numeric, errors="coerce")
        celsius, alpha = given.temperature_degree_celsius, given.alpha.fillna(0 if "alpha" in net.line else ALPHA)
        is_empty = celsius.isna() & net.line.in_service
        faults.add("line", "temperature_degree_celsius", is_empty, "is empty, though consider_line_temperature is set")
        net.line["r_ohm_per_km"] *= 1 + alpha * (celsius.fillna(20) - 20)
        net.line["temperature_degree_celsius"] = 20.0
        notes.append("each line has the resistance of its temperature_degree_celsius, and is exported with that.")
