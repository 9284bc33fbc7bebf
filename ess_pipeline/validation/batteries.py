"""The batteries' ratings and daily cycles, from their set-points under the exact loss formula."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ess_pipeline.study.model import Storage
from ess_pipeline.validation import tolerances
from ess_pipeline.validation.plan import HOUR, Plan
from ess_pipeline.validation.verdict import Check

STORAGE = ("storage",)


@dataclass(frozen=True)
class Operation:
    """Each is [(scenario, step), battery]."""

    charge_mw: pd.DataFrame
    apparent_mva: pd.DataFrame
    losses_mw: pd.DataFrame

    @property
    def stored_mwh(self) -> pd.DataFrame:
        """The hour's change in stored energy."""
        return self.charge_mw - self.losses_mw

    @property
    def drawn_mwh(self) -> pd.DataFrame:
        return (-self.stored_mwh).clip(lower=0)


def operate(plan: Plan, storage: Storage) -> Operation:
    """A battery of rating S loses `rho (P^2 + Q^2) / S`, with `rho = (1 - eta) / (1 + eta)`."""
    p_mw, q_mvar = (plan.gather(plan.setpoints, STORAGE, name) for name in ("p_mw", "q_mvar"))
    rho = (1 - storage.round_trip_efficiency) / (1 + storage.round_trip_efficiency)
    rating_mva = plan.rating(STORAGE, "sn_mva", p_mw)
    apparent_mva = np.hypot(p_mw, q_mvar)
    return Operation(p_mw, apparent_mva, rho * apparent_mva**2 / rating_mva.where(rating_mva > 0, np.inf))


def hold_back_check(plan: Plan, operation: Operation, held: pd.DataFrame) -> Check:
    """`held` is `storage.parquet`. Some starting level must leave its energy and its room in every hour of the day."""
    like, wide = operation.charge_mw, held.pivot(index=HOUR, columns="bus")
    energy_mwh, room_mwh = (
        wide[name].reindex(index=like.index, columns=plan.net.storage.bus).set_axis(like.columns, axis=1)
        for name in ("held_back_mwh", "held_room_mwh")
    )
    level_mwh = operation.stored_mwh.groupby("scenario").cumsum() - operation.stored_mwh
    below, above = (each.groupby("scenario").cummax() for each in (energy_mwh - level_mwh, level_mwh + room_mwh))
    needed_mwh = (below + above).groupby("scenario").tail(1)
    return Check(
        "max_hold_back_violation_mwh",
        "Batteries hold back what the outages need",
        tolerances.BATTERY_MWH,
        "MWh",
        "{element} needs {value:.3f} MWh with what it holds back, {excess:.3f} MWh more than it has",
        needed_mwh - plan.rating(STORAGE, "max_e_mwh", like),
        needed_mwh,
        "day",
    )


def battery_checks(plan: Plan, operation: Operation, storage: Storage) -> Iterator[Check]:
    def limit(name: str) -> pd.Series:
        return plan.rating(STORAGE, name, operation.charge_mw)

    def at_days_end(hourly: pd.DataFrame) -> pd.DataFrame:
        return hourly.groupby("scenario").tail(1)

    yield Check(
        "max_battery_rating_violation_mva",
        "Batteries stay within their MVA and MW",
        tolerances.BATTERY_MVA,
        "MVA",
        "{element} carries {value:.3f} MVA, {excess:.3f} above its MVA or MW rating",
        np.fmax(operation.apparent_mva - limit("sn_mva"), operation.charge_mw.abs() - limit("max_p_mw")),
        operation.apparent_mva,
    )
    level_mwh = operation.stored_mwh.groupby("scenario").cumsum()
    # The day's start is free, so what must fit is the swing, the starting level of zero included.
    days = level_mwh.groupby("scenario")
    swing_mwh = at_days_end(days.cummax().clip(lower=0) - days.cummin().clip(upper=0))
    yield Check(
        "max_battery_energy_violation_mwh",
        "Batteries stay within their MWh",
        tolerances.BATTERY_MWH,
        "MWh",
        "{element} needs {value:.3f} MWh, {excess:.3f} MWh more than it has",
        swing_mwh - limit("max_e_mwh"),
        swing_mwh,
        "day",
    )
    left_mwh = at_days_end(level_mwh)
    yield Check(
        "max_battery_closure_error_mwh",
        "Batteries end each day where they began",
        tolerances.BATTERY_MWH,
        "MWh",
        "{element} ends the day {value:+.3f} MWh from where it began",
        left_mwh.abs(),
        left_mwh,
        "day",
    )
    drawn_mwh = at_days_end(operation.drawn_mwh.groupby("scenario").cumsum())
    yield Check(
        "max_battery_cycling_violation_mwh",
        "Batteries keep to their cycles per day",
        tolerances.BATTERY_MWH,
        "MWh",
        "{element} gives {value:.3f} MWh in a day, {excess:.3f} MWh more than its cycles allow",
        drawn_mwh - (storage.max_cycles_per_day or np.nan) * limit("max_e_mwh"),
        drawn_mwh,
        "day",
    )
