"""Buses, elements and cells as words in a sentence."""

from typing import NamedTuple

import pandas as pd

from ess_pipeline.errors import some

#: The `type` of a load that stands for a `storage` row, and of an sgen that stands for a negative load.
EXISTING_STORAGE, NEGATIVE_LOAD = "existing storage", "negative load"
#: The column of a branch's highest loading after an outage.
EMERGENCY = "emergency_loading_percent"


class SolvedColumns(NamedTuple):
    """Of the buses of a file with a solved state: the voltage, and what is injected, with NaN where that is free."""

    vm_pu: str = "solved_vm_pu"
    va_degree: str = "solved_va_degree"
    p_mw: str = "solved_p_mw"
    q_mvar: str = "solved_q_mvar"
    #: The file calls it a solution. Otherwise its voltages may be only a start.
    is_declared: str = "solved_is_declared"


SOLVED = SolvedColumns()


def text(value: object) -> str:
    """A table's cell as text; an empty cell as ''."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if pd.isna(value) else str(value).strip()


def texts(table: pd.DataFrame, column: str) -> pd.Series:
    """A column as text; all '' if the table lacks it."""
    return table.reindex(columns=[column])[column].astype(object).map(text).astype(str)


def bus_label(bus: int, name: str) -> str:
    if not name or name == str(bus):
        return f"bus {bus}"
    return f"{name} (index {bus})" if name.lower().startswith("bus") else f"bus {name} (index {bus})"


def label(element: str, index: int, name: object) -> str:
    kind = {"trafo": "transformer", "trafo3w": "three-winding transformer"}.get(element, element)
    if not text(name):
        return f"{kind} {index}"
    return f"{text(name)} ({kind} {index})" if text(name).lower().startswith(kind[:4]) else f"{kind} {text(name)}"


def element_keys(table: pd.DataFrame) -> pd.Series:
    """Each row's `element` and `index`, as a study names them: "line 3"."""
    return table.element + " " + table["index"].astype(str)


def labels(element: str, table: pd.DataFrame) -> str:
    return some(label(element, index, name) for index, name in table.name.items())
