"""The batteries and the rules of an earlier result that `storage.fixed` names."""

from pathlib import Path

import pandas as pd

from ess_pipeline.errors import InputError, some
from ess_pipeline.files import read_table
from ess_pipeline.grid.network import Network
from ess_pipeline.study.model import Battery, Study, file_beside

#: The columns of `envelope.csv`.
KEYS = ["bus", "month", "hour"]
BOUNDS = ["min_stored_mwh", "max_stored_mwh", "max_charge_mw", "max_discharge_mw"]


def given_table(path: Path, columns: list[str]) -> pd.DataFrame:
    try:
        table = read_table(path)
    except (OSError, ValueError) as error:
        raise InputError(f"storage.fixed: {path} cannot be read: {error}") from None
    if missing := [column for column in columns if column not in table]:
        raise InputError(f"storage.fixed: {path} has no column {some(missing)}; it must be as a study wrote it")
    return table


def given_batteries(path: Path, network: Network) -> list[Battery]:
    columns, batteries = ["bus", "energy_mwh", "converter_mva"], []
    for line, row in enumerate(given_table(path, columns).to_dict("records"), start=2):
        try:
            bus = int(str(row["bus"]).removesuffix(".0"))
            batteries.append(Battery(bus=bus, energy_mwh=row["energy_mwh"], converter_mva=row["converter_mva"]))
        except ValueError:
            raise InputError(
                f"{path}, line {line}: {some(columns)} must be an index and two positive numbers"
            ) from None
        here, number = (network.buses[column].get(bus) for column in ("name", "number"))
        if here is not None and row.get("bus_name", here) not in (here, number):
            raise InputError(
                f'{path}, line {line}: bus {bus} is "{row["bus_name"]}" there, but "{here}" in this network'
            )
    return batteries


def given_envelope(study: Study) -> pd.DataFrame | None:
    if (path := file_beside(study.storage.fixed, "envelope.csv")) is None:
        return None
    table = given_table(path, [*KEYS, *BOUNDS])[[*KEYS, *BOUNDS]].apply(pd.to_numeric, errors="coerce")
    if (lacking := table.isna().any(axis=1)).any():
        raise InputError(f"{path}, line {lacking.argmax() + 2}: it needs a number in each of {some(table.columns, 7)}")
    if (twice := table.duplicated(KEYS)).any():
        raise InputError(f"{path}, line {twice.argmax() + 2}: that bus, month and hour already have a row")
    return table.astype(dict.fromkeys(KEYS, int))
