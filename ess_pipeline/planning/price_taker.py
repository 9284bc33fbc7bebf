"""A battery in the markets with no grid in its way: what it would earn, and whether anything else bounds its size."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandas as pd

from ess_pipeline.errors import InputError, some
from ess_pipeline.grid.circuit import components
from ess_pipeline.grid.network import Network
from ess_pipeline.grid.profiles import Profiles
from ess_pipeline.model.ac import drawing
from ess_pipeline.model.batteries import Batteries
from ess_pipeline.model.calls import CALLS, has_calls
from ess_pipeline.model.markets import in_markets, trading_prices
from ess_pipeline.model.operation import Operation, idle, site_table
from ess_pipeline.model.prices import study_prices
from ess_pipeline.model.problem import CLOSED, Operating, Scheduled
from ess_pipeline.model.program import battery_loss_price
from ess_pipeline.model.sizes import CAPS, SizeBounds, SizeModel, SizePrices, Sizing
from ess_pipeline.networks.names import bus_label
from ess_pipeline.planning.choices import study_bounds
from ess_pipeline.planning.money import size_prices, stages_of
from ess_pipeline.scenarios.weights import DAYS_PER_YEAR
from ess_pipeline.solver.cone_solver import run_solver
from ess_pipeline.solver.tuning import TUNING
from ess_pipeline.study import Study

#: Whether a battery pays is judged on about so many days, spread evenly.
JUDGED_DAYS = 120


def unhindered(problem: Operating, site: pd.DataFrame, sizing: Sizing | None = None) -> Operation:
    """The best operation of one `site`, with its sizes or else with those that pay. It has no power flow."""
    assert problem.prices.markets
    markets = replace(problem.prices.markets, covers_errors=False)
    problem = replace(problem, prices=replace(problem.prices, markets=markets), reservation=None)
    start = idle(problem, *np.zeros((2, problem.steps, 0))).with_sites(site.assign(cells=True))
    best, burnt_mw = _best(problem, start, sizing, 0.0)
    if burnt_mw > TUNING.burning_hours * best.sites.converter_mva[0] and not sizing:
        # As in the convex loop, burning is then priced above what it can gain.
        return _best(problem, best, sizing, problem.prices.dearest(problem.study.markets.capacity_hours))[0]
    return best


def _best(problem: Operating, start: Operation, sizing: Sizing | None, burn_price: float) -> tuple[Operation, float]:
    """With the most MW that it burnt, which it now returns to the grid."""
    power, offers = cp.Variable(problem.steps), [cp.Variable(problem.steps) for _ in CALLS if has_calls(problem)]
    sizes = SizeModel(sizing, start.sites) if sizing else None
    batteries = Batteries(problem, start, sizes, power, cp.Constant(np.zeros(problem.steps)), offers)
    in_markets(batteries, is_sized=False)
    cost = batteries.cost + batteries.wear + battery_loss_price(problem) @ batteries.converters.priced
    cost += burn_price * problem.weight * (trading_prices(problem)[1] > 0) @ batteries.above_tangent()
    constraints = batteries.constraints
    if sizes:
        cost, constraints = cost + sizes.cost, constraints + sizes.constraints
    run_solver(cp.Problem(cp.Minimize(cost / (problem.typical_price * problem.weight.mean())), constraints), 1.0)
    best = replace(
        start,
        sites=start.sites.assign(energy_mwh=batteries.energy.value, converter_mva=batteries.rating.value),
        stored_mwh=batteries.stored_mwh()[:, None],
        **{name: offer.value[:, None] for name, offer in zip(CALLS, offers, strict=False)},
    )
    best = drawing(problem, best, (power + batteries.loss).value[:, None] + 0j)
    return best, float((best.battery_mva.real[:, 0] - power.value).max())


def check_bounded(study: Study, network: Network, profiles: Profiles) -> None:
    """Raises an InputError if a battery pays where neither the grid nor a cap ends its growth."""
    candidates = study_bounds(study, network).candidates
    is_capped = np.isfinite(candidates.max_converter_mva)
    if study.markets.capacity_hours or not study.offers_capacity:
        is_capped |= np.isfinite(candidates.max_energy_mwh)
    buses = candidates.index[~is_capped & _is_unhindered(study, network)[network.buses.node[candidates.index]]]
    if study.in_markets and len(buses) and _pays(study, network, profiles, buses[0]):
        names = some(bus_label(bus, network.buses.name[bus]) for bus in buses)
        raise InputError(
            f"storage: at these market prices a battery earns more than it costs, and no limit of the grid bounds its "
            f"size at {names}. Give storage.max_converter_mva or storage.site_limits, or name other storage.candidates"
        )


def _is_unhindered(study: Study, network: Network) -> np.ndarray:
    """[node]: no rated branch lies between it and a plant that takes any power. Only a stiff grid's limits bound a
    call."""
    plants, circuit = network.plants, network.circuit
    is_unlimited = plants.min_p_mw.isna() | plants.max_p_mw.isna()
    takes_any = plants.slack & (is_unlimited | (study.offers_capacity & ~plants.stiff))
    ends = circuit.ends[:, ~(network.branches[["from_mva", "to_mva"]] > 0).any(axis=1)]
    group = components(circuit.nodes, ends)
    return np.isin(group, group[plants.node[takes_any]])


def _pays(study: Study, network: Network, profiles: Profiles, bus: int) -> bool:
    """In the stage in which batteries are cheapest."""
    profiles = profiles.on(profiles.dates[:: max(len(profiles.dates) // JUDGED_DAYS, 1)])
    day, stages = pd.factorize(profiles.steps.date)[0], stages_of(study)
    per_year = size_prices(stages).per_size / np.array([[stage.discount.sum()] for stage in stages])
    none, module = np.zeros((len(day), 0)), study.storage.module
    problem = Operating(
        network=network,
        study=study,
        step_hours=profiles.step_hours,
        day=day,
        period=0 * day,
        closing_eur=np.full(len(day), CLOSED),
        weight=np.full(len(day), profiles.step_hours * DAYS_PER_YEAR / len(profiles.dates)),
        injection_mva=none,
        curtailable_mw=none,
        pv_mw=none,
        prices=study_prices(study, network, profiles.steps),
        scheduled=Scheduled(*5 * [none]),
        moment=day,
        left=(float(np.mean([study.storage.left_in(year) for year in range(study.costs.years)])),),
    )
    most_mva = module.converter_mva if module else 1.0
    bounds = SizeBounds(pd.DataFrame([[np.inf, most_mva]], [bus], CAPS))
    sizing = Sizing(network, study.storage, bounds, SizePrices(per_year.min(axis=0, keepdims=True), np.zeros(1)))
    return bool(unhindered(problem, site_table([bus], [0]), sizing).sites.converter_mva[0] > most_mva / 2)
