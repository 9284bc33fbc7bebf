"""A study's answer in a few sentences: the summary's `message`."""

from typing import Any

import pandas as pd

from ess_pipeline.errors import some
from ess_pipeline.model.operation import has_cells
from ess_pipeline.planning.projects import project_table
from ess_pipeline.results.outcome import Outcome
from ess_pipeline.results.summary import headline_cost_eur, money, outages_in_words, size

OPENINGS = {"optimal": "", "infeasible": "Infeasible on the days planned on. ", "not_converged": "Not converged. "}


def message(outcome: Outcome, summary: dict[str, Any], findings: list[str], uncovered: pd.DataFrame | None) -> str:
    """`uncovered` are the rows of `outages.csv` that fail."""
    opening = OPENINGS[outcome.plan.status] + outcome.plan.reason
    if summary["total_cost_eur"] is None:
        return opening
    parts = [
        opening,
        outages_in_words(summary),
        _what_is_built(outcome, summary),
        _what_it_costs(outcome, summary),
        f"It holds in AC in all {summary['replayed_steps']} planned hours."
        if summary["holds_in_ac"]
        else refutation(summary, findings),
    ]
    if summary["year_days"]:
        failing, measured = summary["year_failing_days"], summary["year_days"]
        parts.append(
            f"It FAILS on {failing} of {measured} measured days." if failing else f"All {measured} measured days hold."
        )
    if summary["saving_against_wires_eur"] and summary["sites"]:
        saving_eur = summary["saving_against_wires_eur"]
        parts.append(f"It costs {money(abs(saving_eur))} {'less' if saving_eur > 0 else 'more'} than wires alone.")
    if uncovered is not None:
        parts += [f"NOT covered: {row.name}, after which {row.reason}." for row in uncovered[:2].itertuples()]
        parts.append(f"See outages.csv for {len(uncovered) - 2} more." * (len(uncovered) > 2))
    if summary["size_is_rough"]:
        parts.append(f"The size is rough: it rests on {len(outcome.plan.scenarios.days)} days alone.")
    return " ".join(filter(None, parts))


def _what_is_built(outcome: Outcome, summary: dict[str, Any]) -> str:
    sound = summary["holds_in_ac"] and not summary["year_failing_days"] and outcome.case.study.storage.fixed is None
    verb, count = "Build" if sound else "The plan has", summary["sites"]
    if outcome.projects:
        names = some(project_table(outcome.projects).name, 3)
        verb += f" {summary['projects']} project{'s' * (summary['projects'] != 1)} ({names}), and"
    if not count:
        return f"{verb} no storage{' and no project' * bool(outcome.reinforced and not outcome.projects)}."
    sites, mva = f"at {count} site{'s' * (count != 1)}", size(summary["converter_mva"], "MVA")
    if not has_cells(*outcome.plan.operation.sizes.T).any():
        return f"{verb} {mva} of reactive-power units {sites}, and no battery."
    return f"{verb} {size(summary['energy_mwh'], 'MWh')} and {mva} {sites}."


def _what_it_costs(outcome: Outcome, summary: dict[str, Any]) -> str:
    total_eur, storage_eur, wires_eur = (
        headline_cost_eur(summary),
        summary["storage_cost_eur"],
        summary["reinforcement_cost_eur"],
    )
    whole = f"It costs {money(total_eur)} over {outcome.case.study.costs.years} years"
    if not summary["projects"]:
        return f"{whole}, {money(storage_eur)} of it for storage."
    rest = f"{money(total_eur - storage_eur - wires_eur)} for reserve, curtailment and the change in losses"
    return f"{whole}: {money(storage_eur)} for storage, {money(wires_eur)} for reinforcement, and {rest}."


def refutation(summary: dict[str, Any], findings: list[str]) -> str:
    """Names the checks that failed. That of the costs belongs to no hour."""
    hours = f": {summary['violating_steps']} of {summary['replayed_steps']} planned hours fail" * bool(
        summary["violating_steps"]
    )
    more = f" {len(findings) - 2} more checks fail." * (len(findings) > 2)
    return f"It does NOT hold in AC{hours}. {' '.join(findings[:2])}{more}"
