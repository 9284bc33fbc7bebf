"""`ess-pipeline check`: every step of a run that can refuse its input, and the need from power flows alone."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ess_pipeline.analysis.need.by_power_flow import MOST_OUTAGES, short_form
from ess_pipeline.errors import InputError, printable, some
from ess_pipeline.forecast.demand import forecast_demand
from ess_pipeline.forecast.pv import model_pv
from ess_pipeline.forecast.tables import Series, combine
from ess_pipeline.grid.build import build_network, followed_generation
from ess_pipeline.grid.filed import read_filed
from ess_pipeline.grid.network import Network
from ess_pipeline.grid.outages import in_words, list_outages
from ess_pipeline.grid.profiles import Profiles, match_profiles
from ess_pipeline.grid.uncontrolled import hourly_stress, uncontrolled_state
from ess_pipeline.jobs.folders import RESULTS
from ess_pipeline.jobs.results_folder import check_results_folder
from ess_pipeline.measurements.calendar import local_dates
from ess_pipeline.measurements.prepare import prepare
from ess_pipeline.measurements.tables import Measurements
from ess_pipeline.model.prices import Prices, study_prices
from ess_pipeline.networks.names import bus_label
from ess_pipeline.planning.choices import candidate_table, check_choices, fixed_sites
from ess_pipeline.planning.expansion.projects import catalogue
from ess_pipeline.planning.price_taker import check_bounded
from ess_pipeline.results.doubts import doubts_on_growth
from ess_pipeline.results.inputs import write_inputs
from ess_pipeline.results.need import headline_rows, need_in_words
from ess_pipeline.scenarios.selection import select_scenarios
from ess_pipeline.scenarios.weights import Scenarios
from ess_pipeline.study import Study
from ess_pipeline.study.markets import PRODUCTS
from ess_pipeline.study.sources import Data
from ess_pipeline.study.sweep import Campaign, in_cases
from ess_pipeline.study.validate import input_files

HEADINGS = (
    "Measurements",
    "Network",
    "Columns and forecasts",
    "Scenarios",
    "Storage",
    "Reinforcement",
    "Outages",
    "Years",
    "Prices",
    "Warnings",
    "The need, with nothing built",
)
MEASUREMENTS, NETWORK, COLUMNS, SCENARIOS, STORAGE, REINFORCEMENT, OUTAGES, YEARS, PRICES, WARNINGS, NEED = HEADINGS
PROBLEMS, MOST_NAMES = "Problems", 20

#: A step's result, and what it has to say under each heading.
Finding = tuple[Any, dict[str, list[str]]]


def check_inputs(campaign: Campaign, write: Path | None = None) -> str:
    """How each input was understood. Raises one InputError with all that is wrong.

    The measurements that can be read go to the folder `write`, even then. Cases whose data differ get a folder each.
    """
    work, cases = _Work(), campaign.cases
    if write:
        shared = len({_measurements_key(study) for study in cases.values()}) == 1
        folders = {next(iter(cases)): write} if shared else {name: write / name for name in cases}
        _spare_the_inputs(campaign, folders.values())
    for name, study in cases.items():
        work.case = name
        measured = _check_case(study, work)
        if write and measured and name in folders:
            write_inputs(folders[name], measured)
    said = {
        heading: [printable(line + in_cases(list(own), len(cases))) for line, own in lines.items()]
        for heading, lines in work.said.items()
    }
    try:
        check_results_folder(campaign)
    except InputError as error:
        said.setdefault(PROBLEMS, []).extend(error.problems)
    if PROBLEMS in said:
        raise InputError(*said[PROBLEMS])
    title = f"Study {campaign.name}"
    if not campaign.is_single:
        title = f"Campaign {campaign.name}, {len(cases)} cases: {some(campaign.cases, MOST_NAMES)}"
    sections = ["\n  ".join([heading, *said[heading]]) for heading in HEADINGS if heading in said]
    written = f" The measurements as they were read are in {write}." if write else ""
    ending = f"The inputs can be run. The results will be in {RESULTS / campaign.name}.{written}"
    return "\n\n".join([title, *sections, ending])


def _spare_the_inputs(campaign: Campaign, folders: Iterable[Path]) -> None:
    own = {path for study in campaign.cases.values() for path in input_files(study.model_dump(mode="json")).values()}
    for target in (folder / f"{entry}.csv" for folder in folders for entry in Data.model_fields):
        if target.exists() and any(target.samefile(path) for path in own):
            raise InputError(f"--write would replace the study's own input {target}. Give another folder.")


class _Work:
    """Steps that cases share are done once, and heard for each of them."""

    def __init__(self) -> None:
        self.case = ""
        #: By heading and line, the cases that it is true of.
        self.said: dict[str, dict[str, dict[str, None]]] = defaultdict(lambda: defaultdict(dict))
        self._done: dict[Hashable, Finding] = {}

    def once(self, key: Hashable, step: Callable[..., Finding], *inputs: Any) -> Any:
        """The step's result, or None if it or one before it was refused. `key` stands for all that it depends on."""
        if any(given is None for given in inputs):
            return None
        if (step, key) not in self._done:
            try:
                self._done[step, key] = step(*inputs)
            except InputError as error:
                self._done[step, key] = None, {PROBLEMS: list(error.problems)}
        result, said = self._done[step, key]
        for heading, lines in said.items():
            for line in lines:
                self.said[heading][line][self.case] = None
        return result


def _measurements_key(study: Study) -> str:
    return repr((study.site, study.time, study.data, study.data.generation and study.grid))


def _check_case(whole: Study, work: _Work) -> Measurements | None:
    study = whole.at_its_end
    limits, of_data = study.limits, _measurements_key(study)
    of_network = study.grid, study.growth, study.plants, study.taps, limits.tap_range, limits.ratings
    of_grid = repr((of_network, study.data.generation))
    of_profiles = of_data, of_grid, study.pv
    measured = work.once(of_data, _measurements, study)
    network = work.once(of_grid, _network, study)
    work.once((of_grid, study.storage, limits), _storage, study, network)
    if whole.years:
        work.once(
            (of_grid, repr(whole.horizon), whole.growth, whole.costs.years, whole.storage), _years, whole, network
        )
    if study.reinforces:
        work.once((of_grid, study.storage, repr(study.reinforcement)), _projects, study, network)
    if study.security.outages:
        work.once((of_grid, study.security, limits, repr(study.reinforcement)), _outages, study, network)
    demand = work.once(of_data, _demand, study, measured)
    pv = work.once((of_data, study.pv), _pv, study, measured)
    profiles = work.once(of_profiles, _profiles, study, network, measured, demand, pv)
    flows = work.once(of_profiles, _flows, network, profiles)
    stress = work.once(of_profiles, _stress, network, profiles, flows)
    scenarios = work.once((of_profiles, study.scenarios), _scenarios, study, stress)

    days: Hashable = of_profiles
    every_day = profiles
    if scenarios and not study.year.check:
        days, profiles = (of_profiles, study.scenarios), profiles.on(list(scenarios.days.date))
    if stress is not None:
        work.once(days, _forecast_flows, network, profiles)
    # Constant prices can be judged on any step, so they need not wait for the measurements.
    has_series = any(source for entry, source in study.data if entry.endswith("_prices"))
    steps = profiles.steps if profiles else None if has_series else pd.DataFrame({"date": [""]})
    of_prices = days, study.costs, study.markets, repr(study.plants), study.method
    prices = work.once(of_prices, _prices, study, network, steps)
    if study.in_markets:
        work.once((of_prices, study.storage, repr(whole.horizon)), _bounded, whole, network, profiles, prices)
    if PROBLEMS not in work.said:
        of_need = of_profiles, study.scenarios, limits, study.security, repr(whole.horizon), whole.costs.years
        work.once(of_need, _need, whole, network, every_day, flows, scenarios)
    return measured


def _measurements(study: Study) -> Finding:
    measured, site = (
        prepare(study.data, study.site, partial(followed_generation, study), study.time.step_minutes),
        study.site,
    )
    dates = local_dates(measured.load.index, site.timezone)
    lines = [
        f"Site: latitude {site.latitude:g}, longitude {site.longitude:g}, {site.timezone}.",
        f"Days: {measured.counts['days']}, from {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}.",
        f"Step: {60 * measured.step_hours:g} minutes.",
        "Gaps: {days_left_out} days left out, {hours_interpolated} hours interpolated, {hours_filled} hours filled "
        "from similar days.".format(**measured.counts),
        *measured.notes,
    ]
    lines += [
        f"Columns of data.{role}: {some(getattr(measured, role).columns, MOST_NAMES)}."
        for role, source in study.data
        if source
    ]
    return measured, {MEASUREMENTS: lines, WARNINGS: measured.warnings}


def _network(study: Study) -> Finding:
    network = build_network(study)[1]
    levels = some((f"{level:g}" for level in sorted(network.buses.vn_kv.unique(), reverse=True)), MOST_NAMES)
    lines = [
        f"{study.grid.network}: {len(network.buses)} live buses at {levels} kV, and {len(network.branches)} branches.",
        f"Plants: {some(network.plants.label, MOST_NAMES)}.",
    ]
    return network, {NETWORK: lines + network.notes, WARNINGS: network.warnings}


def _devices(network: Network) -> Iterator[str]:
    for kind, name in (("load", "Loads"), ("pv", "PV plants"), ("other", "Other generation and existing storage")):
        if len(peaks := network.devices.peak_mw[network.devices.kind == kind]):
            yield f"{name}: {len(peaks)}, whose peaks add up to {peaks.sum():.4g} MW."


def _storage(study: Study, network: Network) -> Finding:
    check_choices(study, network)
    if study.storage.fixed is None:
        what, buses = "Candidates", candidate_table(study, network).bus
    else:
        what, buses = "Fixed batteries, which are checked and not sized", fixed_sites(study, network).bus
    names = some((bus_label(bus, network.buses.name[bus]) for bus in buses), MOST_NAMES)
    return None, {STORAGE: [f"{what}: {len(buses)}, at {names}." if len(buses) else "There is no storage."]}


def _projects(study: Study, _: Network) -> Finding:
    found = catalogue(read_filed(study))
    return None, {REINFORCEMENT: found.notes, WARNINGS: found.warnings}


def _outages(study: Study, _: Network) -> Finding:
    outages = list_outages(filed := read_filed(study))
    lines = [f"Outages: {len(outages)}.", *(in_words(filed, each) for each in outages[:MOST_NAMES])]
    more = [f"And {len(outages) - MOST_NAMES} more."] * (len(outages) > MOST_NAMES)
    return None, {OUTAGES: lines + more, WARNINGS: study.doubts_on_outages}


def _years(study: Study, network: Network) -> Finding:
    first, last, given = study.years[0], study.years[-1], study.horizon.build_years
    growth, when = study.growth_in(last), f"only in {some(map(str, given), MOST_NAMES)}" if given else "in any of them"
    lines = [
        f"From {first} to {last}. Anything may be built {when}.",
        f"By {last}: {growth.demand:.4g} times the demand and {growth.pv:.4g} times the PV.",
        *(
            f"In place of that, {some(each.elements + each.profiles)}: {each.factor_in(first, first):.4g} times in "
            f"{first}, and {each.factor_in(last, first):.4g} in {last}."
            for each in study.horizon.growth
        ),
        f"All else here is of {last}.",
    ]
    return None, {YEARS: lines, WARNINGS: list(doubts_on_growth(study, network))}


def _demand(study: Study, measured: Measurements) -> Finding:
    return forecast_demand(measured, study.site.timezone), {}


def _pv(study: Study, measured: Measurements) -> Finding:
    return model_pv(measured, study.site, study.pv), {}


def _profiles(study: Study, network: Network, measured: Measurements, demand: Series, pv: Series) -> Finding:
    forecasts = combine(measured, [demand, pv], study.site.timezone)
    profiles = match_profiles(network, forecasts).grown(network, study.growth)
    peaks = list(_devices(profiles.fitted(network)))
    return profiles, {NETWORK: peaks, COLUMNS: profiles.notes + forecasts.notes, WARNINGS: profiles.warnings}


def _flows(network: Network, profiles: Profiles) -> Finding:
    return uncontrolled_state(network, profiles, forecast=False), {}


def _stress(network: Network, profiles: Profiles, flows: tuple[np.ndarray, np.ndarray]) -> Finding:
    return hourly_stress(network, profiles, flows[0]), {}


def _forecast_flows(network: Network, profiles: Profiles) -> Finding:
    uncontrolled_state(network, profiles, forecast=True)
    return None, {NETWORK: ["The power flow converges in every step."]}


def _scenarios(study: Study, stress: pd.DataFrame) -> Finding:
    chosen: Scenarios = select_scenarios(stress, study)
    days = f"{len(chosen.days)} of {stress.date.nunique()} days are planned on: {some(chosen.days.date, MOST_NAMES)}."
    return chosen, {SCENARIOS: [days, *chosen.notes]}


def _prices(study: Study, network: Network, steps: pd.DataFrame) -> Finding:
    prices = study_prices(study, network, steps)
    spans = map(_span, (prices.up, prices.down, prices.losses))
    lines = ["Upward reserve {}, downward reserve {} and losses {} EUR/MWh.".format(*spans)]
    if markets := prices.markets:
        lines += [f"The batteries trade at {_span(markets.energy)} EUR/MWh."] * study.trades
        offered = ((name, price) for name, price in zip(PRODUCTS, markets.capacity.T, strict=True) if price.any())
        lines += [f"They offer capacity, {name}, at {_span(price)} EUR per MW and hour." for name, price in offered]
    return prices, {PRICES: lines}


def _span(prices: np.ndarray) -> str:
    return " to ".join(dict.fromkeys([f"{prices.min():g}", f"{prices.max():g}"]))


def _bounded(study: Study, network: Network, profiles: Profiles, _: Prices) -> Finding:
    check_bounded(study, network, profiles)
    return None, {}


def _need(
    study: Study, network: Network, profiles: Profiles, flows: tuple[np.ndarray, np.ndarray], scenarios: Scenarios
) -> Finding:
    found, lines = short_form(study, network, profiles, flows, list(scenarios.days.date)), []
    for table in [found.first, found.largest][: 1 + (not found.first.equals(found.largest))]:
        shown = headline_rows(table).to_dict("records")
        year = f"{'From' if table is found.first else 'In'} {table.year[0]}: " if study.years and shown else ""
        lines += [year + need_in_words(row) for row in shown]
        if more := len(table) - len(shown):
            lines.append(f"{year}{more} more, of other elements or outages; a run lists all.")
    if not lines:
        lines = ["No limit breaks, so a battery would only be built for what it earns."]
    elif network.tap_changers.free or not network.plants.stiff.all():
        lines.append("That is from power flows alone. A run also optimises plants and free taps, which may mend some.")
    if found.outages == MOST_OUTAGES or not found.on_every_day:
        days = "every day" if found.on_every_day else "the days planned on"
        lines.append(f"The first {found.outages} outages were tried, on {days}. A run tries all, on every day.")
    return None, {NEED: lines}
