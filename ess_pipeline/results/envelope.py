"""`envelope.csv`, and what its rules cost."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ess_pipeline.analysis.envelope import cost_of_rules_eur, envelope_of, loose_hours
from ess_pipeline.files import write_table
from ess_pipeline.planning.given import given_envelope
from ess_pipeline.results.outcome import Outcome
from ess_pipeline.results.summary import step_word


def write_envelope(folder: Path, outcome: Outcome) -> dict[str, Any]:
    """Of the outcome's stage. Returns the summary's figures."""
    timeline = outcome.plan.on(outcome.timeline)
    found = envelope_of(timeline, outcome.plan, outcome.stage % len(outcome.plan.stages))
    write_table(folder / "envelope.csv", found.table)
    share = outcome.own.stage.discount.sum() / outcome.study.costs.annuity
    given = given_envelope(outcome.study)
    return {
        "envelope_holds": found.holds,
        "given_envelope_loose_hours": None if given is None else loose_hours(given, found.table),
        "envelope_cost_eur": share * cost_of_rules_eur(timeline, outcome.checked, found.table),
    }


def doubts_on_rules(summary: dict[str, Any]) -> Iterator[str]:
    if summary["envelope_holds"] is False:
        yield (
            "The batteries keep the limits only with foresight: at these sizes, no rules were found that leave them "
            "ready for every event of a month."
        )
    if hours := summary["given_envelope_loose_hours"]:
        yield (
            f"The given envelope.csv allows more than these measurements do in {hours} of its months' hours, counting "
            "those for which it has no row. This result's envelope.csv has the rules that they need."
        )
    if steps := summary["foresight_violating_steps"]:
        how_long = f"{steps:,} {step_word(summary)}{'s' * (steps != 1)}"
        yield f"Replayed without foresight, the plan breaks a limit in {how_long}."
