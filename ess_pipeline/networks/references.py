"""From the way a study names a line, a transformer, a shunt or a switch to its table and index."""

import re
from difflib import get_close_matches

import pandas as pd
from pandapower import pandapowerNet

from ess_pipeline.errors import InputError, some
from ess_pipeline.networks.names import label, texts
from ess_pipeline.networks.schema import BUS_COLUMNS

TABLES = ("line", "trafo", "trafo3w", "impedance", "shunt", "switch", "bus")


def find_element(net: pandapowerNet, reference: str, where: str) -> str:
    """As its table and index, such as "line 3". `where` is the study's key.

    A table in lower case with an index is never taken for a name. A bus's name counts only if nothing else has it.
    The words in which results name an element will do too.
    """
    text = reference.strip()
    if numbered := re.fullmatch(rf"({'|'.join(TABLES)}|transformer) +(\d{{1,18}})", text):
        table, index = numbered[1].replace("transformer", "trafo"), int(numbered[2])
        if index in (known := net[table].index):
            return f"{table} {index}"
        span = f"its indices run from {known.min()} to {known.max()}" if len(known) else "that table is empty"
        raise InputError(f"{where}: the network has no {table} {index}; {span}.")

    named = _names(net)
    for among in (named[named.table != "bus"], named):
        for form in ("name", "full_name", "label"):
            found = among.element[among[form] == text].unique()
            if len(found) == 1:
                return str(found[0])
            if len(found):
                raise InputError(f'{where}: {len(found)} elements are named "{text}". Write one of: {some(found)}.')
    spellings = {name.casefold(): name for name in (*named.name, *named.full_name)}
    nearest = [f'"{spellings[name]}"' for name in get_close_matches(text.casefold(), spellings)]
    hint = f"Did you mean {' or '.join(nearest)}? " if nearest else ""
    raise InputError(f'{where}: nothing is named "{text}". {hint}A table and an index will do too, such as "line 3".')


def table_and_index(element: str) -> tuple[str, int]:
    table, index = element.split()
    return table, int(index)


def _names(net: pandapowerNet) -> pd.DataFrame:
    """A row for each end of each named element, since a transformer belongs to two grids."""
    grid, rows = texts(net.bus, "grid"), []
    for table in TABLES:
        ends = [net[table][column] for column in BUS_COLUMNS if column in net[table]] or [net.bus.index]
        for buses in ends:
            for (index, name), bus in zip(texts(net[table], "name").items(), buses, strict=True):
                rows += [(table, f"{table} {index}", name, f"{grid[bus]}/{name}", label(table, index, name))] * bool(
                    name
                )
    return pd.DataFrame(rows, columns=["table", "element", "name", "full_name", "label"])
