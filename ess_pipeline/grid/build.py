"""From the study to one pandapower network with every level, and from that to the arrays of `Network`."""

import numpy as np
import pandapower as pp
import pandas as pd

from ess_pipeline.errors import InputError, some
from ess_pipeline.grid import benchmark
from ess_pipeline.grid.attach import attach
from ess_pipeline.grid.circuit import Circuit
from ess_pipeline.grid.elements import EXISTING_STORAGE, label, normalise
from ess_pipeline.grid.files import read_network
from ess_pipeline.grid.internals import Internals, read_internals
from ess_pipeline.grid.network import Network, text
from ess_pipeline.grid.plants import settle_plants
from ess_pipeline.grid.split import split
from ess_pipeline.grid.substations import TRANSMISSION_KV, components, find_substations, settle_taps
from ess_pipeline.study import Study
from ess_pipeline.study.sources import BUILT_IN


def build_network(study: Study) -> tuple[pp.pandapowerNet, Network]:
    """Read the study's grids. Depends on `grid`, `growth`, the plants' limits and costs, and `tap_range` alone."""
    if study.grid.network == BUILT_IN:
        net, notes = benchmark.benchmark_network(), list(benchmark.NOTES)
    else:
        net, notes = read_network(study.grid.network)
        net.bus = net.bus.drop(columns="candidate", errors="ignore")
    notes += attach(net, study.grid.attach)
    return net, prepare_network(net, study, notes)


def prepare_network(net: pp.pandapowerNet, study: Study, notes: list[str]) -> Network:
    """Settle all that the study leaves open in `net`, in place, and read its model."""
    where = study.grid.network
    notes = notes + normalise(net, study.growth, where)
    as_filed = read_internals(net, where)
    transformers, grid_of = find_substations(net, as_filed)
    filed_positions = {element: net[element].tap_pos.astype(float) for element in ("trafo", "trafo3w")}
    notes += settle_taps(net, transformers, study.limits.tap_range)
    plants, plant_notes = settle_plants(net, as_filed.node_of_bus.index, study.plants)
    model = read_internals(net, where)

    transformers, taps = _taps(net, transformers, filed_positions)
    plants = _place_plants(plants, model, where)
    circuit = _circuit(model, transformers, len(taps), plants)
    devices = _devices(net, model.node_of_bus)
    power_mva = np.abs(model.constant_mva) + np.bincount(devices.node, devices.p_mw.abs(), circuit.nodes)
    substations = transformers.groupby("substation", sort=False).rating_mva.sum().rename_axis("name").reset_index()
    buses = _buses(net, model, grid_of)
    voltage = as_filed.voltage_pu
    return Network(
        circuit=circuit,
        parts=split(circuit, grid_of, power_mva),
        buses=buses,
        branches=_branches(net, model, grid_of),
        substations=substations,
        transformers=transformers.assign(substation=pd.factorize(transformers.substation)[0]),
        taps=taps,
        plants=plants,
        devices=devices,
        constant_mva=model.constant_mva,
        start=np.concatenate([np.log(np.abs(voltage)), np.angle(voltage), taps.filed.to_numpy(float)]),
        notes=[_overview(net, buses, substations), *notes, *plant_notes, *_left_out(net, buses)],
    )


def _buses(net: pp.pandapowerNet, model: Internals, grid_of: np.ndarray) -> pd.DataFrame:
    node = model.node_of_bus
    live = net.bus.loc[node.index].reindex(columns=["name", "grid", "vn_kv", "candidate"])
    found, given = pd.Series(grid_of[node], node.index), live.grid.map(text)
    distribution = (found != "") | (model.base_kv.max() < TRANSMISSION_KV)
    top = "distribution" if distribution.all() else "transmission"
    grid = given.mask(given == "", found.mask(found == "", top))
    net.bus["grid"] = grid.reindex(net.bus.index).astype(object)
    table = live.assign(name=live.name.map(text), grid=grid, node=node, distribution=distribution)
    return table.assign(candidate=live.candidate.ne(False)).rename_axis(None)


def _branches(net: pp.pandapowerNet, model: Internals, grid_of: np.ndarray) -> pd.DataFrame:
    """pandapower's loading is the current over its rated value, at whichever end is worse."""
    branches, rating = model.branches, np.full(model.ends.shape, np.nan)
    base_kv, names = model.base_kv[model.ends], pd.Series("", branches.index, dtype=object)
    for (element, winding), rows in branches.groupby(["element", "winding"]):
        units, at = net[element].loc[rows["index"]], rows.index
        names[at] = [label(element, index, name) for index, name in units.name.items()]
        if element == "line":
            rating[:, at] = 3**0.5 * (units.max_i_ka * units.df * units.parallel).to_numpy(float) * base_kv[:, at]
        elif element == "trafo":
            rated_mva = (units.sn_mva * units.df * units.parallel).to_numpy(float)
            rating[:, at] = rated_mva * base_kv[:, at] / units[["vn_hv_kv", "vn_lv_kv"]].to_numpy(float).T
        elif element == "trafo3w":
            side, end = ("hv", "mv", "lv")[winding], min(winding, 1)
            rating[end, at] = (units[f"sn_{side}_mva"] / units[f"vn_{side}_kv"]).to_numpy(float) * base_kv[end, at]
    if len(set(grid_of) - {""}) > 1:
        # Names repeat from grid to grid, and an attached grid's indices are not those of its file.
        names += [f" in grid {grid}" if grid else "" for grid in grid_of[model.ends[1]]]
    return branches.assign(label=names, from_mva=rating[0], to_mva=rating[1])


def _taps(
    net: pp.pandapowerNet, transformers: pd.DataFrame, filed_positions: dict[str, pd.Series]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A substation's transformers share one ratio, within the range that all of them reach."""
    rows = []
    for element, index in zip(transformers.element, transformers["index"], strict=True):
        unit = net[element].loc[index]
        sign = 1 if text(unit.tap_side) == "hv" else -1
        positions = np.array([unit.tap_min, unit.tap_max, filed_positions[element][index]], float)
        ratio = sign * np.log1p(np.maximum((positions - unit.tap_neutral) * unit.tap_step_percent / 100, -0.9))
        rating_mva = unit.sn_hv_mva if element == "trafo3w" else unit.sn_mva * unit.parallel
        row = [unit.tap_control, text(unit.tap_side), sign, unit.tap_neutral, unit.tap_step_percent, rating_mva]
        rows.append([*row, ratio[:2].min(), ratio[:2].max(), np.nan_to_num(ratio[2])])
    columns = {"control": bool, "tap_side": str, "tap_sign": int, "tap_neutral": float, "tap_step_percent": float}
    columns |= dict.fromkeys(["rating_mva", "lowest", "highest", "filed"], float)
    table = transformers.join(pd.DataFrame(rows, columns=list(columns)).astype(columns))
    table["tap"] = pd.factorize(table.substation.where(table.control))[0]
    taps = table[table.control].groupby("tap").agg({"lowest": "max", "highest": "min", "filed": "mean"})
    if len(apart := table.substation[table.tap.isin(taps.index[taps.lowest > taps.highest])]):
        raise InputError(f"substation {some(apart.unique())}: its transformers' tap ranges have no ratio in common")
    return table, taps.assign(filed=taps.filed.clip(taps.lowest, taps.highest))


def _circuit(model: Internals, transformers: pd.DataFrame, taps: int, plants: pd.DataFrame) -> Circuit:
    tap, sign = np.full(model.ends.shape, -1), np.zeros(model.ends.shape, int)
    branch_of = {key: branch for branch, key in enumerate(model.branches.itertuples(index=False, name=None))}
    for unit in transformers[transformers.control].to_dict("records"):
        winding = ("hv", "mv", "lv").index(unit["tap_side"]) if unit["element"] == "trafo3w" else 0
        if (branch := branch_of.get((unit["element"], unit["index"], winding))) is not None:
            end = int(unit["tap_side"] != "hv")
            tap[end, branch], sign[end, branch] = unit["tap"], unit["tap_sign"]
    slack = np.isin(np.arange(len(model.slack)), plants.node[plants.slack])
    return Circuit(model.ends, model.own_mva, model.mutual_mva, tap, sign, model.shunt_mva, slack, model.held, taps)


def _place_plants(plants: pd.DataFrame, model: Internals, where: str) -> pd.DataFrame:
    """Add each plant's node and its share of that node's Q, and leave the angle free where pandapower lets us."""
    plants = plants.assign(node=model.node_of_bus[plants.bus].to_numpy())
    if len(twins := plants[plants.slack][plants.node[plants.slack].duplicated(keep=False)]):
        raise InputError(f"{where}: {some(twins.label)} are slacks on the same bus; keep one in service")
    # pandapower shares a node's Q in proportion to the sources' ranges, or equally where all of them are empty.
    sources = model.sources.assign(span=model.sources.high - model.sources.low)
    node = sources.groupby("node")
    span = node.span.transform("sum")
    share = (sources.span / span).where(span > 0, 1 / node.span.transform("size"))
    offset = (sources.low - share * node.low.transform("sum")).where(span > 0, 0.0)
    plants = plants.assign(q_share=share[: len(plants)], q_offset_mvar=offset[: len(plants)])
    # A controllable ext_grid beside another slack is dispatched like a gen, and its angle follows.
    island = components(len(model.slack), model.ends)[plants.node]
    anchor = plants.slack & (plants.stiff | (plants.element == "gen"))
    anchored = np.isin(island, island[anchor])
    first = plants.slack & ~pd.Series(island).where(plants.slack).duplicated()
    return plants.assign(slack=anchor | (first & ~anchored))


def _devices(net: pp.pandapowerNet, node_of_bus: pd.Series) -> pd.DataFrame:
    tables = []
    for element, sign in (("load", -1), ("sgen", 1)):
        live = net[element][net[element].in_service & net[element].bus.isin(node_of_bus.index)]
        kind = live.type.map(text).astype(str)
        usual = kind != EXISTING_STORAGE if element == "load" else kind == "PV"
        table = live.reindex(columns=["name", "profile"]).map(text).astype(str)
        table = table.assign(
            element=element,
            label=[label(element, index, name) for index, name in live.name.items()],
            kind=np.where(usual, "load" if element == "load" else "pv", "other"),
            node=node_of_bus[live.bus].to_numpy(int),
            p_mw=live.p_mw.astype(float),
            q_mvar=live.q_mvar.astype(float),
            sign=sign,
        )
        tables.append(table.reset_index(names="index"))
    return pd.concat(tables, ignore_index=True)


def _overview(net: pp.pandapowerNet, buses: pd.DataFrame, substations: pd.DataFrame) -> str:
    grids = some(
        (
            f"{name} ({count} bus{'es' * (count > 1)})"
            for name, count in buses.groupby("grid", sort=False).size().items()
        ),
        8,
    )
    found = f"Substations: {some(substations.name, 8)}." if len(substations) else "There is no substation."
    return f"Grids: {grids}. {found}"


def _left_out(net: pp.pandapowerNet, buses: pd.DataFrame) -> list[str]:
    counts = {"bus": len(net.bus) - len(buses)}
    for element in ("load", "sgen", "gen", "ext_grid"):
        counts[element] = int((~net[element].in_service | ~net[element].bus.isin(buses.index)).sum())
    counts |= {element: int((~net[element].in_service).sum()) for element in ("line", "trafo", "trafo3w")}
    listed = ", ".join(f"{count} {element}" for element, count in counts.items() if count)
    return [f"Left out, as out of service or cut off from every source: {listed}."] if listed else []
