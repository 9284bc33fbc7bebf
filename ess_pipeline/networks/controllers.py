"""The set-points of pandapower's tap controllers, from their data alone. They go into SimBench's three columns."""

from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from ess_pipeline.errors import Assumption, InputError
from ess_pipeline.networks.names import label, text

#: Whether a transformer holds a voltage, that voltage in pu, and the side at which it does.
HOLDS, SET_POINT, SIDE = "autoTap", "autoTapSetp", "autoTapSide"
#: A dead band that is wider than so many steps lets a tap stay well away from the nearest step.
WIDEST_BAND_STEPS = 1.5


def take_set_points(net: pp.pandapowerNet, controllers: pd.DataFrame, notes: list[str]) -> None:
    """A tap controller's `object` is a mapping of its data: see `objects.plain`."""
    table = controllers.reindex(columns=["object", "in_service"])
    table = table[~table.in_service.map(lambda flag: text(flag).lower() in ("false", "0")).astype(bool)]
    own = {at: data for at, data in table.object.items() if isinstance(data, dict)}
    for at, data in own.items():
        try:
            _take(net, data, notes)
        except (KeyError, TypeError, ValueError):
            raise InputError(f"controller {at}: it names no transformer of this network, or no voltage.") from None
    if others := len(table) - len(own):
        notes.append(
            f"{others} controller(s) that are no plain tap control were dropped: what they set stays as saved."
        )


def _take(net: pp.pandapowerNet, data: dict[str, Any], notes: list[str]) -> None:
    # Before pandapower 3, they were `trafotable` and `tid`.
    element = "trafo3w" if data.get("element", data.get("trafotable")) == "trafo3w" else "trafo"
    indices, table = np.ravel(data["element_index" if "element_index" in data else "tid"]).astype(int), net[element]
    band = [data.get("vm_lower_pu"), data.get("vm_upper_pu")] if "vm_lower_pu" in data else 2 * [data["vm_set_pu"]]
    low, high, sides = np.broadcast_arrays(*np.array(band, float), data.get("side", "lv"), indices)[:3]
    for index, lowest, highest, side in zip(indices, low, high, sides, strict=True):
        unit = table.loc[index]
        for column, value in ((HOLDS, 1), (SET_POINT, (lowest + highest) / 2), (SIDE, str(side))):
            table[column] = table.reindex(columns=[column])[column].astype(object).mask(table.index == index, value)
        if 100 * (highest - lowest) > WIDEST_BAND_STEPS * abs(unit.tap_step_percent):
            notes.append(
                Assumption(
                    f"the controller of {label(element, index, unit['name'])} lets its voltage drift from "
                    f"{lowest:g} to {highest:g} pu. The plan holds only if it takes the step nearest to the middle."
                )
            )
