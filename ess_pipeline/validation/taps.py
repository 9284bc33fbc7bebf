"""The tap positions: within their range, whole, alike where units move together, and nearest to any set-point."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ess_pipeline.validation import tolerances
from ess_pipeline.validation.plan import TRANSFORMERS, Plan, Tables, column
from ess_pipeline.validation.replay import replay
from ess_pipeline.validation.verdict import Check


def tap_checks(plan: Plan, results: Tables) -> Iterator[Check]:
    position = plan.gather(plan.setpoints, TRANSFORMERS, "tap_pos")
    units = _units(plan, position)
    yield Check(
        "max_tap_violation_pu",
        "Taps stay within their range",
        tolerances.TAP_RATIO,
        "pu",
        "{element} has its tap at {value:.3f}, a ratio {excess:.4f} beyond its range",
        np.fmax(units.tap_min - position, position - units.tap_max) * units.step.abs(),
        position,
    )
    yield Check(
        "max_tap_fraction_pu",
        "Taps with steps are at whole positions",
        tolerances.TAP_RATIO,
        "pu",
        "{element} has its tap at {value:.3f}, between two positions",
        (position - position.round()).abs() * units.step.abs().mask(units.tap_stepless == 1),
        position,
    )
    ratio = (1 + (position - units.tap_neutral) * units.step) ** units.sign
    spread = {}
    for _, own in units.groupby("tap_group"):
        # Where their steps differ, each comes as near as it can.
        allowed = (
            own.step.abs().max() / 2 * ratio[own.index].max(axis=1) * (len(own[["step", "sign"]].value_counts()) > 1)
        )
        if len(own) > 1:
            spread[" and ".join(own.index)] = ratio[own.index].max(axis=1) - ratio[own.index].min(axis=1) - allowed
    yield Check(
        "max_tap_spread_pu",
        "Transformers in parallel share one ratio",
        tolerances.TAP_RATIO,
        "pu",
        "the tap ratios of {element} differ by {excess:.4f}",
        pd.DataFrame(spread, index=plan.hours),
    )
    groups = [own for _, own in units[units.autoTapSetp.notna()].groupby("tap_group")]
    voltage = results["bus", "vm_pu"]
    yield Check(
        "max_set_point_violation_pu",
        "Tap changers are at the position nearest to their set-point",
        tolerances.VOLTAGE_PU,
        "pu",
        "{element} holds {value:.4f} pu, and would come {excess:.4f} pu nearer to its set-point by moving",
        pd.DataFrame({own.index[0]: _gain_pu(plan, own, position, voltage) for own in groups}, voltage.index),
        pd.DataFrame({own.index[0]: voltage[own.bus.iloc[0]] for own in groups}, voltage.index),
    )


def _units(plan: Plan, position: pd.DataFrame) -> pd.DataFrame:
    """A row for each column of `position`. The leader of a group, which has the largest step, comes first."""
    names = ["tap_min", "tap_max", "tap_neutral", "tap_step_percent", "tap_stepless", "tap_group", "autoTapSetp"]
    units = pd.DataFrame({name: plan.rating(TRANSFORMERS, name, position) for name in names})
    rows = []
    for element in TRANSFORMERS:
        table = plan.net[element].loc[plan.setpoints[element, "tap_pos"].columns]
        for index, tap_side, side in zip(table.index, table.tap_side, column(table, "autoTapSide"), strict=True):
            bus = table.at[index, "mv_bus" if side == "mv" and element == "trafo3w" else "lv_bus"]
            rows.append((element, index, bus, 1 if tap_side == "hv" else -1))
    units[["element", "number", "bus", "sign"]] = pd.DataFrame(rows, units.index, ["element", "number", "bus", "sign"])
    return units.assign(step=units.tap_step_percent / 100).astype({"sign": float})


def _position(unit: pd.Series, ratio: pd.Series) -> pd.Series:
    position = unit.tap_neutral + (ratio**unit.sign - 1) / unit.step
    return position if unit.tap_stepless == 1 else position.round()


def _gain_pu(plan: Plan, units: pd.DataFrame, position: pd.DataFrame, voltage: pd.DataFrame) -> pd.Series:
    """[hour]. Where the busbar is over half a step from the set-point, the next position towards it is replayed."""
    has_steps = (units.tap_stepless != 1).any()
    leader = units.loc[units.step.abs().where((units.tap_stepless != 1) | (not has_steps)).idxmax()]
    off_pu = voltage[leader.bus] - leader.autoTapSetp
    least_pu = 0.45 * abs(leader.step) if has_steps else tolerances.VOLTAGE_PU
    hours = off_pu.index[off_pu.abs() > least_pu]
    # A higher ratio lowers the busbar's voltage.
    now = position.loc[hours, leader.name]
    change = np.sign(off_pu[hours]) * (1 if has_steps else off_pu[hours].abs().clip(upper=0.01) / abs(leader.step))
    ratio = (1 + (now + change * leader.sign * np.sign(leader.step) - leader.tap_neutral) * leader.step) ** leader.sign
    moved = pd.DataFrame({name: _position(unit, ratio) for name, unit in units.iterrows()})
    moved = moved[((moved >= units.tap_min - 1e-9) & (moved <= units.tap_max + 1e-9)).all(axis=1)]
    if moved.empty:
        return 0 * off_pu
    setpoints = plan.setpoints | {(each, "tap_pos"): plan.setpoints[each, "tap_pos"].copy() for each in TRANSFORMERS}
    for name, unit in units.iterrows():
        setpoints[unit.element, "tap_pos"].loc[moved.index, unit.number] = moved[name]
    then_pu = replay(replace(plan, setpoints=setpoints), moved.index).results["bus", "vm_pu"][leader.bus]
    return (off_pu.abs() - (then_pu - leader.autoTapSetp).abs()).reindex(off_pu.index).fillna(0 * off_pu)
