"""Why here? What the duals of the last cone program say about each site and each candidate."""

import numpy as np
import pandas as pd

from ess_pipeline.model.operation import SIZES, by_bus, has_cells
from ess_pipeline.planning.binding_event import binding_event
from ess_pipeline.planning.periods import Sized
from ess_pipeline.planning.timeline import INTACT
from ess_pipeline.study.horizon import LEAST_ADDED

#: A limit that earns this share binds. Where reserve nearly pays for a battery, that little can still set its size.
BINDING = 2e-4
#: An outage that earns under this share of what another does is only touched in passing.
ASIDE = 0.02


def price_fall(sized: Sized) -> pd.Series | None:
    """By candidate bus: the share by which the battery prices there must fall before one pays."""
    if not (sized.solution and (duals := sized.solution.priced.duals)) or (candidates := duals.sizing.candidates).empty:
        return None
    fall = pd.Series(1 - duals.return_bound(candidates.index.to_numpy()), candidates.bus.to_numpy()).clip(0, 1)
    return fall.mask(fall.index.isin(sized.sites[-1].bus), 0.0)


def what_sets_sizes(sized: Sized, with_events: bool = True) -> pd.DataFrame:
    """By bus: the `limit` of the intact network that it relieves most, or ""; the `outages` that it is built for, each
    as a stage and a number; the `date` on which its size counts most; and any `BindingEvent` as its `event`.

    At the optimum a site earns its cost. The duals split those earnings by day, and by the limit that it relieves.
    """
    sites, rows = sized.sites[-1], []
    if sites.empty or sized.solution is None:
        return pd.DataFrame(columns=["limit", "outages", "date", "event"])
    iterate, daily, relief = sized.solution.priced, {}, {}
    for periods, attempt in zip(sized.periods, iterate.attempts, strict=True):
        values = by_bus(attempt.move.batteries.size_values.mT, attempt.operation.sites, sites)
        own = np.where(has_cells(sites.energy_mwh, sites.converter_mva), values[:, 0], values[:, 1])
        table = pd.DataFrame(own / periods.problem.weight[:, None], columns=sites.bus)
        daily[periods.condition] = table.groupby(periods.problem.day_index).sum()
        relief[periods.condition] = attempt.move.relief.reindex(columns=sites.bus, fill_value=0.0)
    cost_eur = iterate.sites.set_index("bus").cost_eur.reindex(sites.bus, fill_value=0.0) + 1e-9
    by_condition = {each.condition: each for each in sized.periods}
    for bus in sites.bus:
        shares = {key: table[bus] / cost_eur[bus] for key, table in relief.items()}
        intact = pd.concat(
            [pd.Series({"": BINDING}), *(own for key, own in shares.items() if key.outage == INTACT and len(own))]
        )
        by_outage = {key: own.sum() for key, own in shares.items() if key.outage != INTACT}
        least = max(BINDING, ASIDE * max(by_outage.values(), default=0))
        binding = {
            key: own for key, own in shares.items() if own.max() > BINDING and key.stage >= _last_grown(sized, bus)
        }
        key = (
            max(binding, key=lambda each: binding[each].sum())
            if binding
            else max(daily, key=lambda each: daily[each][bus].max())
        )
        periods, day = by_condition[key], daily[key][bus].idxmax()
        steps = np.flatnonzero(periods.problem.day_index == day)
        rows.append(
            {
                "limit": intact.groupby(level=0).sum().idxmax(),
                "outages": sorted({(key.stage, key.outage) for key, own in by_outage.items() if own > least}),
                "date": periods.days.date[day],
                "event": binding_event(periods, steps, binding[key].idxmax()) if binding and with_events else None,
            }
        )
    return pd.DataFrame(rows, sites.bus.to_numpy())


def _last_grown(sized: Sized, bus: int) -> int:
    """The stage in which that site reaches its size."""
    sizes = np.array([each.loc[each.bus == bus, SIZES].sum() for each in sized.sites], float)
    return int((sizes > sizes[-1] - LEAST_ADDED).all(axis=1).argmax())
