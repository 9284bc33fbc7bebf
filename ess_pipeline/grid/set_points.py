"""Which tap changers hold a voltage, and which voltage: the study's, else the file's."""

import numpy as np
import pandapower as pp
import pandas as pd

from ess_pipeline.errors import Assumption, InputError, some
from ess_pipeline.networks.controllers import HOLDS, SET_POINT, SIDE
from ess_pipeline.networks.names import label, texts
from ess_pipeline.study.taps import FREE, Taps

TRANSFORMERS = {"trafo": "t", "trafo3w": "t3"}


def tap_units(
    net: pp.pandapowerNet, transformers: pd.DataFrame, node_of_bus: pd.Series, settings: Taps
) -> tuple[pd.DataFrame, list[str]]:
    """The units whose taps may move: those of the substations' `transformers`, and others that have a set-point.

    Each has its `element`, `index`, `label`, `substation`, `setpoint_pu`, the `side`, `bus` and `node` that it watches,
    and the `group` with which it moves. The set-points are written into `net` too.
    """
    units = pd.concat([_as_filed(net, element, node_of_bus) for element in TRANSFORMERS], ignore_index=True)
    units = units.merge(transformers[["element", "index", "substation"]], "left")
    if len(unusable := units.label[units.is_live & units.holds & ~units.setpoint_pu.between(0.5, 1.5)]):
        raise InputError(f"{some(unusable)}: {HOLDS} is set, but {SET_POINT} is no voltage in pu, from 0.5 to 1.5")
    is_listed, asked = units.is_live & (units.substation.notna() | units.holds), settings.setpoint_pu
    stated = units.substation.map(asked) if isinstance(asked, dict) else pd.Series(asked, units.index, object)
    stated, filed = stated.where(is_listed), units.setpoint_pu.where(units.holds & units.setpoint_pu.between(0.5, 1.5))

    def at_its_busbar(values: pd.Series) -> pd.Series:
        return values.groupby(units.node).transform("mean")

    # A spare unit, and one without a controller of its own, do as the others at their busbar.
    setpoint_pu = at_its_busbar(stated.mask(stated == FREE).astype(float))
    setpoint_pu = setpoint_pu.fillna(at_its_busbar(filed.where(units.is_live))).fillna(at_its_busbar(filed))
    units["setpoint_pu"] = setpoint_pu.mask(at_its_busbar(stated == FREE) > 0).round(9)
    for element, own in units.groupby("element"):
        net[element][[HOLDS, SET_POINT]] = np.column_stack([own.setpoint_pu.notna(), own.setpoint_pu])
    differing = units.label[is_listed & stated.isna() & (np.abs(filed - units.setpoint_pu) > 1e-6)]
    said = f"Transformers in parallel have different set-points, and hold their mean: {some(differing)}."

    units = units[is_listed].reset_index(drop=True)
    is_shared = units.substation.notna() & units.setpoint_pu.isna()
    group = pd.factorize(units.substation.where(is_shared, units.node))[0]
    return units.assign(group=group, node=units.node.astype(int)), [Assumption(said)] * bool(len(differing))


def copy_set_points(settled: pp.pandapowerNet, net: pp.pandapowerNet) -> None:
    """An outage or a project can change a substation's name, by which the study gives its set-point."""
    for element in (each for each in TRANSFORMERS if len(net[each])):
        net[element][[HOLDS, SET_POINT]] = settled[element][[HOLDS, SET_POINT]]


def _as_filed(net: pp.pandapowerNet, element: str, node_of_bus: pd.Series) -> pd.DataFrame:
    table, opened = net[element], net.switch.element[(net.switch.et == TRANSFORMERS[element]) & ~net.switch.closed]
    holds = texts(table, HOLDS).str.lower().isin(["1", "true"])
    side = texts(table, SIDE).str.lower().where(holds, "lv")
    bus = table.lv_bus.mask(side == "mv", table.get("mv_bus", table.lv_bus)).astype(int)
    is_fed = table.hv_bus.isin(node_of_bus.index) & bus.isin(node_of_bus.index)
    columns = {
        "element": element,
        "label": pd.Series({index: label(element, index, name) for index, name in table.name.items()}, dtype=object),
        "holds": holds,
        "setpoint_pu": pd.to_numeric(texts(table, SET_POINT), errors="coerce").astype(float),
        "side": side,
        "bus": bus,
        "node": bus.map(node_of_bus).astype(float),
        "is_live": table.in_service.astype(bool) & is_fed & ~(table.index.isin(opened) & (element == "trafo")),
    }
    return pd.DataFrame(columns, table.index).reset_index(names="index").astype({"index": int, "element": object})
