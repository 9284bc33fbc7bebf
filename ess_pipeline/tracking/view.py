"""A saved view for the UI: the columns and charts that compare an experiment's runs."""

import json
import time
from collections.abc import Sequence
from typing import Any

from ess_pipeline.tracking.experiment import Experiment
from ess_pipeline.tracking.record import Case, legal_key

KEY = "ess-pipeline"
TAG = f"mlflow.sharedViewState.{KEY}"
#: A run's tag, and its two values: whether the run is part of the campaign as it now stands.
CAMPAIGN, CURRENT, EARLIER = "campaign", "current", "earlier"
METRICS = ("total_cost_eur", "energy_mwh", "converter_mva")
OF_REINFORCEMENT = ("reinforcement_cost_eur", "saving_against_next_best_eur")
OF_MARKETS = ("trading_revenue_eur", "capacity_revenue_eur", "cost_without_markets_eur")
UNSWEPT = ("method", "costs.reserve_eur_per_mwh", "costs.energy_eur_per_kwh")


def save(experiment: Experiment, cases: Sequence[Case], swept: Sequence[str], is_campaign: bool) -> None:
    saved = json.loads(experiment.tags.get(TAG, "{}"))
    reinforces = any((case.folder / "alternatives.csv").exists() for case in cases)
    has_markets = any(
        case.parameters.get(f"data.{name}_prices.path") for case in cases for name in ("energy", "capacity")
    )
    metrics = (*METRICS, *OF_REINFORCEMENT * reinforces, *OF_MARKETS * has_markets)
    state = json.dumps(_state(_parameters(cases, swept or UNSWEPT), metrics, is_campaign))
    edited_by_user = saved.get("updatedAt") != saved.get("createdAt")
    if saved.get("state") != state and not edited_by_user:
        now = int(time.time() * 1000)
        envelope = {"name": "Costs and sizes", "createdAt": now, "updatedAt": now, "state": state}
        experiment.client.set_experiment_tag(experiment.id, TAG, json.dumps(envelope))


def _parameters(cases: Sequence[Case], shown: Sequence[str]) -> list[str]:
    """The parameters' keys. A swept key may be a whole section, such as `data.load`."""
    keys = dict.fromkeys(key for case in cases for key in case.parameters)
    return [legal_key(key) for name in shown for key in keys if key == name or key.startswith(f"{name}.")][:12]


def _state(parameters: list[str], metrics: tuple[str, ...], is_campaign: bool) -> dict[str, Any]:
    widths = {f"params.`{key}`": max(100, 50 + 7 * len(key)) for key in parameters}
    widths |= {f"metrics.`{key}`": 150 for key in metrics} | {
        "metrics.`holds_in_ac`": 110,
        "tags.`option`": 150,
        "tags.`status`": 100,
    }
    campaign = {
        "searchFilter": f"tags.{CAMPAIGN} = '{CURRENT}'",
        # Sorted by date, the UI folds the children into their parent and leaves them out of the charts.
        "orderByKey": "metrics.`total_cost_eur`",
        "orderByAsc": True,
    }
    return {
        **(campaign if is_campaign else {}),
        "selectedColumns": list(widths),
        "columnOrder": list(widths),
        "columnWidths": {"attributes.`Run Name`": 260, **widths},
        "runsHiddenMode": "SHOW_ALL",
        "compareRunSections": [
            {"uuid": KEY, "name": "Costs and sizes", "display": True, "isReordered": True, "columns": 2}
        ],
        "compareRunCharts": _charts(parameters, metrics),
        "isAccordionReordered": True,
    }


def _charts(parameters: list[str], metrics: tuple[str, ...]) -> list[dict[str, Any]]:
    """The first section of charts. The UI adds one for every other metric."""
    parallel = {"type": "PARALLEL", "selectedParams": parameters, "selectedMetrics": metrics, "showAllRuns": True}
    charts: list[dict[str, Any]] = [parallel, *({"type": "BAR", "metricKey": key} for key in metrics)]
    common = {"metricSectionId": KEY, "deleted": False, "isGenerated": False}
    return [{"uuid": f"{KEY}-{index}", **common, **chart} for index, chart in enumerate(charts)]
