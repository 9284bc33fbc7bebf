"""The warnings of a run: what was assumed or left out, where that can move the plan."""

from collections.abc import Iterator

import numpy as np

from ess_pipeline.errors import some
from ess_pipeline.model.in_force import voltage_range
from ess_pipeline.model.limit import LOADING_TOLERANCE, VOLTAGE_TOLERANCE_PU
from ess_pipeline.model.operation import Operation
from ess_pipeline.model.plant_limits import SURPLUS
from ess_pipeline.networks.names import bus_label
from ess_pipeline.planning.diagnosis import reasons
from ess_pipeline.planning.timeline import INTACT
from ess_pipeline.planning.violations import worst_dates
from ess_pipeline.results.outcome import Outcome
from ess_pipeline.study.sources import BUILT_IN


def cautions(outcome: Outcome) -> list[str]:
    case = outcome.case
    found = [*outcome.measurements.warnings, *case.network.warnings, *outcome.profile_notes[1], *_of_the_study(outcome)]
    found += [*_unused_error_keys(outcome), *_of_the_projects(outcome), *case.study.doubts_on_outages]
    if outcome.is_whole:
        found = [*_own_forecast(outcome), *found]
        found += _passed_limits_of_the_file(outcome, outcome.year.operation)
    return found


def _of_the_study(outcome: Outcome) -> Iterator[str]:
    case, plan, study = outcome.case, outcome.plan, outcome.case.study
    if study.data.load.path == BUILT_IN and study.grid.network != BUILT_IN:
        yield "The loads follow the built-in sample profiles. For a real answer, give your measurements as data.load."
    if plan.status == "infeasible" and any(record["limit"] == "voltage" for record in plan.diagnosis):
        buses, used = case.network.buses, voltage_range(case.network.buses, study.limits)
        if (
            study.grid.network != BUILT_IN
            and ((buses.min_vm_pu < used.min_vm_pu) | (buses.max_vm_pu > used.max_vm_pu)).any()
        ):
            yield "The network has wider voltage limits than the study. To use them, set limits.network_voltages."
    broken = case.schedule.on(list(plan.scenarios.days.date)).violations
    if plan.status == "optimal" and len(dates := broken.date[broken.kind == SURPLUS].unique()):
        yield (
            f"The plants' lowest output exceeds what the grid takes on {some(dates)}. Storage or curtailment must take "
            "that surplus. Plants are never switched off: lower min_p_mw where they can be."
        )
    if left_out := [date for date in plan.scenarios.left_out if date in plan.last.failing_dates]:
        yield (
            f"The plants' lowest output exceeds the whole day's demand on {len(left_out)} of the measured days "
            f"({some(left_out)}). The plan does not hold on them. "
            "Plants are never switched off: lower min_p_mw where they can be."
        )
    prices = case.prices(case.profiles.steps)
    if study.method == "ac" and not study.losses_cost_energy_prices and (prices.losses < prices.down.max(axis=1)).any():
        yield "Losses are priced under downward reserve, so the plan gains by wasting energy."
    hopeless = sorted({date for key, dates in plan.hopeless.items() if key.outage == INTACT for date in dates})
    if hopeless and plan.status == "optimal":
        left = plan.unmended[plan.unmended.outage == INTACT]
        date = worst_dates(left)[0]
        yield (
            "No storage that the study allows, by its candidates, caps and number of sites, makes these days hold "
            f"together with the others: {some(hopeless, 12)}. Even at best, {reasons(left)[date]} of {date}."
        )


def _of_the_projects(outcome: Outcome) -> Iterator[str]:
    searched = outcome.reinforced
    if not (outcome.catalogue and searched):
        return
    yield from outcome.catalogue.warnings
    if unplanned := searched.unplanned:
        yield (
            f"No plan was found for {unplanned} of the {searched.tried} sets of projects that were tried: "
            "they cut off load together, or did not converge. A cheaper plan may be among them."
        )


def _given_forecasts(outcome: Outcome) -> list[str]:
    """Of the keys of `forecasts.error_percent`."""
    entries = {"load": "load_forecast", "pv": "weather_forecast", "generation": "generation_forecast"}
    return [name for name, entry in entries.items() if getattr(outcome.measurements, entry) is not None]


def _unused_error_keys(outcome: Outcome) -> Iterator[str]:
    given, followed = _given_forecasts(outcome), outcome.case.profiles.files
    for name, percent in outcome.case.study.forecasts.error_percent:
        if percent is not None and (name in given or name not in followed):
            why = "you gave that forecast yourself" if name in given else "nothing follows such a series"
            yield f"forecasts.error_percent.{name} has no effect, since {why}."


def _own_forecast(outcome: Outcome) -> Iterator[str]:
    """Where reserve pays for most of the storage, and most of the imbalance is the error of forecasts that we made.

    Not where the limits need the whole plan, whatever the forecast.
    """
    case = outcome.case
    if outcome.sensitivity and outcome.sensitivity.curve.empty:
        return
    stated = [name for name, percent in case.study.forecasts.error_percent if percent is not None]
    error_mw = case.profiles.error_mw(case.network)
    imbalance_mw = error_mw.sum(axis=1)
    shares = error_mw.mul(np.sign(imbalance_mw), axis=0).sum() / (imbalance_mw.abs().sum() + 1e-9)
    ours = shares.drop([*stated, *_given_forecasts(outcome)], errors="ignore")
    if ours.sum() > 0.5 and outcome.saved_eur("reserve_cost_eur") > outcome.headline["storage_cost_eur"] / 2 > 0:
        names = ours.index[ours > 0.1]
        yield (
            f"The plan earns mainly on the errors of our own forecast of {' and '.join(names).replace('pv', 'PV')}. "
            "An operator's can be several times smaller, and so can the battery that pays. Give your own forecast, "
            f"or state its error as {' and '.join(f'forecasts.error_percent.{name}' for name in names)}."
        )


def _passed_limits_of_the_file(outcome: Outcome, operation: Operation) -> Iterator[str]:
    """Where the study's limits take the place of the network's own, and the plan goes beyond those."""
    network = outcome.case.network
    buses, branches, voltage = network.buses, network.branches, np.exp(operation.state[:, network.buses.node])
    excess_pu = np.fmax(buses.min_vm_pu - voltage.min(axis=0), voltage.max(axis=0) - buses.max_vm_pu)
    limits, used = outcome.case.study.limits, voltage_range(buses, outcome.case.study.limits)
    is_looser = (used.min_vm_pu < buses.min_vm_pu) | (used.max_vm_pu > buses.max_vm_pu)
    if (outside := is_looser & (excess_pu > 3 * VOLTAGE_TOLERANCE_PU)).any():
        names = some(bus_label(bus, name) for bus, name in buses.name[outside].items())
        yield (
            f"The plan goes beyond the voltage limits in the network's file, at {names}. To keep them, set "
            "limits.network_voltages."
        )
    if (is_looser := branches.max_loading_percent < (limits.max_loading_percent or 0)).any():
        highest = 100 * network.loading(operation.state).max(axis=0)
        if (outside := is_looser & (highest > branches.max_loading_percent + 300 * LOADING_TOLERANCE)).any():
            yield (
                "The plan goes beyond the max_loading_percent in the network's file, of "
                f"{some(branches.label[outside])}. To keep it, leave limits.max_loading_percent out."
            )
