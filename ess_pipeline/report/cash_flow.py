"""The plan's cash flow, and how the options' present costs add up."""

from matplotlib.ticker import MaxNLocator

from ess_pipeline.report.charts import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, Chart
from ess_pipeline.report.folder import Results
from ess_pipeline.report.formats import money_unit, option_name

#: The words, the colour, and the sign as a payment.
PARTS = {
    "investment_eur": ("Investment", ORANGE, 1),
    "running_eur": ("Running costs", BLUE, 1),
    "revenue_eur": ("Revenue", GREEN, -1),
    "residual_eur": ("Residual value", GREY, -1),
}


def cash_flow_charts(results: Results) -> list[Chart]:
    flows = results.cash_flow
    if flows.empty or (own := flows[flows.alternative == "plan"].set_index("year"))[list(PARTS)].abs().sum().sum() < 1:
        return []
    scale, unit = money_unit(own[list(PARTS)].abs().max(axis=None))
    yearly = Chart("What the plan pays in each year")
    with yearly.draw("Year", f"Paid ({unit})") as axes:
        above, below = 0 * own.running_eur, 0 * own.running_eur
        for name, (words, colour, sign) in PARTS.items():
            if (paid := sign * own[name] / scale).abs().max() * scale >= 1:
                axes.bar(own.index, paid, bottom=above.where(paid > 0, below), color=colour)
                above, below, yearly.legend[words] = above + paid.clip(lower=0), below + paid.clip(upper=0), colour
        axes.use_sticky_edges = False
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    holding = [each["name"] for each in results.details["options"] or [] if each["holds"] or each["name"] == "plan"]
    so_far = (
        flows[flows.alternative.isin(holding)]
        .pivot(index="year", columns="alternative", values="present_value_eur")
        .cumsum()
    )
    scale, unit = money_unit(so_far.abs().max(axis=None))
    total = Chart("Present cost so far")
    with total.draw("Year", f"Present cost ({unit})") as axes:
        for name, colour in zip(
            (each for each in holding if each in so_far), (INK, ORANGE, PURPLE, GREY), strict=False
        ):
            axes.plot(so_far[name] / scale, color=colour)
            total.legend[option_name(name, results.details)] = colour
        axes.update_datalim([(so_far.index[0], 0)])
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    return [yearly, total]
