"""The batteries' ratings and stored energy, from their set-points under the exact loss formula."""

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
    #: The step's change in stored energy; and that energy at its start, counted on from the start of its day.
    change_mwh: pd.DataFrame
    level_mwh: pd.DataFrame

    @property
    def drawn_mwh(self) -> pd.DataFrame:
        return (-self.change_mwh).clip(lower=0)


def operate(plan: Plan, storage: Storage, stated: pd.DataFrame | None) -> Operation:
    """Each day starts with what `storage.parquet` has `stated`, or else with the least that it can."""
    p_mw, q_mvar = (plan.gather(plan.setpoints, STORAGE, name) for name in ("p_mw", "q_mvar"))
    losses_mw = _losses_mw(storage, p_mw, q_mvar, plan.rating(STORAGE, "sn_mva", p_mw))
    change_mwh = (p_mw - losses_mw) * plan.step_hours
    after_mwh = change_mwh.groupby("scenario").cumsum()
    first_mwh = -after_mwh.groupby("scenario").transform("min").clip(upper=0)
    if stated is not None:
        first_mwh = stated_column(plan, stated, "stored_mwh", p_mw).groupby("scenario").transform("first")
    return Operation(p_mw, np.hypot(p_mw, q_mvar), losses_mw, change_mwh, first_mwh + after_mwh - change_mwh)


def _losses_mw(storage: Storage, charge_mw: pd.DataFrame, q_mvar: pd.DataFrame, rating_mva: pd.Series) -> pd.DataFrame:
    round_trip = storage.round_trip_efficiency
    if storage.loss_model == "resistive":
        rho = (1 - round_trip) / (1 + round_trip)
        return rho * (charge_mw**2 + q_mvar**2) / rating_mva.where(rating_mva > 0, np.inf)
    one_way = round_trip**0.5
    reactive_mw = min(storage.reactive_loss_percent / 100, 1 - one_way) * q_mvar.abs()
    taken_mw = charge_mw - reactive_mw
    return reactive_mw + (1 - one_way) * taken_mw.clip(lower=0) + (1 - 1 / one_way) * taken_mw.clip(upper=0)


def stated_checks(plan: Plan, operation: Operation, stated: pd.DataFrame) -> Iterator[Check]:
    """`stated` is `storage.parquet`."""
    level_mwh = operation.level_mwh
    stored_mwh, energy_mwh, room_mwh = (
        stated_column(plan, stated, name, level_mwh) for name in ("stored_mwh", "held_back_mwh", "held_room_mwh")
    )
    yield Check(
        "max_stored_energy_error_mwh",
        "The stored energy follows from the set-points",
        tolerances.BATTERY_MWH,
        "MWh",
        "{element} is said to store {excess:.3f} MWh more or less than the {value:.3f} MWh of its set-points",
        (stored_mwh - level_mwh).abs().fillna(np.inf).where(level_mwh.notna() | stored_mwh.isna()),
        level_mwh,
    )
    yield Check(
        "max_hold_back_violation_mwh",
        "Batteries hold back what the outages need",
        tolerances.BATTERY_MWH,
        "MWh",
        "{element} stores {value:.3f} MWh, which is {excess:.3f} MWh off what it must hold back",
        np.fmax(energy_mwh - level_mwh, level_mwh + room_mwh - plan.rating(STORAGE, "max_e_mwh", level_mwh)).where(
            energy_mwh + room_mwh > 0
        ),
        level_mwh,
    )


def stated_column(plan: Plan, stated: pd.DataFrame, name: str, like: pd.DataFrame) -> pd.DataFrame:
    buses = plan.net.storage.bus[plan.setpoints["storage", "p_mw"].columns]
    return (
        stated.pivot(index=HOUR, columns="bus", values=name)
        .reindex(index=like.index, columns=buses)
        .set_axis(like.columns, axis=1)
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
    after_mwh = operation.level_mwh + operation.change_mwh
    days = [
        each.groupby("scenario")
        for each in (np.fmax(operation.level_mwh, after_mwh), np.fmin(operation.level_mwh, after_mwh))
    ]
    highest_mwh, lowest_mwh = at_days_end(days[0].cummax()), at_days_end(days[1].cummin())
    needed_mwh = np.fmax(highest_mwh, limit("max_e_mwh") * (lowest_mwh < -tolerances.BATTERY_MWH)) - lowest_mwh.clip(
        upper=0
    )
    yield Check(
        "max_battery_energy_violation_mwh",
        "Batteries stay within their MWh",
        tolerances.BATTERY_MWH,
        "MWh",
        "{element} needs {value:.3f} MWh, {excess:.3f} MWh more than it has",
        needed_mwh - limit("max_e_mwh"),
        needed_mwh,
        "day",
    )
    ends_mwh = at_days_end(after_mwh)
    following = plan.followed_by.reindex(ends_mwh.index.get_level_values("scenario"))
    jump_mwh = ends_mwh - operation.level_mwh.groupby("scenario").first().reindex(following).to_numpy()
    yield Check(
        "max_battery_closure_error_mwh",
        "Batteries begin each day with what the one before left",
        tolerances.BATTERY_MWH,
        "MWh",
        "{element} ends the day {value:+.3f} MWh from where the next begins",
        jump_mwh.abs(),
        jump_mwh,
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
