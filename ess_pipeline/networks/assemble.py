"""From a file's tables and settings to a checked network in the installed pandapower's format."""

import math
import re
from copy import deepcopy
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.convert_format import convert_format

from ess_pipeline.errors import InputError, some
from ess_pipeline.networks.capability import take_curves
from ess_pipeline.networks.cells import Faults, typed
from ess_pipeline.networks.checks import check_columns, check_network
from ess_pipeline.networks.controllers import take_set_points
from ess_pipeline.networks.options import apply_options
from ess_pipeline.networks.schema import SETTINGS, is_read, standard_dtypes, template, with_defaults
from ess_pipeline.networks.size_limits import MAX_BUSES

LEAST_X_PER_R = 1e-4
#: Under the first impedance, in pu, rounding keeps `runpp` from its tolerance. Such a line gets the second.
TOO_STIFF_PU, STIFF_PU = 5e-8, 5e-7


def assemble(content: dict[str, Any], notes: list[str]) -> pp.pandapowerNet:
    """Raises one InputError with every fault found."""
    if isinstance(content["bus"], pd.DataFrame) and len(content["bus"]) > MAX_BUSES:
        raise InputError(f"the network has {len(content['bus']):,} buses; the limit is {MAX_BUSES:,}.")
    net = deepcopy(template())
    faults = Faults()
    _take_settings(net, content, faults)
    _take_tables(net, content, faults, notes)
    _upgrade(net, notes)
    check_columns(net, faults)
    for name in standard_dtypes():
        table = net[name]
        net[name] = with_defaults(name, table) if len(table) else template()[name].copy()
    check_network(net, faults)
    apply_options(net, faults, notes)
    if faults.problems:
        raise InputError(*faults.problems)
    take_curves(net)
    if isinstance(content.get("controller"), pd.DataFrame):
        take_set_points(net, content["controller"], notes)
    _clear_unusable(net, notes)
    _give_reactance(net, notes)
    _soften_ties(net, notes)
    return net


def _take_settings(net: pp.pandapowerNet, content: dict[str, Any], faults: Faults) -> None:
    for key in ("f_hz", "sn_mva", "sn_kva"):
        value = content.get(key)
        if isinstance(value, int | float) and 0 < value < math.inf:
            net[key] = float(value)
        elif key in content:
            faults.problems.append(f"{key} must be a positive number (found {str(value)[:40]}).")
    for key in ("version", "format_version"):
        if release := re.match(r"\d{1,4}(\.\d{1,4}){0,2}", str(content.get(key))):
            net[key] = release[0]
    # pandapower.to_json would write such text back as an object, to be built by whoever opens the results.
    if isinstance(content.get("name"), str) and "_module" not in content["name"]:
        net.name = content["name"]
    if isinstance(options := content.get("user_pf_options"), dict):
        net.user_pf_options = options
    if isinstance(std_types := content.get("std_types"), dict):
        net.std_types |= {kind: types for kind, types in std_types.items() if isinstance(types, dict)}


def _take_tables(net: pp.pandapowerNet, content: dict[str, Any], faults: Faults, notes: list[str]) -> None:
    unusable: list[str] = []
    unread = []
    for name, entry in content.items():
        if name in (*SETTINGS, "controller") or str(name).startswith(("res_", "_", "std_types")):
            continue
        is_table = isinstance(entry, pd.DataFrame)
        if is_table and is_read(name):
            try:
                # Old formats are upgraded by their column names, even where there are no rows.
                net[name] = typed(name, entry, faults) if len(entry) else entry.set_axis(pd.Index([], dtype="int64"))
            except InputError as error:
                unusable += error.problems
        elif name in standard_dtypes():
            unusable.append(f"{name}: not a table.")
        elif isinstance(entry, pd.DataFrame | dict | list) and len(entry):
            unread.append(str(name)[:40])
    if unusable:  # Checking references into a missing table would only bury the cause.
        raise InputError(*unusable, *faults.problems)
    if unread:
        notes.append(f"these entries are no part of the power flow and were left out: {some(unread, 12)}.")


def _release(version: str) -> tuple[int, ...]:
    return tuple(int(part) for part in re.findall(r"\d+", version)[:3])


def _upgrade(net: pp.pandapowerNet, notes: list[str]) -> None:
    if min(_release(net.format_version), _release(net.version)) > _release(pp.__format_version__):
        notes.append(f"it was saved by pandapower {net.version} and is read as {pp.__version__} understands it.")
    else:
        convert_format(net, drop_invalid_geodata=True)
    net.version, net.format_version = pp.__version__, pp.__format_version__


def _clear_unusable(net: pp.pandapowerNet, notes: list[str]) -> None:
    unrated = ~net.line["max_i_ka"].between(0, math.inf, inclusive="neither")
    net.line.loc[unrated, "max_i_ka"] = math.nan
    for name in ("trafo", "trafo3w"):
        if (
            "tap_dependent_impedance" in net[name]
            and (varying := net[name].pop("tap_dependent_impedance").eq(True)).any()
        ):
            notes.append(f"{name} {some(varying.index[varying])}: the rated impedance applies at every tap.")


def _give_reactance(net: pp.pandapowerNet, notes: list[str]) -> None:
    """pandapower starts from a DC power flow, which divides by each branch's reactance."""
    for name, real, column, without, least in (
        ("line", "r_ohm_per_km", "x_ohm_per_km", 0, LEAST_X_PER_R),
        ("impedance", "rft_pu", "xft_pu", 0, LEAST_X_PER_R),
        ("trafo", "vkr_percent", "vk_percent", 1, math.hypot(1, LEAST_X_PER_R)),
    ):
        table = net[name]
        resistance = table[real].abs()
        if (resistive := table["in_service"] & (table[column].abs() == without * resistance)).any():
            table.loc[resistive, column] = least * resistance[resistive]
            notes.append(f"{name} {some(table.index[resistive])}: no reactance, so x = {LEAST_X_PER_R:g} r is assumed.")


def _soften_ties(net: pp.pandapowerNet, notes: list[str]) -> None:
    """Some files join two buses by a line of next to no impedance."""
    line, columns = net.line, ["r_ohm_per_km", "x_ohm_per_km"]
    ohm = np.hypot(line.r_ohm_per_km, line.x_ohm_per_km) * line.length_km / line.parallel
    pu = ohm * net.sn_mva / line.from_bus.map(net.bus.vn_kv) ** 2
    if (ties := line.in_service & (pu < TOO_STIFF_PU)).any():
        line.loc[ties, columns] = line.loc[ties, columns].mul(STIFF_PU / pu[ties], axis=0)
        notes.append(
            f"line {some(line.index[ties])}: too little impedance for a power flow, so it gets {STIFF_PU:g} pu."
        )
