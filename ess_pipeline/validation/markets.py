"""The offers of capacity: each battery has what it offers, and the grid carries them all when they are called."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ess_pipeline.study.markets import PRODUCTS
from ess_pipeline.validation import tolerances
from ess_pipeline.validation.batteries import STORAGE, Operation, stated_column
from ess_pipeline.validation.grid_limits import grid_checks
from ess_pipeline.validation.plan import HOUR, Plan, is_set
from ess_pipeline.validation.replay import convergence_check, replay
from ess_pipeline.validation.verdict import Check

#: The figures of the checks that are made again in a call, and what they are then named.
IN_CALLS = {
    "max_voltage_violation_pu": "max_called_voltage_violation_pu",
    "max_loading_violation_percent": "max_called_loading_violation_percent",
    "max_angle_violation_degree": "max_called_angle_violation_degree",
}


@dataclass(frozen=True)
class Bids:
    """Each is [(scenario, step), battery]: the `traded_mw`, and the MW offered of each of the `PRODUCTS`."""

    traded_mw: pd.DataFrame
    offered_mw: dict[str, pd.DataFrame]
    #: `balance.parquet`, by scenario and step.
    prices: pd.DataFrame

    def called_mw(self, way: str) -> pd.DataFrame:
        return self.offered_mw["symmetric"] + self.offered_mw[way]

    @property
    def revenues_eur(self) -> dict[str, pd.Series]:
        """For an hour of each step, by the summary's names."""
        capacity = (self.prices[f"{name}_eur_per_mw"] * mw.sum(axis=1) for name, mw in self.offered_mw.items())
        return {
            "trading_revenue_eur": self.prices["energy_eur_per_mwh"] * self.traded_mw.sum(axis=1),
            "capacity_revenue_eur": sum(capacity),
        }


def read_bids(plan: Plan, batteries: Operation, storage: pd.DataFrame, balance: pd.DataFrame) -> Bids:
    traded_mw, *offered_mw = (
        stated_column(plan, storage, f"{name}_mw", batteries.charge_mw) for name in ("traded", *PRODUCTS)
    )
    return Bids(traded_mw, dict(zip(PRODUCTS, offered_mw, strict=True)), balance.set_index(HOUR).reindex(plan.hours))


def offer_checks(plan: Plan, batteries: Operation, bids: Bids, hours: float, stated: pd.DataFrame) -> Iterator[Check]:
    """`hours` are held for each MW, on top of what is `stated` to be held back for outages."""
    up_mw, down_mw, charge_mw = bids.called_mw("up"), bids.called_mw("down"), batteries.charge_mw
    q_mvar = plan.gather(plan.setpoints, STORAGE, "q_mvar")
    called_mva = np.hypot(np.fmax(up_mw - charge_mw, down_mw + charge_mw), q_mvar)
    yield Check(
        "max_offer_power_violation_mva",
        "Batteries have the power that they offer",
        tolerances.BATTERY_MVA,
        "MVA",
        "{element} would carry {value:.3f} MVA in a call, {excess:.3f} above its rating",
        called_mva - plan.rating(STORAGE, "sn_mva", charge_mw),
        called_mva,
    )
    first_mwh, full_mwh = batteries.level_mwh, plan.rating(STORAGE, "max_e_mwh", charge_mw)
    last_mwh = first_mwh + batteries.change_mwh
    energy_mwh, room_mwh = (stated_column(plan, stated, name, charge_mw) for name in ("held_back_mwh", "held_room_mwh"))
    lacks_energy = hours * up_mw - np.fmin(first_mwh - energy_mwh, last_mwh)
    lacks_room = hours * down_mw + np.fmax(first_mwh + room_mwh, last_mwh) - full_mwh
    yield Check(
        "max_offer_energy_violation_mwh",
        "Batteries hold the energy and the room for their offers",
        tolerances.BATTERY_MWH,
        "MWh",
        "{element} lacks {excess:.3f} MWh for its offer",
        np.fmax(lacks_energy.where(up_mw > 0), lacks_room.where(down_mw > 0)),
    )


def call_checks(plan: Plan, bids: Bids, hours: pd.MultiIndex, threads: int) -> Iterator[Check]:
    """Replays those `hours` with every offer called upward, and with every offer called downward."""
    upward, downward = (
        _in_a_call(plan, sign * bids.called_mw(way), hours, threads) for way, sign in (("up", -1), ("down", 1))
    )
    for up, down in zip(upward, downward, strict=True):
        is_worse = (down.excess > up.excess) | up.excess.isna()
        yield replace(
            up,
            words=f"{up.words} when the offers are called",
            sentence=f"with the offers called, {up.sentence}",
            excess=up.excess.mask(is_worse, down.excess),
            value=None if up.value is None else up.value.mask(is_worse, down.value),
        )


def _in_a_call(plan: Plan, more_charge_mw: pd.DataFrame, hours: pd.MultiIndex, threads: int) -> list[Check]:
    charge_mw = plan.setpoints["storage", "p_mw"] + more_charge_mw.to_numpy()
    plan = replace(plan, setpoints=plan.setpoints | {("storage", "p_mw"): charge_mw})
    flows, stiff = replay(plan, hours, threads), plan.net.ext_grid.index[~is_set(plan.net.ext_grid, "controllable")]
    exchange_mw = plan.gather(flows.results, ("ext_grid",), "p_mw").filter(plan.names("ext_grid", stiff))
    low, high = (plan.rating(("ext_grid",), name, exchange_mw) for name in ("min_p_mw", "max_p_mw"))
    return [
        *(
            replace(each, figure=IN_CALLS[each.figure])
            for each in grid_checks(plan, flows.results)
            if each.figure in IN_CALLS
        ),
        Check(
            "max_called_exchange_violation_mw",
            "Stiff grids stay within their limits",
            tolerances.POWER_MW,
            "MW",
            "{element} gives {value:.3f} MW, {excess:.3f} MW beyond its limit",
            np.fmax(low - exchange_mw, exchange_mw - high),
            exchange_mw,
        ),
        replace(convergence_check(flows), figure="unconverged_called_steps"),
    ]
