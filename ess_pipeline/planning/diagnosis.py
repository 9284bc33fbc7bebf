"""Why there is no plan: the limit, the element, the hours, the shortfall, and the least widening that would do."""

import math

import pandas as pd

from ess_pipeline.errors import some
from ess_pipeline.grid.network import Network
from ess_pipeline.model.in_force import allowed_loading, common_limits, widened_by
from ess_pipeline.planning.violations import COLLAPSE, RESERVATION, STORED_ENERGY, UNSOLVED
from ess_pipeline.study.model import Limits


def widened(network: Network, limits: Limits, violations: pd.DataFrame) -> tuple[Network, Limits]:
    """With voltage, loading and power-factor limits that are just wide enough for the violations, rounded outward."""
    network, wider = widened_by(network, limits, _more_pu(violations), _more_points(network, limits, violations))
    if len(readings := violations.reading[violations.kind == "power factor"]):
        wider = wider.model_copy(
            update={"substation_power_factor": math.floor(100 * readings.min() - 0.05) / 100 or None}
        )
    return network, wider


def _more_pu(violations: pd.DataFrame) -> float:
    excess_pu = violations.excess[violations.kind == "voltage"]
    return math.ceil(1000 * excess_pu.max() + 0.05) / 1000 if len(excess_pu) else 0.0


def _more_points(network: Network, limits: Limits, violations: pd.DataFrame) -> float:
    overloads = violations[violations.kind == "loading"]
    allowed = pd.Series(allowed_loading(network.branches, limits)).groupby(network.branches.label).min()
    excess_points = overloads.reading - 100 * overloads.label.map(allowed)
    return math.ceil(10 * excess_points.max() + 0.3) / 10 if len(overloads) else 0.0


def diagnose(
    violations: pd.DataFrame, network: Network, limits: Limits, levelled: pd.DataFrame | None = None
) -> list[dict[str, object]]:
    """A record per kind of limit, from `violations.dated`. `levelled` are the violations at the least widening."""
    records = []
    for kind, rows in violations[~violations.kind.isin([UNSOLVED, RESERVATION])].groupby("kind", sort=False):
        least = rows if levelled is None or kind not in set(levelled.kind) else levelled[levelled.kind == kind]
        worst = rows.loc[(-rows.reading if kind == "power factor" else rows.excess).idxmax()]
        when = (f"{date} ({_spans(sorted(set(hours.astype(int))))})" for date, hours in rows.groupby("date").hour)
        records.append(
            {
                "limit": kind,
                "element": worst.label,
                "worst": _reading(str(kind), worst),
                "days": rows.date.nunique(),
                "hours": len(set(zip(rows.date, rows.hour.astype(int), strict=True))),
                "when": some(when, 4),
                "widening": _widening(str(kind), network, limits, least),
            }
        )
    return records


def sentence(records: list[dict[str, object]], hours: bool = False) -> str:
    """Such as "bus 11 reaches 1.068 pu on 3 days; feasible from ±6.4 %"."""
    faults = [
        f"{each['element']} {each['worst']} on {each['days']} day{'s' * (each['days'] != 1)}"
        + (f" [{each['when']}]" if hours else "")
        for each in records
    ]
    return f"{'; '.join(faults)}; feasible from {' and '.join(str(each['widening']) for each in records)}"


def reasons(violations: pd.DataFrame) -> pd.Series:
    """By date: what is broken."""
    worst = violations.sort_values("excess", ascending=False, kind="stable").drop_duplicates(["date", "kind"])
    words = [f"{row.label} {_reading(row.kind, row)} in hour {int(row.hour)}" for row in worst.itertuples()]
    return pd.Series(words, worst.date, object).groupby(level=0).agg("; ".join)


def _reading(kind: str, row: pd.Series) -> str:
    return {
        "voltage": f"reaches {row.reading:.4f} pu" if row.excess < 0.002 else f"reaches {row.reading:.3f} pu",
        "loading": f"is loaded to {row.reading:.1f} %",
        "power factor": f"has a power factor of {row.reading:.2f} ({row.excess:.3g} Mvar too much)",
        "angle": f"has an angle of {row.reading:.2f} degrees",
        "grid exchange": f"is {row.excess:.3g} MW outside its power limits",
        "plant output": f"is {row.excess:.3g} MW outside its output limits",
        "plant minimum output": f"is {row.excess:.3g} MW under its lowest output",
        "plant ramp": f"ramps {row.excess:.3g} MW an hour too fast",
        "plant reactive power": f"is {row.excess:.3g} Mvar outside its reactive limits",
        "plant rating": f"is {row.excess:.3g} MVA over its rating",
        COLLAPSE: "collapses",
        STORED_ENERGY: f"lacks {row.excess:.3g} MWh",
        RESERVATION: f"lacks {row.excess:.3g} MWh of what it must keep ready for an outage",
        UNSOLVED: "did not converge",
    }.get(kind, f"passes its {kind} limit by {row.excess_mw:.3g} MW")


def _widening(kind: str, network: Network, limits: Limits, violations: pd.DataFrame) -> str:
    wider_network, wider = widened(network, limits, violations)
    common, excess = common_limits(wider_network, wider), violations.excess.max()
    if kind == COLLAPSE:
        return "a stronger grid"
    if kind == STORED_ENERGY:
        return f"{math.ceil(1000 * excess) / 1000:g} MWh more"
    if kind == "voltage":
        low, high = common["voltage_min_pu"], common["voltage_max_pu"]
        if low is None or high is None:
            return f"voltage limits {_more_pu(violations):g} pu wider on each side"
        return f"±{100 * (high - 1):.1f} %" if math.isclose(low + high, 2) else f"{low:g} to {high:g} pu"
    if kind == "loading" and (percent := common["max_loading_percent"]):
        return f"a loading of {percent:g} %"
    if kind == "loading":
        return f"loading limits {_more_points(network, limits, violations):g} points higher"
    if kind == "angle":
        return f"angle limits {math.ceil(100 * math.degrees(math.asin(excess))) / 100:g} degrees wider"
    if kind == "power factor":
        return f"a power factor of {wider.substation_power_factor or 0:g}"
    if kind == "plant minimum output":
        return f"a lowest output {math.ceil(1000 * excess) / 1000:g} MW lower at each plant, down to 0"
    unit = {"plant reactive power": "Mvar", "plant rating": "MVA"}.get(kind, "MW")
    return (
        f"{kind} limits {math.ceil(1000 * excess) / 1000:g} {unit} wider{' at each plant' * kind.startswith('plant')}"
    )


def _spans(steps: list[int]) -> str:
    runs = pd.Series(steps).groupby([step - at for at, step in enumerate(steps)]).agg(["min", "max"])
    spans = (f"{low}" if low == high else f"{low}-{high}" for low, high in runs.itertuples(index=False))
    return f"hour{'s' * (len(steps) > 1)} {', '.join(spans)}"
