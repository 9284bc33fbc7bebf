"""Pictures of the sizes: the saving against the total, and each site on the day that sets its size."""

import numpy as np
import pandas as pd

from ess_pipeline.report.charts import BLUE, GREY, INK, ORANGE, Chart
from ess_pipeline.report.folder import Record, Results, records
from ess_pipeline.report.formats import money_unit, site_label

MOST_SITES_DRAWN = 12
PALE_BLUE = "#d5e5f3"


def saving_charts(results: Results) -> list[Chart]:
    curve, summary = pd.DataFrame(results.details["saving_curve"] or []), results.summary
    if curve.empty:
        return []
    by_energy = np.ptp(curve.energy_mwh) > 0.01 * np.ptp(curve.converter_mva)
    size, label = ("energy_mwh", "Total energy (MWh)") if by_energy else ("converter_mva", "Total converters (MVA)")
    scale, unit = money_unit(curve.net_saving_eur.abs().max())
    legend = {"This plan": ORANGE} | ({"Keeps 95 % of its saving": PALE_BLUE} if by_energy else {})
    chart = Chart("Net saving over the least storage that the limits need", legend)
    with chart.draw(label, f"Saving over that ({unit})") as axes:
        if by_energy:
            axes.axvspan(summary["energy_low_mwh"], summary["energy_high_mwh"], color=PALE_BLUE, zorder=0)
        axes.plot(curve[size], curve.net_saving_eur / scale, color=BLUE)
        saving = np.interp(summary[size], curve[size], curve.net_saving_eur / scale)
        axes.plot(summary[size], saving, "o", color=ORANGE, markersize=7)
    return [chart]


def site_charts(results: Results) -> list[Chart]:
    """The largest sites. Where no day is known to set a size, the day on which it stores most."""
    days, hours = (results.year_days, results.year_storage)
    if hours.empty:
        days, hours = results.scenarios, results.storage
    if hours.empty:
        return []
    hours = hours.assign(date=hours.scenario.map(days.set_index("scenario").date))
    dates = {why["bus"]: why["date"] for why in results.details["why"] or []}
    charts = []
    for site in records(results.sizes.nlargest(MOST_SITES_DRAWN, ["energy_mwh", "converter_mva"])):
        own = hours[hours.bus == site["bus"]]
        date = dates.get(site["bus"], "")
        date = date if date in set(own.date) else own.date[own.stored_mwh.idxmax()]
        charts.append(_site_day(site, date, own[own.date == date], results.step_hours))
    return charts


def _site_day(site: Record, date: str, hours: pd.DataFrame, step_hours: float) -> Chart:
    edges, cells = step_hours * np.arange(len(hours) + 1), site["kind"] != "reactive-power unit"
    legend = {"Stored (MWh)": ORANGE, "Discharge (MW)": BLUE} if cells else {}
    mainly_cells = site["energy_mwh"] > site["converter_mva"] / 4
    legend |= {"Reactive power given (Mvar)": GREY, f"Its size ({'MWh' if mainly_cells else 'MVA'})": INK}
    chart = Chart(f"{site_label(site)}, {date}", legend)
    with chart.draw("Hour of the local day (h)", "MWh, MW and Mvar" if cells else "Mvar") as axes:
        axes.stairs(hours.reactive_mvar, edges, baseline=None, color=GREY)
        if cells:
            axes.stairs(hours.power_mw, edges, baseline=None, color=BLUE, linewidth=1.5)
            last_mwh = max(hours.stored_mwh.iloc[-1] - step_hours * hours.power_mw.iloc[-1], 0)
            axes.plot(edges, [*hours.stored_mwh, last_mwh], color=ORANGE)
        side = 1 if hours.reactive_mvar.max() >= -hours.reactive_mvar.min() else -1
        size = site["energy_mwh"] if mainly_cells else side * site["converter_mva"]
        axes.axhline(size, color=INK, linewidth=0.8, linestyle="--")
        axes.set(xlim=(0, edges[-1]), xticks=range(0, int(edges[-1]) + 1, 6))
    return chart
