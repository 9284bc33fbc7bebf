"""How far a study's result can be trusted, in the words that head its report."""

from typing import Literal, NamedTuple

from ess_pipeline.report.folder import Record
from ess_pipeline.report.formats import count, number
from ess_pipeline.results.summary import failures_in_words


class Standing(NamedTuple):
    tone: Literal["good", "doubtful", "bad"]
    label: str
    headline: str


WITHOUT_PLAN = {
    "failed": Standing("bad", "failed", "The study failed. There is no plan."),
    "infeasible": Standing("bad", "infeasible", "Infeasible: no plan keeps the grid within its limits."),
    "not_converged": Standing("bad", "not converged", "The solve did not converge. There is no plan to rely on."),
}


def standing(summary: Record, details: Record) -> Standing:
    if summary["status"] == "infeasible" and summary["sites"] and details["sizes_are_given"]:
        return Standing("bad", "infeasible", "Infeasible: the given batteries do not keep the grid within its limits.")
    if summary["status"] != "optimal":
        return WITHOUT_PLAN.get(summary["status"], WITHOUT_PLAN["failed"])
    if summary["holds_in_ac"] is None:
        return Standing("doubtful", "not checked in AC", "This plan has not been checked in an AC power flow.")
    failing = summary["year_failing_days"]
    if not summary["holds_in_ac"]:
        return _refuted(summary, details)
    if failing is None:
        return Standing("good", "holds on planned days", "The plan holds in an AC power flow on the days planned on.")
    days = count(summary["year_days"], "measured day")
    return Standing("good", "holds on every day", f"The plan holds in an AC power flow on every one of {days}.")


def _refuted(summary: Record, details: Record) -> Standing:
    if not (summary["violating_steps"] or details["findings"]):
        if failing := summary["year_failing_days"]:
            headline = f"This plan fails on {number(failing)} of {count(summary['year_days'], 'measured day')}."
            return Standing("bad", f"fails on {count(failing, 'day')}", headline)
        if lost := summary["failing_outages"]:
            outages = f"{number(lost)} of {count(summary['outages'], 'outage')}"
            headline = f"This plan fails after {outages}: {failures_in_words(summary)}."
            return Standing("bad", f"{count(lost, 'outage')} not covered: {failures_in_words(summary)}", headline)
    return Standing("bad", "does not hold in AC", "This plan does not hold in an AC power flow. Do not build on it.")
