"""The warnings of a run: what was assumed or left out, where that can move the plan."""

from collections.abc import Iterator

import numpy as np

from ess_pipeline.errors import some
from ess_pipeline.model.limit import LOADING_TOLERANCE, POWER_TOLERANCE_MVA, VOLTAGE_TOLERANCE_PU
from ess_pipeline.model.limits import voltage_range
from ess_pipeline.model.operation import Operation
from ess_pipeline.model.plant_limits import SURPLUS
from ess_pipeline.networks.names import bus_label
from ess_pipeline.results.outcome import Outcome
from ess_pipeline.study.sources import BUILT_IN


def cautions(outcome: Outcome) -> list[str]:
    case = outcome.case
    found = [*outcome.measurements.warnings, *case.network.warnings, *case.profiles.warnings, *_of_the_study(outcome)]
    found += [*_unused_error_keys(outcome), *_of_the_projects(outcome), *case.study.doubts_on_outages]
    if outcome.plan.is_operable(case.study):
        found = [*_own_forecast(outcome), *found]
        found += _passed_limits_of_the_file(
            outcome, outcome.secured.year.operation if outcome.secured else outcome.plan.operation
        )
    return found


def _of_the_study(outcome: Outcome) -> Iterator[str]:
    case, plan, study = outcome.case, outcome.plan, outcome.case.study
    if study.data.load.path == BUILT_IN and study.grid.network != BUILT_IN:
        yield "The loads follow the built-in sample profiles. For a real answer, give your measurements as data.load."
    if "substation_power_factor" not in study.limits.model_fields_set and "power factor" in _binding(outcome):
        yield (
            f"The default power-factor limit of {study.limits.substation_power_factor:g} at the substations "
            f"{'sets a size' if plan.status == 'optimal' else 'cannot be kept'}. Set limits.substation_power_factor "
            "to your own, or to null if there is none."
        )
    if plan.status == "infeasible" and "voltage" in _binding(outcome) and not study.limits.network_voltages:
        buses, used = case.network.buses, voltage_range(case.network.buses, study.limits)
        if ((buses.min_vm_pu < used.min_vm_pu) | (buses.max_vm_pu > used.max_vm_pu)).any():
            yield "The network has wider voltage limits than the study. To use them, set limits.network_voltages."
    broken = case.schedule.on(list(plan.scenarios.days.date)).violations
    if plan.status == "optimal" and len(dates := broken.date[broken.kind == SURPLUS].unique()):
        yield (
            f"The plants' lowest output exceeds what the grid takes on {some(dates)}. Storage or curtailment must take "
            "that surplus. Plants are never switched off: lower min_p_mw where they can be."
        )
    if left_out := plan.scenarios.left_out:
        yield (
            f"The plants' lowest output exceeds the whole day's demand on {len(left_out)} of the measured days "
            f"({some(left_out)}). No storage can take that, so they are not planned on, and the plan is not made to "
            "hold on them. Plants are never switched off: lower min_p_mw where they can be."
        )
    reserve = outcome.planned.problem.reserve
    if study.method == "ac" and (reserve.loss_price < reserve.down_price.max(axis=1)).any():
        yield "Losses are priced under downward reserve, so the plan gains by wasting energy."
    if outcome.secured and outcome.secured.hopeless:
        yield f"No storage at the candidates makes these days hold: {', '.join(outcome.secured.hopeless)}."


def _of_the_projects(outcome: Outcome) -> Iterator[str]:
    searched = outcome.horizon.staged if outcome.horizon else outcome.reinforced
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
    case, planned = outcome.case, outcome.planned
    if outcome.firmness and outcome.firmness.curve.empty:
        return
    stated = [name for name, percent in case.study.forecasts.error_percent if percent is not None]
    error_mw = case.profiles.error_mw(case.network)
    imbalance_mw = error_mw.sum(axis=1)
    shares = error_mw.mul(np.sign(imbalance_mw), axis=0).sum() / (imbalance_mw.abs().sum() + 1e-9)
    ours = shares.drop([*stated, *_given_forecasts(outcome)], errors="ignore")
    if ours.sum() > 0.5 and outcome.saved_eur("reserve_cost_eur") > planned.totals()["storage_cost_eur"] / 2 > 0:
        names = ours.index[ours > 0.1]
        yield (
            f"The plan earns mainly on the errors of our own forecast of {' and '.join(names).replace('pv', 'PV')}. "
            "An operator's can be several times smaller, and so can the battery that pays. Give your own forecast, "
            f"or state its error as {' and '.join(f'forecasts.error_percent.{name}' for name in names)}."
        )


def _binding(outcome: Outcome) -> set[str]:
    """The kinds of limit that the plan breaks, or else that its batteries are needed for."""
    plan, limits = outcome.plan, outcome.case.study.limits
    if plan.status != "optimal" or outcome.case.study.storage.fixed is not None:
        return {str(record["limit"]) for record in plan.diagnosis}
    needed = outcome.no_storage.limits.substation_power_factor != limits.substation_power_factor
    return {*plan.binding, *["power factor"] * (needed and len(plan.operation.sites) + len(outcome.projects) > 0)}


def _passed_limits_of_the_file(outcome: Outcome, operation: Operation) -> Iterator[str]:
    """The network's own limits that the study does not enforce, where the plan goes beyond them."""
    network = outcome.case.network
    circuit, buses, branches, plants = network.circuit, network.buses, network.branches, network.plants
    voltage, angle = np.exp(operation.state[:, : circuit.nodes]), operation.state[:, circuit.nodes : 2 * circuit.nodes]

    def beyond(values: np.ndarray, low: object, high: object, tolerance: float) -> np.ndarray:
        return (values.min(axis=0) < np.asarray(low) - tolerance) | (values.max(axis=0) > np.asarray(high) + tolerance)

    outside = beyond(voltage[:, buses.node], buses.min_vm_pu, buses.max_vm_pu, 3 * VOLTAGE_TOLERANCE_PU)
    if outside.any():
        names = some(bus_label(bus, name) for bus, name in buses.name[outside].items())
        yield (
            f"The plan goes beyond the voltage limits in the network's file, at {names}. To keep them, set "
            "limits.network_voltages."
        )
    across = np.degrees(np.angle(np.exp(1j * (angle[:, circuit.ends[0]] - angle[:, circuit.ends[1]]))))
    if (outside := beyond(across, branches.filed_min_angle_degree, branches.filed_max_angle_degree, 0.01)).any():
        names = some(branches.label[outside])
        yield f"The plan goes beyond the file's limit on the angle across {names}, which is not enforced."
    if (branches.filed_max_loading_percent < outcome.case.study.limits.max_loading_percent).any():
        highest = 100 * network.loading(operation.state).max(axis=0)
        if (outside := highest > branches.filed_max_loading_percent + 300 * LOADING_TOLERANCE).any():
            yield (
                "The plan goes beyond the max_loading_percent in the network's file, of "
                f"{some(branches.label[outside])}. To keep it, lower limits.max_loading_percent, or the element's df."
            )
    outside = beyond(operation.plant_mva.real, plants.filed_min_p_mw, plants.filed_max_p_mw, 3 * POWER_TOLERANCE_MVA)
    if outside.any():
        yield (
            f"The plan goes beyond the power limits in the network's file, of {some(plants.label[outside])}, a stiff "
            "grid. To keep them, make it controllable in the network (in MATPOWER, give its bus a voltage range)."
        )
