"""From the study to one pandapower network with every level, and from that to the arrays of `Network`."""

from collections.abc import Collection
from functools import partial

import numpy as np
import pandapower as pp
import pandas as pd

from ess_pipeline.errors import Assumption, InputError, some, sort_notes
from ess_pipeline.grid.circuit import Circuit, components
from ess_pipeline.grid.columns import by_name
from ess_pipeline.grid.dependent_loads import dependence
from ess_pipeline.grid.elements import normalise
from ess_pipeline.grid.internals import Internals, read_internals
from ess_pipeline.grid.network import Network
from ess_pipeline.grid.plants import settle_plants, share_set_points
from ess_pipeline.grid.ratings import ANGLE_LIMITS, derate_for_switches, rated_branches, substation_ratings
from ess_pipeline.grid.set_points import tap_units
from ess_pipeline.grid.solved_state import read_compared
from ess_pipeline.grid.split import split
from ess_pipeline.grid.substations import TRANSMISSION_KV, find_substations
from ess_pipeline.grid.tap_changers import TapChangers
from ess_pipeline.grid.taps import settle_taps, shared_taps
from ess_pipeline.networks import benchmark
from ess_pipeline.networks.attach import attach
from ess_pipeline.networks.names import EXISTING_STORAGE, NEGATIVE_LOAD, label, labels, text, texts
from ess_pipeline.networks.references import table_and_index
from ess_pipeline.study import Study
from ess_pipeline.study.sources import BUILT_IN


def build_network(study: Study) -> tuple[pp.pandapowerNet, Network]:
    """`workflow/stages.smk` lists the keys that this depends on."""
    net, notes = read_grids(study)
    return net, prepare_network(net, study, notes, metered_columns(net, study))


def read_grids(study: Study) -> tuple[pp.pandapowerNet, list[str]]:
    """As one network, and what was assumed."""
    read = partial(read_compared, accept=study.grid.accept_mismatch)
    if study.grid.network == BUILT_IN:
        net, notes = benchmark.benchmark_network(), list(benchmark.NOTES)
    else:
        net, notes = read(study.grid.network, study.grid.boundary)
        net.bus = net.bus.drop(columns="candidate", errors="ignore")
    return net, notes + attach(net, study.grid.attach, read) + derate_for_switches(net)


def metered_columns(net: pp.pandapowerNet, study: Study) -> list[str]:
    """The columns of `data.generation`, read only if they decide whether a unit is a plant."""
    may_be_plants = net.sgen.filter(items=["controllable"]).eq(True).any(axis=None) or not net.gen.slack.all()
    if study.data.generation is None or not may_be_plants:
        return []
    from ess_pipeline.measurements.read import read_file

    return list(read_file(study.data.generation, "generation", study.site).values)


def followed_generation(study: Study, columns: list[str]) -> list[str]:
    """Those of the columns of `data.generation` that an element names; all of them if the network cannot be read."""
    try:
        devices = build_network(study)[1].devices
        named = by_name(devices[devices.kind != "load"], {"load": [], "generation": columns})
    except InputError:
        return columns
    return [column[1] for column in named if column]


def prepare_network(net: pp.pandapowerNet, study: Study, notes: list[str], metered: Collection[str] = ()) -> Network:
    """Settle all that the study leaves open in `net`, in place, and read its model."""
    where = study.grid.network
    notes = notes + normalise(net, study, metered)
    share_set_points(net)
    as_filed = read_internals(net, where)
    transformers, grid_of = find_substations(net, as_filed)
    units, set_point_notes = tap_units(net, transformers, as_filed.node_of_bus, study.taps)
    units, tap_notes = settle_taps(net, units, study.limits.tap_range)
    plants, plant_notes = settle_plants(net, as_filed.node_of_bus.index, study.plants)
    model = read_internals(net, where)

    units, taps = shared_taps(net, units)
    plants = _place_plants(plants, model, where)
    branches = rated_branches(net, model, grid_of)
    circuit = _circuit(net, model, branches, units, len(taps), plants)
    devices, buses = _devices(net, model.node_of_bus, study), _buses(net, model, grid_of)
    apparent_mva = np.hypot(devices.p_mw, devices.q_mvar).groupby([grid_of[devices.node], devices.sign]).sum()
    installed_mva = transformers.grid.map(apparent_mva.groupby(level=0).max()).fillna(0.0)
    substations, rating_notes = substation_ratings(net, transformers, installed_mva)
    said = [_overview(net, buses, substations), *notes, *tap_notes, *set_point_notes, *rating_notes, *plant_notes]
    said += _left_out(net, buses)
    # The benchmark's assumptions are the paper's case itself.
    routine, warnings = (list(map(str, said)), []) if where == BUILT_IN and not study.grid.attach else sort_notes(said)
    start = np.concatenate([np.log(np.abs(as_filed.voltage_pu)), np.angle(as_filed.voltage_pu), taps.filed])
    changers = TapChangers(circuit, taps, start)
    return Network(
        circuit=circuit,
        parts=split(circuit, grid_of),
        buses=buses,
        branches=branches,
        substations=substations,
        transformers=transformers.assign(substation=pd.factorize(transformers.substation)[0]),
        taps=taps,
        tap_units=units,
        plants=plants,
        devices=devices,
        constant_mva=model.constant_mva,
        start=changers.at_nearest(start[None], changers.each)[0],
        notes=routine,
        warnings=warnings,
    ).with_peaks()


def _buses(net: pp.pandapowerNet, model: Internals, grid_of: np.ndarray) -> pd.DataFrame:
    node = model.node_of_bus
    live = net.bus.loc[node.index].reindex(
        columns=["name", "number", "grid", "vn_kv", "candidate", "min_vm_pu", "max_vm_pu"]
    )
    # pandapower fills an open end with 0 or 2 pu.
    for column in ("min_vm_pu", "max_vm_pu"):
        live[column] = live[column].astype(float).where(live[column].astype(float).between(0.5, 1.5))
    found, given = pd.Series(grid_of[node], node.index), live.grid.map(text)
    distribution = (found != "") | (model.base_kv.max() < TRANSMISSION_KV)
    top = "distribution" if distribution.all() else "transmission"
    grid = given.mask(given == "", found.mask(found == "", top))
    net.bus["grid"] = grid.reindex(net.bus.index).astype(object)
    table = live.assign(name=live.name.map(text), grid=grid, node=node, distribution=distribution)
    # A boundary node lies on a tie line.
    is_on_a_line = net.bus.reindex(node.index, columns=["is_boundary"]).is_boundary.eq(True)
    return table.assign(candidate=live.candidate.ne(False) & ~is_on_a_line).rename_axis(None)


def _circuit(
    net: pp.pandapowerNet,
    model: Internals,
    branches: pd.DataFrame,
    units: pd.DataFrame,
    taps: int,
    plants: pd.DataFrame,
) -> Circuit:
    tap, sign = np.full(model.ends.shape, -1), np.zeros(model.ends.shape, int)
    branch_of = {key: branch for branch, key in enumerate(model.branches.itertuples(index=False, name=None))}
    for unit in units.to_dict("records"):
        winding = ("hv", "mv", "lv").index(unit["tap_side"]) if unit["element"] == "trafo3w" else 0
        if (branch := branch_of.get((unit["element"], unit["index"], winding))) is not None:
            end = int(unit["tap_side"] != "hv")
            tap[end, branch], sign[end, branch] = unit["tap"], unit["tap_sign"]
    slack = np.isin(np.arange(len(model.slack)), plants.node[plants.slack])
    has_angle = branches[ANGLE_LIMITS].notna().any(axis=1).to_numpy()
    return Circuit(
        model.ends,
        model.own_mva,
        model.mutual_mva,
        tap,
        sign,
        model.shunt_mva,
        slack,
        model.held,
        taps,
        has_angle,
        dependence(net, model.node_of_bus, len(slack)),
    )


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


def _devices(net: pp.pandapowerNet, node_of_bus: pd.Series, study: Study) -> pd.DataFrame:
    tables = []
    for element, sign in (("load", -1), ("sgen", 1)):
        live = net[element][net[element].in_service & net[element].bus.isin(node_of_bus.index)]
        table = pd.DataFrame({column: texts(live, column) for column in ("name", "profile", "type", "stands_for")})
        usual = table.type != EXISTING_STORAGE if element == "load" else table.type == "PV"
        filed = live.reindex(columns=["filed_p_mw", "untyped"])
        table = table.assign(
            element=element,
            label=[_device_label(element, index, row) for index, row in table.iterrows()],
            kind=np.where(usual, "load" if element == "load" else "pv", "other"),
            node=node_of_bus[live.bus].to_numpy(int),
            p_mw=live.p_mw.astype(float),
            q_mvar=live.q_mvar.astype(float),
            peak_mw=live.p_mw.astype(float).abs(),
            sign=sign,
            growth=np.where(usual, study.growth.demand if element == "load" else study.growth.pv, 1.0),
            filed_p_mw=filed.filed_p_mw.astype(float).fillna(live.p_mw.astype(float)),
            untyped=filed.untyped.eq(True),
            curtailable=(element == "sgen") & (table.type != NEGATIVE_LOAD) & (live.p_mw >= 0),
        )
        tables.append(table.reset_index(names="index"))
    return pd.concat(tables, ignore_index=True)


def _device_label(element: str, index: int, row: pd.Series) -> str:
    if row["type"] == EXISTING_STORAGE:
        return f"storage {row['name'].removeprefix('storage ')}"
    return label(*(table_and_index(row["stands_for"]) if row["stands_for"] else (element, index)), row["name"])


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
    notes = [f"Left out, as out of service or cut off from every source: {listed}."] if listed else []
    energised = net.bus.index[net.bus.in_service]
    for element in ("load", "sgen", "gen"):
        table = net[element]
        if len(lost := table[table.in_service & table.bus.isin(energised.difference(buses.index)) & table.p_mw.ne(0)]):
            cause = "are in service, but no ext_grid or slack reaches them, so they are left out"
            notes.append(Assumption(f"{lost.p_mw.sum():.4g} MW {cause}: {labels(element, lost)}."))
    return notes
