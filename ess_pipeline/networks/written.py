"""The network files that the workflow itself writes, in pandapower's JSON."""

import copy
from pathlib import Path

import pandapower as pp
import pandas as pd

from ess_pipeline.files import replacing
from ess_pipeline.networks.schema import template


def write_network(path: Path, net: pp.pandapowerNet) -> None:
    """Without the hundred empty tables that every network has. pandapower adds those again."""
    own = {name: value for name, value in net.items() if not _is_unused(name, value)}
    with replacing(path) as scratch:
        pp.to_json(pp.pandapowerNet(own), str(scratch))


def read_written(path: Path) -> pp.pandapowerNet:
    """pandapower runs what a file names, so this is not for users' files."""
    return pp.from_json(str(path), empty_dict_like_object=copy.deepcopy(template()))


def _is_unused(name: str, value: object) -> bool:
    usual = template().get(name)
    if not (isinstance(value, pd.DataFrame) and isinstance(usual, pd.DataFrame)):
        return False
    return value.empty and value.columns.equals(usual.columns)
