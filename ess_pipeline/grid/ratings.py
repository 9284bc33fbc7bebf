"""What limits each branch: a current, an apparent power, or nothing."""

import numpy as np
import pandapower as pp
import pandas as pd

from ess_pipeline.errors import Assumption, InputError
from ess_pipeline.grid.internals import Internals
from ess_pipeline.networks.names import EMERGENCY, label, labels, texts
from ess_pipeline.networks.schema import NO_RATING_MVA

RATED = ("line", "trafo", "trafo3w")
LOADINGS = ("max_loading_percent", EMERGENCY)
#: Converters write "no rating" as 9,999 kA or more for a line.
NO_RATING_KA = 1000
#: MATPOWER's, on the angle of the from-end or HV side less that of the other.
ANGLE_LIMITS = ["min_angle_degree", "max_angle_degree"]


def settle_ratings(net: pp.pandapowerNet, ratings: str | None) -> list[str]:
    """Fill each branch's `rated_by` from the study, else from its file, and clear the ratings that mean none."""
    for element in RATED:
        net[element]["rated_by"] = ratings or texts(net[element], "rated_by").replace("", "current")
    line = net.line
    # A case in per unit may have a base of 1 kV, where 1,000 kA is an ordinary rating.
    huge = (line.max_i_ka >= NO_RATING_KA) & (
        3**0.5 * line.max_i_ka * line.from_bus.map(net.bus.vn_kv) >= NO_RATING_MVA
    )
    line.loc[huge | ~(line.max_i_ka > 0), "max_i_ka"] = np.nan
    notes: list[str] = []
    if (unrated := line.max_i_ka.isna() & line.in_service).any():
        notes.append(Assumption(f"No loading limit, since they have no rating: {labels('line', line[unrated])}."))
    if net.impedance.in_service.any():
        notes.append(Assumption(f"No loading limit on {labels('impedance', net.impedance[net.impedance.in_service])}."))
    if any((net[element].rated_by == "apparent_power").any() for element in RATED):
        notes.append("Ratings in MVA limit the apparent power, whatever the voltage (limits.ratings).")
    for element, column in ((each, column) for each in RATED for column in LOADINGS if column in net[each]):
        own = net[element][column].astype(float)
        if len(shares := net[element][own.between(0, 2, "right")]):
            raise InputError(f"{labels(element, shares)}: {column} is 2 or less. For 70 %, write 70")
        # pandapower writes "no limit of its own" as 0.
        net[element][column] = own.where(own.between(0, np.inf, "neither"))
    return notes


def derate_for_switches(net: pp.pandapowerNet) -> list[str]:
    """A line or transformer carries no more than the `in_ka` of its switches, so its `df` is lowered to that."""
    rated, notes = net.switch[net.switch.in_ka > 0], list[str]()
    for mark, element in (("l", "line"), ("t", "trafo")):
        table, own = net[element], rated[rated.et == mark]
        units = table.loc[own.element].set_axis(own.index)
        if element == "line":
            full_ka = units.max_i_ka
        else:
            full_ka = units.sn_mva / 3**0.5 / units.vn_hv_kv.where(own.bus == units.hv_bus, units.vn_lv_kv)
        share = (own.in_ka / full_ka / units.parallel).groupby(own.element).min()
        if len(lower := share[share < table.df[share.index]]):
            table.loc[lower.index, "df"] = lower
            notes.append(f"Rated as their switches are, by a lower df: {labels(element, table.loc[lower.index])}.")
        rated = rated.drop(own.index[full_ka.notna()])
    if len(rated):
        why = "Only a rated line's or two-winding transformer's switches limit a current, so in_ka is not kept for"
        notes.append(Assumption(f"{why} {labels('switch', rated)}."))
    return notes


def rated_branches(net: pp.pandapowerNet, model: Internals, grid_of: np.ndarray) -> pd.DataFrame:
    """See `Network.branches`. Loading is that of the worse end, as in pandapower."""
    branches, rating = model.branches, np.full(model.ends.shape, np.nan)
    base_kv, names = model.base_kv[model.ends], pd.Series("", branches.index, dtype=object)
    by_current, circuits = np.ones(len(branches), bool), np.ones(len(branches), int)
    filed = pd.DataFrame(np.nan, branches.index, [*LOADINGS, *ANGLE_LIMITS])
    for (element, winding), rows in branches.groupby(["element", "winding"]):
        units, at = net[element].loc[rows["index"]], rows.index
        names[at] = [label(element, index, name) for index, name in units.name.items()]
        by_current[at] = texts(units, "rated_by") != "apparent_power"
        filed.loc[at] = units.reindex(columns=filed.columns).to_numpy(float, na_value=np.nan)
        circuits[at] = units.parallel if element in ("line", "trafo") else 1
        if element == "line":
            rating[:, at] = 3**0.5 * (units.max_i_ka * units.df * units.parallel).to_numpy(float) * base_kv[:, at]
        elif element == "trafo":
            rated_mva = (units.sn_mva * units.df * units.parallel).to_numpy(float)
            off_nominal = base_kv[:, at] / units[["vn_hv_kv", "vn_lv_kv"]].to_numpy(float).T
            rating[:, at] = rated_mva * np.where(by_current[at], off_nominal, 1)
        elif element == "trafo3w":
            side, end = ("hv", "mv", "lv")[winding], min(winding, 1)
            off_nominal = base_kv[end, at] / units[f"vn_{side}_kv"].to_numpy(float)
            rating[end, at] = units[f"sn_{side}_mva"].to_numpy(float) * np.where(by_current[at], off_nominal, 1)
    if len(set(grid_of) - {""}) > 1:
        # Names repeat from grid to grid, and an attached grid's indices are not those of its file.
        names += [f" in grid {grid}" if grid else "" for grid in grid_of[model.ends[1]]]
    table = branches.assign(label=names, circuits=circuits, from_mva=rating[0], to_mva=rating[1], by_current=by_current)
    return table.join(filed)


def substation_ratings(
    net: pp.pandapowerNet, transformers: pd.DataFrame, installed_mva: pd.Series
) -> tuple[pd.DataFrame, list[str]]:
    """By substation: `name` and `rating_mva`, which sets the dead band of its power-factor limit.

    Where a transformer has no rating, what is installed below stands in. `installed_mva` is that, by transformer.
    """
    notes = []
    each_mva = {"trafo": net.trafo.sn_mva * net.trafo.parallel, "trafo3w": net.trafo3w.sn_hv_mva}
    own_mva = [each_mva[element][at] for element, at in zip(transformers.element, transformers["index"], strict=True)]
    transformers = transformers.assign(rating_mva=np.array(own_mva, float))
    rating_mva = transformers.groupby("substation", sort=False).rating_mva.sum()
    for name, units in transformers.groupby("substation", sort=False):
        if (units.rating_mva >= NO_RATING_MVA).any():
            rating_mva[name] = installed_mva[units.index].max()
            for element, index in zip(units.element, units["index"], strict=True):
                net[element].loc[index, "substation_mva"] = rating_mva[name]
            notes.append(
                f"Substation {name} has no rating, so the {rating_mva[name]:.3g} MVA installed below it set the dead "
                "band of its power-factor limit."
            )
    return rating_mva.rename_axis("name").reset_index(), notes
