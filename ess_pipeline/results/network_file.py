"""The network with the study's limits and the plan's batteries in its tables."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd

from ess_pipeline.grid.filed import read_filed
from ess_pipeline.grid.growth import by_rates
from ess_pipeline.grid.network import Network
from ess_pipeline.model.in_force import allowed_loading, voltage_range
from ess_pipeline.model.prices import plant_price
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.verified import StagePlan
from ess_pipeline.study.model import Growth, Study


def stage_network(study: Study, stage: StagePlan) -> pp.pandapowerNet:
    """In its last year, with its projects."""
    return read_filed(study.in_year(stage.stage.years[-1])).with_projects(stage.projects).unchanged[0]


def with_own_growth(net: pp.pandapowerNet, network: Network, growth: Growth) -> pp.pandapowerNet:
    """`net` has grown by the two rates alone, and `network` is fitted to that year's profiles."""
    if not growth.of_the_year:
        return net
    net, devices = copy.deepcopy(net), network.devices.assign(more=network.devices.growth / by_rates(network, growth))
    for element, own in devices[np.isfinite(devices.more)].groupby("element"):
        net[element].loc[own["index"], ["p_mw", "q_mvar"]] *= own[["more"]].to_numpy()
    return net


def planned_network(net: pp.pandapowerNet, case: Case, sizes: pd.DataFrame) -> pp.pandapowerNet:
    net, study, plants = copy.deepcopy(net), case.study, case.network.plants
    limits = study.limits
    net.bus[["min_vm_pu", "max_vm_pu"]] = voltage_range(case.network.buses, limits).reindex(net.bus.index)
    for table in (net.line, net.trafo, net.trafo3w):
        filed = table.reindex(columns=["max_loading_percent"]).astype(float)
        table["max_loading_percent"] = 100 * allowed_loading(filed, limits)
    net.line.loc[net.line.max_i_ka.isna(), "max_loading_percent"] = np.nan
    for table in (net.trafo, net.trafo3w):
        table["min_power_factor"] = np.where(table.substation.isna(), np.nan, limits.substation_power_factor or np.nan)
    for way in ("up", "down"):
        price = plant_price(study, case.network, way).set_axis(plants["index"])
        for element in ("gen", "ext_grid"):
            own = price[(plants.element == element).to_numpy()]
            net[element][f"reserve_{way}_eur_per_mwh"] = own.reindex(net[element].index).astype(float)
    shortest = study.storage.min_duration_hours
    for index, site in enumerate(sizes.itertuples()):
        most_mw = min(site.converter_mva, site.left_mwh / shortest if shortest else np.inf)
        pp.create_storage(
            net, site.bus, 0.0, site.left_mwh, sn_mva=site.converter_mva, name=f"Battery {index + 1}", index=index,
            max_p_mw=most_mw, min_p_mw=-most_mw, new_e_mwh=site.energy_mwh,
        )  # fmt: skip
    return net
