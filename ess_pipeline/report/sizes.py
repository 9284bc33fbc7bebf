"""The saving against the total size."""

import numpy as np
import pandas as pd

from ess_pipeline.report.charts import BLUE, ORANGE, Chart
from ess_pipeline.report.folder import Results
from ess_pipeline.report.formats import money_unit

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
