"""`outages.csv`: how each outage fares in a stage."""

import numpy as np
import pandas as pd

from ess_pipeline.model.in_force import allowed_loading
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.diagnosis import diagnose, sentence
from ess_pipeline.planning.operated import FAULT, LOST_LOAD
from ess_pipeline.planning.operation import OperatedStage
from ess_pipeline.planning.violations import COLLAPSE, worst_dates

#: What an outage `fails_by`, if not by `LOST_LOAD`.
A_LIMIT = "a limit"
COLUMNS = [
    "name", "holds", "failing_days", "max_loading_percent", "unsupplied_mw", "binding", "stressed_days", "date",
    "closed", "lost", "reason", "fails_by", "failing_year",
]  # fmt: skip


def outage_table(stage: OperatedStage, binding: set[int]) -> pd.DataFrame:
    """The figures are of its last year. An outage that fails in any year fails, for the `reason` of the last such."""
    rows = [_row(stage, at, at in binding) for at in range(len(stage.last.year.outages))]
    return pd.DataFrame(rows, columns=COLUMNS).astype({"failing_year": "Int64"})


def _row(stage: OperatedStage, outage: int, is_binding: bool) -> dict[str, object]:
    year, failures = stage.last.year, stage.failures[stage.failures.outage == outage]
    contingency, screened, devices = year.contingencies[outage], year.outages[outage], year.case.network.devices
    worst = failures[failures.year == failures.year.max()]
    blackouts, broken = worst[worst.kind == LOST_LOAD], worst[worst.step >= 0]
    reason = [contingency.fault]
    if len(blackouts):
        all_of_it = "" if contingency.network else ", which is all of it"
        reason.append(f"{blackouts.excess_mw.max():.3g} MW of load is lost{all_of_it}")
    if len(broken):
        hardest = broken.iloc[broken.excess_mw.argmax()]
        idle = ", with the batteries idle" if hardest.dropna().get("is_given_up") else ""
        reason.append(_shortfall(broken, year.after(outage, list(broken.date[:1]))) + idle)
    loading = (stage.last.outages.get(outage) or screened).loading
    ranked = [*worst_dates(broken), *worst.date[worst.kind != FAULT], *worst_dates(screened.violations)]
    most_loaded = year.case.profiles.steps.date[np.nan_to_num(loading).argmax()] if contingency.network else None
    return {
        "name": contingency.name,
        "holds": failures.empty,
        "failing_days": failures.date.nunique(),
        "max_loading_percent": float(loading.max()),
        "unsupplied_mw": np.nan if contingency.fault else screened.unsupplied_mw,
        "binding": is_binding,
        "stressed_days": screened.violations.date.nunique(),
        "date": next(iter(ranked), most_loaded),
        "closed": contingency.closed,
        "lost": ", ".join(
            devices.label[(devices.kind == "load") & contingency.is_lost(year.case.network)[devices.node]]
        ),
        "reason": "; ".join(filter(None, reason)),
        "fails_by": LOST_LOAD if (failures.kind == LOST_LOAD).any() else A_LIMIT if len(failures) else "",
        "failing_year": failures.year.max() if len(failures) and year.case.study.stages else None,
    }


def _shortfall(violations: pd.DataFrame, case: Case) -> str:
    """What is left, with the MVA by which the worst branch is overloaded."""
    if len(collapsed := violations[violations.kind == COLLAPSE]):
        hours, first = len(set(zip(collapsed.date, collapsed.hour // 1, strict=True))), collapsed.iloc[0]
        return f"the voltage collapses in {hours} hours, such as hour {int(first.hour)} of {first.date}"
    if not (diagnosis := diagnose(violations, case.network, case.study.limits)):
        return "its operation did not converge"
    said = sentence(diagnosis, hours=True)
    if (overloads := violations[violations.kind == "loading"]).empty:
        return said
    branches = case.network.branches.assign(allowed=allowed_loading(case.network.branches, case.study.limits))
    branches = branches.groupby("label")[["from_mva", "to_mva", "allowed"]].min().loc[overloads.label]
    excess_mva = (overloads.reading.to_numpy() / 100 - branches.allowed) * branches[["from_mva", "to_mva"]].min(axis=1)
    return f"{said}; the shortfall reaches {excess_mva.max():.3g} MVA"
