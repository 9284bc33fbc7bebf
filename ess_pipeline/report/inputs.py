"""Each kind of input over the year and over a mean day, where a shifted clock or a wrong unit shows at a glance."""

from pathlib import Path
from typing import Any

import matplotlib.dates
import pandas as pd

from ess_pipeline.report.charts import BLUE, GREEN, GREY, ORANGE, Chart

#: By entry of `data`: its title, and the axis that its columns are summed or picked for.
KINDS = {
    "load": ("Load", "All meters"),
    "generation": ("Measured generation", "All meters"),
    "weather": ("Irradiance", "ghi (W/m²)"),
    "reserve_prices": ("Price of upward reserve", "EUR/MWh"),
    "energy_prices": ("Price of energy", "EUR/MWh"),
    "capacity_prices": ("Price of capacity", "All products (EUR per MW and hour)"),
}
#: Energy per step is kept as energy per hour.
UNITS = {"shape": "the file's unit", "per_unit": "per unit", "mw": "MW", "kw": "kW", "w": "W"}
HALF_YEARS = (("April to September", range(4, 10), ORANGE), ("October to March", (10, 11, 12, 1, 2, 3), BLUE))


def input_charts(folder: Path, config: dict[str, Any]) -> list[Chart]:
    charts = []
    for entry, (title, axis) in KINDS.items():
        if (measured := _series(folder / f"{entry}.csv", config)) is not None and config["data"].get(entry):
            if axis == "All meters":
                axis += f" ({UNITS[(config['data'][entry].get('values') or 'shape').removesuffix('h')]})"
            forecast = _series(folder / f"{entry}_forecast.csv", config)
            charts += [_over_the_year(measured, title, axis), _over_a_day(measured, forecast, title, axis, config)]
    return charts


def _series(path: Path, config: dict[str, Any]) -> pd.Series | None:
    """On the site's clock."""
    if not path.exists():
        return None
    table = pd.read_csv(path, index_col=0)
    table.index = pd.to_datetime(table.index, utc=True).tz_convert(config["site"]["timezone"]).tz_localize(None)
    own = {"weather": "ghi", "reserve": "up"}.get(path.stem.partition("_")[0])
    active = [name for name in table if not name.lower().endswith("_qload")]
    return table[own] if own else table[active].sum(axis=1, min_count=1)


def _over_the_year(values: pd.Series, title: str, axis: str) -> Chart:
    chart, days = (
        Chart(f"{title}, day by day", {"Mean": GREEN, "Lowest to highest hour": "#c5e0d5"}),
        values.resample("D"),
    )
    with chart.draw("", axis) as axes:
        axes.fill_between(days.min().index, days.min(), days.max(), color="#c5e0d5", linewidth=0, step="mid")
        axes.plot(days.mean(), color=GREEN, linewidth=1, marker="." if len(days) < 40 else None)
        ticks = matplotlib.dates.AutoDateLocator(minticks=2, maxticks=7)
        axes.xaxis.set(major_locator=ticks, major_formatter=matplotlib.dates.ConciseDateFormatter(ticks))
    return chart


def _over_a_day(values: pd.Series, forecast: pd.Series | None, title: str, axis: str, config: dict[str, Any]) -> Chart:
    chart = Chart(f"{title}, on a mean day")
    with chart.draw(f"Hour of the day in {config['site']['timezone']}", axis) as axes:
        for label, months, colour in HALF_YEARS:
            for series, style in (
                (forecast, {"color": GREY, "linestyle": "--", "linewidth": 1}),
                (values, {"color": colour}),
            ):
                if series is not None and len(own := series[series.index.month.isin(months)].dropna()):
                    by_hour = own.groupby(own.index.hour).mean()
                    axes.plot(by_hour.index + 0.5, by_hour, **style)
                    chart.legend["Forecast" if series is forecast else label] = str(style["color"])
        axes.set(xlim=(0, 24), xticks=range(0, 25, 6))
    return chart
