"""An outage's day, replayed on the plan's network as its own set-points switch it."""

import copy

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ess_pipeline.study.model import Study
from ess_pipeline.validation.check import validate
from ess_pipeline.validation.plan import column
from ess_pipeline.validation.verdict import Verdict

SWITCHING = {"in_service": bool, "closed": bool, "slack": bool, "parallel": int}


def validate_outage(
    net: pandapowerNet,
    scenarios: pd.DataFrame,
    setpoints: pd.DataFrame,
    generation: pd.DataFrame,
    balance: pd.DataFrame,
    study: Study,
    storage: pd.DataFrame | None = None,
    step_hours: float = 1.0,
) -> Verdict:
    """The tables have one event. The emergency limits apply, and none on ramps or the substations' power factor."""
    net, security = copy.deepcopy(net), study.security
    switches = setpoints["column"].isin(SWITCHING)
    for row in setpoints[
        switches & (setpoints["scenario"] == setpoints["scenario"].min()) & (setpoints["step"] == 0)
    ].to_dict("records"):
        net[row["element"]].at[row["index"], row["column"]] = SWITCHING[row["column"]](row["value"])
    for name, limit in (("min_vm_pu", security.voltage_min_pu), ("max_vm_pu", security.voltage_max_pu)):
        net.bus[name] = limit or net.bus[name]
    for table in (net.line, net.trafo, net.trafo3w):
        normal = table["max_loading_percent"]
        filed = column(table, "emergency_loading_percent").astype(float).fillna(normal)
        stated = security.max_loading_percent or study.limits.max_loading_percent
        table["max_loading_percent"] = normal.mask(normal.notna(), stated or filed)
    net.trafo["min_power_factor"] = net.trafo3w["min_power_factor"] = np.nan
    net.gen["ramp_mw_per_hour"] = net.ext_grid["ramp_mw_per_hour"] = np.nan
    costs = study.costs.model_copy(update={"curtailment_eur_per_mwh": 0.0 if security.curtail_pv else None})
    return validate(
        net,
        scenarios,
        setpoints[~switches],
        generation,
        balance,
        study.model_copy(update={"costs": costs}),
        storage=storage,
        step_hours=step_hours,
    )
