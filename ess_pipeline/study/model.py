"""The study file as a frozen model. The defaults are the benchmark."""

import math
import re
import sys
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ess_pipeline.study.fields import BusReference, Count, NonNegative, Number, Positive, Section, Share, Voltage
from ess_pipeline.study.horizon import Horizon, Named, Rate
from ess_pipeline.study.markets import Market, Markets
from ess_pipeline.study.reinforcement import Reinforcement
from ess_pipeline.study.security import Security
from ess_pipeline.study.sources import BENCHMARK_DATA, BENCHMARK_SITE, BUILT_IN, Data, Site
from ess_pipeline.study.taps import Taps


def _folder_name(name: str) -> str:
    if (
        not re.fullmatch(r"[^\x00-\x1f/\\{}.\s]([^\x00-\x1f/\\{}]*[^\x00-\x1f/\\{}\s])?", name)
        or len(name.encode()) > 120
    ):
        raise ValueError("a name becomes a folder: up to 120 bytes, no / \\ { }, no leading dot, no space at an end")
    return name


def _allowed_here(name: str) -> str:
    """Windows forbids more names than other systems do, on which studies that have them go on running."""
    if sys.platform == "win32" and WINDOWS_FORBIDS.search(name):
        raise ValueError('Windows allows no folder with < > : " | ? *, a dot at its end, or a name such as CON or AUX')
    return name


WINDOWS_FORBIDS = re.compile(r'[<>:"|?*]|\.$|^(con|prn|aux|nul|(com|lpt)[0-9¹²³]) *(\.|$)', re.I)
Name = Annotated[str, BeforeValidator(lambda v: str(v) if type(v) is int else v), AfterValidator(_folder_name)]
FolderName = Annotated[Name, AfterValidator(_allowed_here)]


def _ordered(section: Section, low: str, high: str) -> None:
    lowest, highest = getattr(section, low), getattr(section, high)
    if lowest is not None and highest is not None and lowest > highest:
        raise ValueError(f"{low} ({lowest:g}) is above {high} ({highest:g})")


class Pv(Section):
    tilt_deg: Annotated[Number, Field(ge=0, le=90)] = 30
    """From the horizontal."""
    azimuth_deg: Annotated[Number, Field(ge=0, le=360)] | None = None
    """Clockwise from north, so 180 is south. null: facing the equator."""
    power_factor: Annotated[Number, Field(ge=0.5, le=1)] = 1
    """Under 1, the inverters may also give or take reactive power, down to this power factor at the hour's output."""

    @property
    def mvar_per_mw(self) -> float:
        return math.tan(math.acos(self.power_factor))


class ErrorPercent(Section):
    load: NonNegative | None = None
    """Of each column of `data.load`."""
    pv: NonNegative | None = None
    """Of the PV that is modelled from the weather."""
    generation: NonNegative | None = None
    """Of each column of `data.generation`."""


class Forecasts(Section):
    error_percent: ErrorPercent = ErrorPercent()
    """Scale the errors of a forecast that you did not give, so that their mean absolute value is this share of the
    series' mean. null: leave them."""


class Attachment(Section):
    network: Annotated[str, Field(min_length=1)]
    """A distribution grid's file."""
    boundary: Annotated[str, Field(min_length=1)] | None = None
    """Its CGMES boundary set."""
    bus: BusReference
    """The bus of `grid.network` that feeds it."""
    name: Name | None = None
    """Its name in the results. null: the file's."""
    host_load: Literal["reduce", "remove", "keep"] = "reduce"
    """The load at that bus: `reduce` it by the attached grid's, `remove` it, or `keep` it."""


class Grid(Section):
    network: Annotated[str, Field(min_length=1)] = BUILT_IN
    """`benchmark`, or a file: pandapower (.json, .xlsx), MATPOWER (.m, .mat), CGMES (.zip), UCTE (.uct) or PSS/E
    (.raw)."""
    boundary: Annotated[str, Field(min_length=1)] | None = None
    """The boundary set (.zip) of a CGMES model that does not include it."""
    attach: tuple[Attachment, ...] = ()
    """Distribution grids kept in files of their own."""
    accept_mismatch: bool = False
    """Plan on a CGMES or PSS/E model even where it disagrees with the solved state that its file holds."""


class Grown(Named):
    #: By kind of element: load, PV and other generation.
    factors: tuple[float, float, float]


class Growth(Section):
    demand: Positive = 1
    """Multiplies every load."""
    pv: NonNegative = 1
    """Multiplies every PV plant."""
    #: In a study that is frozen in one year: what `horizon.growth` puts in the place of those two.
    of_the_year: tuple[Grown, ...] = Field(default=(), exclude_if=lambda each: not each)


class Plant(Section):
    min_p_mw: Number | None = None
    """Lowest output. null, here and below: the network's value."""
    max_p_mw: Number | None = None
    """Highest output."""
    min_q_mvar: Number | None = None
    """Lowest reactive output."""
    max_q_mvar: Number | None = None
    """Highest reactive output."""
    sn_mva: Positive | None = None
    """The radius of the capability circle."""
    max_q_per_p: NonNegative | None = None
    """`abs(Q) <= max_q_per_p * P`. 0.8 for a plant with no reactive limits of its own."""
    ramp_mw_per_hour: Positive | None = None
    """The most that output changes from one hour of a day to the next, scheduled or realised."""
    cost_eur_per_mwh: Number | None = None
    """The cost curve's linear term, for the schedule."""
    cost_eur_per_mw2h: NonNegative | None = None
    """Its quadratic term."""
    reserve_up_eur_per_mwh: NonNegative | None = None
    """This plant's price for upward reserve."""
    reserve_down_eur_per_mwh: NonNegative | None = None
    """This plant's price for downward reserve."""

    @model_validator(mode="after")
    def _ranges(self) -> "Plant":
        _ordered(self, "min_p_mw", "max_p_mw")
        _ordered(self, "min_q_mvar", "max_q_mvar")
        return self


class Battery(Section):
    bus: BusReference
    """Where it stands."""
    energy_mwh: NonNegative
    """Usable energy."""
    converter_mva: Positive
    """Converter rating."""


class SiteLimit(Section):
    bus: BusReference
    """The candidate."""
    max_energy_mwh: NonNegative | None = None
    """In place of `storage.max_energy_mwh`."""
    max_converter_mva: NonNegative | None = None
    """In place of `storage.max_converter_mva`."""


class Module(Section):
    energy_mwh: Positive
    """Usable energy, when new."""
    converter_mva: Positive
    """Converter rating."""


class Storage(Section):
    candidates: Literal["all"] | tuple[BusReference, ...] | None = None
    """`all` live buses, or a list of indices, names or "grid/name"; `[]` is no storage. null: the benchmark's 20 on
    its grid, else `all`."""
    round_trip_efficiency: Annotated[Number, Field(ge=0.3, le=1)] = 0.95
    """From the grid and back."""
    loss_model: Literal["constant", "resistive"] = "constant"
    """`constant`: the root of the round trip each way, at any power. `resistive`: the paper's, which has the round trip
    at rated power, and loses as much by a Mvar as by a MW."""
    reactive_loss_percent: Annotated[Number, Field(ge=0, le=100)] = 1
    """With `constant`: the share of the Mvar that is drawn from the grid, but no more than the one-way loss."""
    life_years: Annotated[Count, Field(ge=1, le=100)] = 20
    """A battery is then bought again. What is left of its life at the study's end is credited."""
    fade_per_year: Annotated[Number, Field(ge=0)] = 0
    """0.01: after n years, n % of the usable energy is gone. Every `energy_mwh` is that when new."""
    module: Module | None = None
    """Each site has a whole number of these, and `min_converter_mva` does not apply. null: any size."""
    min_converter_mva: NonNegative = 0.05
    """A smaller site is dropped, or rounded up where it is needed."""
    max_converter_mva: Positive | None = None
    """Per site."""
    max_energy_mwh: NonNegative | None = None
    """Usable energy per site."""
    site_limits: tuple[SiteLimit, ...] = ()
    """Size limits of single sites."""
    max_sites: Annotated[Count, Field(ge=0)] | None = None
    """The most sites to build."""
    min_duration_hours: Positive | None = None
    """The least MWh per MW of a site."""
    max_duration_hours: Positive | None = None
    """The most MWh per MW of a site."""
    max_cycles_per_day: Positive | None = None
    """The energy drawn from the cells in a day, as a multiple of the usable energy."""
    usable_share: Share = 1
    """Of the nameplate energy, to which the price applies."""
    fixed: Annotated[str, Field(min_length=1)] | tuple[Battery, ...] | None = None
    """Check a plan without changing it: an earlier result's folder or `sizes.csv`, with its projects and its
    envelope, or a list of batteries."""

    @model_validator(mode="after")
    def _ranges(self) -> "Storage":
        _ordered(self, "min_converter_mva", "max_converter_mva")
        _ordered(self, "min_duration_hours", "max_duration_hours")
        return self

    @model_validator(mode="after")
    def _module_fits(self) -> "Storage":
        if not (module := self.module):
            return self
        for size in ("energy_mwh", "converter_mva"):
            if (most := getattr(self, f"max_{size}")) is not None and most < getattr(module, size):
                raise ValueError(f"max_{size} ({most:g}) is less than one module's {size} ({getattr(module, size):g})")
        if (hours := module.energy_mwh / module.converter_mva) > (self.max_duration_hours or math.inf) * (1 + 1e-9):
            raise ValueError(f"a module lasts {hours:g} hours, which is over max_duration_hours")
        return self

    def left_in(self, year: int) -> float:
        """The share of its energy that a battery has at the end of that year. It was first bought in year 0."""
        return 1 - self.fade_per_year * (year % self.life_years + 1)


def sizes_file(fixed: str) -> Path:
    """The table that `storage.fixed` names."""
    return Path(fixed) / "sizes.csv" if Path(fixed).is_dir() else Path(fixed)


def file_beside(fixed: object, name: str) -> Path | None:
    """Another file of the result that `storage.fixed` names, if that has it."""
    beside = isinstance(fixed, str) and sizes_file(fixed).name == "sizes.csv"
    return path if beside and (path := sizes_file(str(fixed)).with_name(name)).is_file() else None


class Costs(Section):
    reserve_eur_per_mwh: NonNegative = 50
    """Each plant's deviation from its schedule, up and down."""
    reserve_up_eur_per_mwh: NonNegative | None = None
    """In its place, upward."""
    reserve_down_eur_per_mwh: NonNegative | None = None
    """In its place, downward."""
    losses_eur_per_mwh: NonNegative | None = None
    """On the change in losses against building nothing. null: `data.energy_prices`; without those, the highest
    downward price with `ac`, and 0 with `linear`."""
    energy_eur_per_kwh: Positive = 280
    """Per nameplate kWh."""
    converter_eur_per_kva: Positive = 80
    """Per kVA of converter."""
    site_eur: NonNegative = 0
    """Per site, whatever its size."""
    battery_price_change: Rate = 0
    """-0.03: those three prices fall by 3 % a year, for later stages and renewals."""
    upkeep_share_per_year: Annotated[Number, Field(ge=0, le=1)] = 0
    """Yearly upkeep, as a share of the investment."""
    throughput_eur_per_mwh: NonNegative = 0
    """Wear, per MWh drawn from the cells."""
    curtailment_eur_per_mwh: NonNegative | None = None
    """For all generation that follows the weather or a column. null: it is never curtailed."""
    years: Annotated[Count, Field(ge=1, le=100)] = 20
    """The study's length."""
    discount_rate: Annotated[Number, Field(ge=0, lt=1)] = 0
    """0.05 is 5 %. Operating costs fall due at each year's end."""

    @property
    def annuity(self) -> float:
        """The present value of one euro a year."""
        return sum((1 + self.discount_rate) ** -year for year in range(1, self.years + 1))

    def of_an_asset(self, life_years: int, built_in: int = 0, price_change: float = 0) -> float:
        """The present cost of what costs a euro in year 0, built at the start of that year of the study.

        The asset is bought again whenever its life ends, and credited at the study's end with what is left of it.
        """
        if not (purchases := range(built_in, self.years, life_years)):
            return 0.0
        share_left = (purchases[-1] + life_years - self.years) / life_years
        factor = 1 / (1 + self.discount_rate)
        paid = [(1 + price_change) ** year for year in purchases]
        credit = share_left * paid[-1] * factor**self.years
        return sum(price * factor**year for price, year in zip(paid, purchases, strict=True)) - credit

    def of_a_battery(self, life_years: int, built_in: int) -> tuple[float, float]:
        """As `of_an_asset`, and its upkeep, which goes with the price that was last paid."""
        upkeep = sum(
            (1 + self.battery_price_change) ** (year - (year - built_in) % life_years)
            / (1 + self.discount_rate) ** (year + 1)
            for year in range(built_in, self.years)
        )
        return self.of_an_asset(life_years, built_in, self.battery_price_change), self.upkeep_share_per_year * upkeep


class VoltageLevel(Section):
    vn_kv: Positive
    """The buses' nominal voltage."""
    voltage_min_pu: Voltage
    """Their lowest voltage."""
    voltage_max_pu: Voltage
    """Their highest voltage."""

    @model_validator(mode="after")
    def _range(self) -> "VoltageLevel":
        _ordered(self, "voltage_min_pu", "voltage_max_pu")
        return self


#: Where neither the study nor the network's file gives a limit.
USUAL_LIMITS = {"voltage_min_pu": 0.95, "voltage_max_pu": 1.05, "max_loading_percent": 100.0}
#: The paper's, which belong to its grid as a file's limits do to that.
BENCHMARK_LIMITS = {"voltage_min_pu": 0.95, "voltage_max_pu": 1.05, "substation_power_factor": 0.8}


class Limits(Section):
    voltage_min_pu: Voltage | None = None
    """At every bus. null: each bus's own `min_vm_pu` (MATPOWER's `Vmin`), else 0.95, which the benchmark's grid has."""
    voltage_max_pu: Voltage | None = None
    """Likewise: each bus's own `max_vm_pu`, else 1.05."""
    levels: tuple[VoltageLevel, ...] = ()
    """Other voltage limits for single levels."""
    network_voltages: bool | None = None
    """true: a bus's own limits go before those above. false: they are never used. null: they go after."""
    max_loading_percent: Annotated[Number, Field(gt=2)] | None = None
    """Of every line and transformer. null: each one's own in the network's file, else 100."""
    ratings: Literal["current", "apparent_power"] | None = None
    """What a rating limits. null: what the file says, which is `apparent_power` in MATPOWER's, else `current`."""
    tap_range: Annotated[Number, Field(ge=0, le=0.5)] = 0.10
    """A continuous ratio from 1/(1 + range) to 1 + range, for substation transformers without tap data."""
    substation_power_factor: Share | None = None
    """On the HV side; below 10 % of the substation's rating, P counts as that 10 %. null: no limit. Left out, it is
    the paper's 0.8 on the benchmark's grid."""

    @model_validator(mode="after")
    def _range(self) -> "Limits":
        _ordered(self, "voltage_min_pu", "voltage_max_pu")
        return self


class Scenarios(Section):
    selection: Literal["year", "published"] = "year"
    """`year`: days that stand for the whole year, and its most stressed. `published`: the largest forecast cluster
    of each season."""
    per_season: Annotated[Count, Field(ge=1, le=1000)] = 5
    """Days per season."""
    seed: Annotated[Count, Field(ge=0, lt=2**32)] = 0
    """For k-means."""


class Time(Section):
    step_minutes: Literal[15, 30, 60] | None = None
    """The step in which the grid is planned and checked. null: that of `data.load`, kept within those."""


class Year(Section):
    check: bool = True
    """Operate every measured day. With `selection: year`, the sizes are then fitted to all of them."""
    without_foresight: bool = False
    """Also replay the year step by step, knowing only the envelope, the forecast and the past."""

    @model_validator(mode="after")
    def _replay_needs_check(self) -> "Year":
        if self.without_foresight and not self.check:
            raise ValueError("without_foresight is measured against the year check: set check to true")
        return self


class Study(Section):
    name: FolderName = "benchmark"
    """`results/<name>/`, and the MLflow experiment."""
    site: Site = BENCHMARK_SITE
    data: Data = BENCHMARK_DATA
    time: Time = Time()
    pv: Pv = Pv()
    forecasts: Forecasts = Forecasts()
    grid: Grid = Grid()
    growth: Growth = Growth()
    plants: dict[str, Plant] = Field(default={})
    """By `all`, a plant's name, `gen <index>` or `ext_grid <index>`."""
    storage: Storage = Storage()
    reinforcement: Reinforcement = Reinforcement()
    costs: Costs = Costs()
    markets: Markets = Markets()
    limits: Limits = Limits()
    taps: Taps = Taps()
    security: Security = Security()
    horizon: Horizon = Horizon()
    method: Literal["ac", "linear"] = "ac"
    """`ac` re-linearises until the plan is true. `linear` linearises once at the forecast, as published."""
    schedule: Literal["with_storage", "without_storage"] | None = None
    """`with_storage`: what batteries and curtailment must do to keep the limits on the forecast is scheduled.
    `without_storage`: it is paid for as reserve, as published. null: the first with `ac`, the second with `linear`."""
    scenarios: Scenarios = Scenarios()
    year: Year = Year()
    plan_apart: bool = False
    """Also let each operator plan alone, and report what planning together saves."""

    @model_validator(mode="before")
    @classmethod
    def _benchmark_has_its_limits(cls, keys: Any) -> Any:
        if not isinstance(keys, dict | None):
            return keys
        grid, limits = (_stated((keys or {}).get(name)) for name in ("grid", "limits"))
        if not (isinstance(grid, dict) and isinstance(limits, dict)):
            return keys
        if grid.get("network", BUILT_IN) != BUILT_IN or grid.get("attach"):
            return keys
        # Only the power factor can be switched off.
        given = {key: value for key, value in limits.items() if value is not None or key == "substation_power_factor"}
        return (keys or {}) | {"limits": BENCHMARK_LIMITS | given}

    @model_validator(mode="after")
    def _schedule_needs_ac(self) -> "Study":
        if self.schedule == "with_storage" and self.method == "linear":
            raise ValueError("schedule: with_storage needs method: ac. Leave schedule null, and it follows the method")
        return self

    @model_validator(mode="after")
    def _wires_need_ac(self) -> "Study":
        if self.reinforcement.has_candidates and self.method == "linear":
            raise ValueError("reinforcement needs method: ac, since one linearisation cannot compare networks")
        return self

    @model_validator(mode="after")
    def _outages_fit_the_rest(self) -> "Study":
        security, limits = self.security, self.limits
        if security.outages and (self.method == "linear" or self.plan_apart):
            raise ValueError("security.outages needs method: ac, and cannot be combined with plan_apart")
        low, high = security.voltage_min_pu or limits.voltage_min_pu, security.voltage_max_pu or limits.voltage_max_pu
        if low and high and low > high:
            raise ValueError("security: the lowest voltage after an outage is above the highest")
        return self

    @model_validator(mode="after")
    def _horizon_fits_the_rest(self) -> "Study":
        first, length = self.horizon.year_zero, self.costs.years
        if first is None:
            return self
        if self.method == "linear" or self.plan_apart or self.year.without_foresight:
            raise ValueError("horizon needs method: ac, and cannot be combined with plan_apart or without_foresight")
        if late := [year for year in self.horizon.build_years if year >= first + length]:
            raise ValueError(
                f"horizon.build_years: {late[0]} is beyond the study, whose {length} years (costs.years) run from "
                f"{first} to {first + length - 1}"
            )
        return self

    @model_validator(mode="after")
    def _markets_fit_the_rest(self) -> "Study":
        if self.in_markets and (not self.schedules_storage or self.plan_apart or self.year.without_foresight):
            raise ValueError(
                "markets need method: ac and a schedule with storage, and cannot be combined with plan_apart or "
                "without_foresight. To use the energy prices for losses alone, set markets.take_part to []"
            )
        return self

    @model_validator(mode="after")
    def _batteries_last(self) -> "Study":
        storage, costs, years = self.storage, self.costs, [each[0] for each in self.stages]
        if storage.left_in((oldest := min(storage.life_years, costs.years)) - 1) < 1e-9:
            raise ValueError(
                f"storage.fade_per_year: {100 * storage.fade_per_year:g} % a year leaves nothing of a battery after "
                f"its {oldest} years. For 1 %, write 0.01; or renew it sooner, with storage.life_years"
            )
        bought = [sum(costs.of_a_battery(storage.life_years, year - years[0])) for year in years]
        if any(later >= earlier for earlier, later in pairwise(bought)):
            raise ValueError(
                "costs.battery_price_change: batteries would get dearer faster than they age, so that it would pay to "
                "buy them before they are needed. Give the change in real terms, without inflation"
            )
        return self

    @property
    def years(self) -> range:
        """The calendar years of its horizon, if it has one."""
        return range(0) if (first := self.horizon.year_zero) is None else range(first, first + self.costs.years)

    @property
    def stages(self) -> list[range]:
        """The calendar years of each: from the first year or a build year until the next, or the study's end."""
        starts = sorted({*self.years[:1], *(self.horizon.build_years or self.years_worth_waiting_for)})
        return [range(*each) for each in pairwise([*starts, self.years.stop])]

    @property
    def years_worth_waiting_for(self) -> list[int]:
        """Nothing is gained by building in a year that is like the one before."""
        storage, years = self.storage, self.years
        if self.costs.battery_price_change or storage.fade_per_year or storage.life_years < len(years):
            return list(years)
        return [year for year in years if year == years[0] or self.growth_in(year) != self.growth_in(year - 1)]

    def building_in_any_year(self) -> "Study":
        """From its first build year on."""
        first = min(self.horizon.build_years or self.years)
        years = (first, *(year for year in self.years_worth_waiting_for if year > first))
        return self.model_copy(update={"horizon": self.horizon.model_copy(update={"build_years": years})})

    def growth_in(self, year: int) -> Growth:
        """Of that calendar year. Without a horizon, all are alike."""
        horizon, own = self.horizon, self.growth
        if (first := horizon.year_zero) is None:
            return own
        demand, pv = ((1 + rate) ** (year - first) for rate in (horizon.demand_growth, horizon.pv_growth))
        named = (
            Grown(
                elements=each.elements, profiles=each.profiles, factors=(own.demand * factor, own.pv * factor, factor)
            )
            for each in horizon.growth
            for factor in [each.factor_in(year, first)]
        )
        return Growth(demand=own.demand * demand, pv=own.pv * pv, of_the_year=tuple(named))

    def in_year(self, year: int) -> "Study":
        """Frozen at the growth of that calendar year, with no horizon."""
        return self.model_copy(update={"growth": self.growth_in(year), "horizon": Horizon()})

    @property
    def at_its_end(self) -> "Study":
        """Frozen in its last year. Without a horizon, it is that already."""
        return self.in_year(self.years[-1]) if self.years else self

    @property
    def reinforces(self) -> bool:
        """Whether it has projects: to choose from, or given with a plan."""
        return self.reinforcement.has_candidates or file_beside(self.storage.fixed, "projects.csv") is not None

    @property
    def doubts_on_outages(self) -> list[str]:
        """Emergency limits that are tighter than the ordinary ones."""
        signs = {"max_loading_percent": 1, "voltage_max_pu": 1, "voltage_min_pu": -1}
        stated = {key: value for key in signs if self.security.outages and (value := getattr(self.security, key))}
        ordinary = {key: getattr(self.limits, key) or USUAL_LIMITS[key] for key in stated}
        tighter = [key for key, value in stated.items() if signs[key] * (value - ordinary[key]) < 0]
        return [
            f"security.{key} is tighter than limits.{key}, though emergency limits are usually wider."
            for key in tighter
        ]

    @property
    def prices_reserve(self) -> bool:
        """Whether it gives reserve any price. A plant in the network's file may have one too."""
        ways = [getattr(self.costs, f"reserve_{way}_eur_per_mwh") for way in ("up", "down")]
        common = [self.costs.reserve_eur_per_mwh if price is None else price for price in ways]
        own = [getattr(plant, f"reserve_{way}_eur_per_mwh") for plant in self.plants.values() for way in ("up", "down")]
        return any([*common, *own, self.data.reserve_prices])

    @property
    def trades(self) -> bool:
        return "energy" in self.markets.take_part and self.data.energy_prices is not None

    @property
    def offers_capacity(self) -> bool:
        return "capacity" in self.markets.take_part and self.data.capacity_prices is not None

    @property
    def in_markets(self) -> bool:
        return self.trades or self.offers_capacity

    def taking_part(self, *markets: Market) -> "Study":
        """In those markets alone."""
        return self.model_copy(update={"markets": self.markets.model_copy(update={"take_part": markets})})

    @property
    def losses_cost_energy_prices(self) -> bool:
        return self.costs.losses_eur_per_mwh is None and self.data.energy_prices is not None

    @property
    def schedules_storage(self) -> bool:
        return self.method == "ac" and self.schedule != "without_storage"

    def flat(self) -> dict[str, Any]:
        """Every key by its dotted name, such as `costs.reserve_eur_per_mwh`. Lists stay whole."""
        return flatten(self.model_dump(mode="json"))


def _stated(section: Any) -> Any:
    """The keys that were given, whether as a mapping or as a section."""
    return section.model_dump(exclude_unset=True) if isinstance(section, Section) else section or {}


def flatten(tree: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        nested = isinstance(value, dict) and value
        flat |= flatten(value, f"{prefix}{key}.") if nested else {f"{prefix}{key}": value}
    return flat
