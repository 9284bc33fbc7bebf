"""What pandapower's tables hold, and what an empty cell means."""

from functools import cache
from typing import Any

import pandas as pd
from pandapower import create_empty_network, pandapowerNet

BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
SWITCHED_TABLES = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
COST_TABLES = ("poly_cost", "pwl_cost")
CHARACTERISTIC_USERS = {"trafo_characteristic_table": ("trafo", "trafo3w"), "shunt_characteristic_table": ("shunt",)}
#: The shares of a load's P and Q that go with the voltage, and with its square.
DEPENDENCE = ["const_i_p_percent", "const_i_q_percent", "const_z_p_percent", "const_z_q_percent"]
CURVE_TABLE = "q_capability_curve_table"
OLD_TABLES = ("bus_geodata", "line_geodata", "polynomial_cost", "piecewise_linear_cost")
SETTINGS = ("name", "f_hz", "sn_mva", "sn_kva", "version", "format_version", "std_types", "user_pf_options")

#: For a bus whose file gives no nominal voltage.
ASSUMED_KV = 110.0
#: Nominal voltages that are one level in practice differ by less than this factor: 380 and 400 kV, 10 and 11 kV.
ONE_LEVEL = 1.15
#: Converters write "no rating" as this or more. A transformer without one gets the second: its impedance needs a base.
NO_RATING_MVA, UNRATED_MVA = 9900, 99_999.0

# The defaults of pandapower's create functions, for columns where an empty cell would spread as NaN.
DEFAULTS: dict[str, Any] = {
    **dict.fromkeys(("scaling", "parallel", "df", "step", "max_step"), 1),
    **dict.fromkeys(("g_us_per_km", "z_ohm", "va_degree", "gf_pu", "bf_pu", "gt_pu", "bt_pu"), 0.0),
    **dict.fromkeys(("shift_degree", "shift_mv_degree", "shift_lv_degree"), 0.0),
    **dict.fromkeys(DEPENDENCE, 0.0),
    **dict.fromkeys(("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"), 0.0),
    **dict.fromkeys(("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2"), 0.0),
    **dict.fromkeys(("leakage_resistance_ratio_hv", "leakage_reactance_ratio_hv"), 0.5),
    "loss_side": "hv",
}


@cache
def template() -> pandapowerNet:
    """An empty network to copy, which is ten times faster than making one."""
    return create_empty_network()


@cache
def standard_dtypes() -> dict[str, dict[str, Any]]:
    """Each input table's standard columns and their types."""
    return {
        name: dict(table.dtypes)
        for name, table in template().items()
        if isinstance(table, pd.DataFrame) and not name.startswith(("_", "res_"))
    }


def is_read(name: str) -> bool:
    """Whether a table of this name is part of the network."""
    return name in standard_dtypes() or name in CHARACTERISTIC_USERS or name in (CURVE_TABLE, *OLD_TABLES)


def is_flag(name: str, column: str) -> bool:
    return column == "controllable" or standard_dtypes().get(name, {}).get(column) == "bool"


def with_defaults(name: str, table: pd.DataFrame) -> pd.DataFrame:
    """The table with every standard column, in its standard type, and defaults in its empty cells."""
    dtypes = standard_dtypes().get(name, {})
    columns = {}
    for column in dict.fromkeys([*table.columns, *dtypes]):
        values = table[column] if column in table else pd.Series(None, index=table.index, dtype=object)
        if is_flag(name, column):
            default = column in ("in_service", "closed") or (name, column) == ("gen", "controllable")
            values = _filled(values, default).astype(bool)
        elif column in DEFAULTS:
            values = _filled(values, DEFAULTS[column])
        if column in dtypes and not (dtypes[column].kind in "iu" and values.hasnans):
            values = values.astype(dtypes[column])
        columns[column] = _filled(values, None) if values.dtype == object else values
    return pd.DataFrame(columns, index=table.index)


def _filled(values: pd.Series, default: object) -> pd.Series:
    if not values.hasnans:
        return values
    cells = values.to_numpy(dtype=object, copy=True)
    cells[values.isna().to_numpy()] = default
    filled = pd.Series(cells, index=values.index, dtype=object)
    return filled if default is None else filled.infer_objects()
