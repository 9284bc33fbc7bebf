"""Why here? What the duals of the last cone program say about each site and each candidate."""

import pandas as pd

from ess_pipeline.model.operation import by_bus, has_cells
from ess_pipeline.planning.periods import Sized
from ess_pipeline.planning.timeline import INTACT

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


def what_sets_sizes(sized: Sized) -> pd.DataFrame:
    """By bus: the `limit` of the intact network that it relieves most, or ""; the `outages` that it is built for, each
    as a stage and a number; the `date` on which its size counts most; and a sentence each on what sets its `energy` and
    its `converter`.

    At the optimum a site earns its cost. The duals split those earnings by day, and by the limit that it relieves.
    """
    sites, rows = sized.sites[-1], []
    if sites.empty or sized.solution is None:
        return pd.DataFrame(columns=["limit", "outages", "date", "energy", "converter"])
    iterate, daily, relief = sized.solution.priced, [], {}
    for periods, attempt in zip(sized.periods, iterate.attempts, strict=True):
        batteries, dates = attempt.move.batteries, periods.case.steps(periods.days).date
        values = by_bus(batteries.size_values.mT, attempt.operation.sites, sites).reshape(len(dates), -1)
        daily.append(pd.DataFrame(values / periods.problem.weight[:, None]).groupby(dates).sum())
        relief[periods.condition] = attempt.move.relief.reindex(columns=sites.bus, fill_value=0.0)
    energy_days, converter_days = pd.concat(daily).idxmax().to_numpy().reshape(2, -1)
    cost_eur = iterate.sites.set_index("bus").cost_eur.reindex(sites.bus, fill_value=0.0) + 1e-9
    for site, energy_day, converter_day in zip(sites.itertuples(), energy_days, converter_days, strict=True):
        shares = {key: table[site.bus] / cost_eur[site.bus] for key, table in relief.items()}
        intact = pd.concat(
            [pd.Series({"": BINDING}), *(own for key, own in shares.items() if key.outage == INTACT and len(own))]
        )
        limit = intact.groupby(level=0).sum().idxmax()
        by_outage = {key: own.sum() for key, own in shares.items() if key.outage != INTACT}
        least = max(BINDING, ASIDE * max(by_outage.values(), default=0))
        rows.append(
            {
                "limit": limit,
                "outages": sorted({(key.stage, key.outage) for key, own in by_outage.items() if own > least}),
                "date": energy_day if has_cells(site.energy_mwh, site.converter_mva) else converter_day,
                "energy": f"Its energy counts most on {energy_day}" + f", and it relieves {limit}" * bool(limit) + ".",
                "converter": f"Its converter counts most on {converter_day}.",
            }
        )
    return pd.DataFrame(rows, sites.bus.to_numpy())
