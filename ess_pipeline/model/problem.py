"""What the planning model is given: some periods on one network. Every array's first axis is the step.

A problem is `Scheduling` or `Operating`. Problems that share the batteries' sizes are sized together: see `sizes.py`.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from ess_pipeline.grid.network import Network
from ess_pipeline.model.prices import Markets, Prices
from ess_pipeline.study import Study

ByStep = TypeVar("ByStep")
#: As a period's `closing_eur`: it ends with the stored energy that it began with; or it begins and ends with any.
CLOSED, OPEN = np.inf, 0.0
#: A violation costs this share more for each day that follows in its period, up to so many.
EARLIER_DAY, MOST_EARLIER = 0.05, 20


@dataclass(frozen=True)
class Scheduled:
    """What reserve and losses are counted from."""

    #: [step, plant]
    plant_mw: np.ndarray
    #: [step]
    losses_mw: np.ndarray
    #: [step, plant]: a deviation up to this is free, since the schedule would follow it. Only in sizing.
    leeway_mw: np.ndarray
    #: [step, plant]: see `MeritOrder`. Only such a plant is paid for redispatch.
    is_out_of_merit: np.ndarray
    #: [step]: by how much the net demand is above its forecast. Only with markets.
    error_mw: np.ndarray


@dataclass(frozen=True)
class Levels:
    """[step, site]: the stored energy that a period is given before its first step, and after its last unless NaN."""

    before_mwh: np.ndarray
    after_mwh: np.ndarray
    #: The same for the reserve share of `markets.py`. None: it is as full as the whole battery.
    of_reserve: "Levels | None" = None


@dataclass(frozen=True)
class Reservation:
    """[step, site]: the stored energy, and the headroom, that each battery keeps for outages at the step's start."""

    energy_mwh: np.ndarray
    headroom_mwh: np.ndarray


@dataclass(frozen=True)
class Standby:
    """An outage may begin in any step, so its batteries have no one course. They have what they must keep ready."""

    #: [step]: the battery has to act, and then what it does counts for both the energy and the headroom.
    is_stressed: np.ndarray
    #: [step]: the next stress is too much generation, so a quiet step serves to make headroom, and not to charge.
    makes_headroom: np.ndarray
    #: In each step of an open period: what is needed after its last.
    later: Reservation | None = None

    @property
    def signs(self) -> np.ndarray:
        """[2, step]: how a MWh that is drawn counts for the energy to keep, and for the headroom."""
        return np.array([[1], [-1]]) * (self.is_stressed | np.array([~self.makes_headroom, self.makes_headroom]))


@dataclass(frozen=True)
class Rules:
    """[step, site]: the stored energy to end the step within, and the most power. Only a limit overrules them."""

    lowest_mwh: np.ndarray
    highest_mwh: np.ndarray
    charge_mw: np.ndarray
    discharge_mw: np.ndarray


@dataclass(frozen=True)
class Carried:
    """What the step before left besides stored energy."""

    #: [step, site]: what the day's cycle limit still allows to be drawn.
    drawable_mwh: np.ndarray
    #: [step, plant]: NaN in a day's first step.
    plant_mw: np.ndarray


@dataclass(frozen=True, kw_only=True)
class Problem:
    """What all kinds share."""

    network: Network
    study: Study
    step_hours: float
    #: [step]: numbers that the steps of a day share, and those of a period. Each is one unbroken run.
    day: np.ndarray
    period: np.ndarray
    #: [step]: the price of each MWh by which its period's end differs from its start.
    closing_eur: np.ndarray
    #: [step]: the hours that it stands for over the study, discounted.
    weight: np.ndarray
    #: [step, node]: load and generation that is no decision, with all the generation that is available.
    injection_mva: np.ndarray
    #: [step, node]: the generation that may be curtailed, and the PV in it, which may give reactive power. Each is only
    #: if that is allowed.
    curtailable_mw: np.ndarray
    pv_mw: np.ndarray
    #: What a violation costs in the transmission grid, against one in a distribution grid.
    transmission_priority: float = 1.0
    #: On the price of a violation, where the objective has more than the usual to gain from one.
    penalty_factor: float = 1.0
    #: Minimise each day's worst violation, not each step's.
    least_widening: bool = False
    #: What the given batteries cost. The solver measures a move's gain against that too.
    assets_eur: float = 0.0
    levels: Levels | None = None
    reservation: Reservation | None = None
    standby: Standby | None = None
    rules: Rules | None = None
    #: Where each step is decided alone, from what the one before left.
    carried: Carried | None = None

    @property
    def steps(self) -> int:
        return len(self.day)

    @cached_property
    def period_index(self) -> np.ndarray:
        """[step]: the periods counted from 0."""
        return _runs(self.period)

    @cached_property
    def day_index(self) -> np.ndarray:
        """[step]: the days counted from 0."""
        return _runs(self.period, self.day)

    @property
    def days(self) -> int:
        return int(self.day_index[-1]) + 1

    def batches(self, node_steps: int) -> list[np.ndarray]:
        """The steps of some whole days at a time, which have about so many nodes times steps."""
        batch = self.day_index * (1 + self.injection_mva.size // node_steps) // self.days
        return [np.flatnonzero(batch == each) for each in np.unique(batch)]

    def whole_days(self, steps: np.ndarray) -> np.ndarray:
        """[step]: whether its day has one of `steps`."""
        return np.isin(self.day_index, self.day_index[steps])

    @cached_property
    def is_first(self) -> np.ndarray:
        """[step]: of its period."""
        return np.diff(self.period_index, prepend=-1) > 0

    @cached_property
    def urgency(self) -> np.ndarray:
        """[step]: a factor on a violation's price. Where stored energy cannot do for several days, the last should
        fail, and not all of them a little."""
        days_left = self.day_index[self.previous[self.is_first]][self.period_index] - self.day_index
        return 1 + EARLIER_DAY * days_left.clip(max=MOST_EARLIER)

    @cached_property
    def previous(self) -> np.ndarray:
        """[step]: the step before; a period's first follows its last."""
        return previous_steps(self.is_first)

    @cached_property
    def curtailable_nodes(self) -> np.ndarray:
        """Where generation may be curtailed."""
        return np.zeros(0, int)

    @cached_property
    def inverter_nodes(self) -> np.ndarray:
        """Where PV may give or take reactive power."""
        return np.zeros(0, int)

    @cached_property
    def typical_price(self) -> float:
        """In EUR/MWh: the scale of tie-breaks, proximal weights and penalties."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class Scheduling(Problem):
    """The day ahead: plants follow their cost curves, with no storage, and nothing is curtailed."""

    @cached_property
    def typical_price(self) -> float:
        plants = self.network.plants
        share_mw = np.abs(self.injection_mva.real.sum(axis=1)).mean() / len(plants)
        slopes = plants.cost_slopes.map(lambda slopes: np.mean(slopes) if len(slopes) else 0.0)
        return max(float((plants.cost_eur_per_mwh + 2 * plants.cost_eur_per_mw2h * share_mw + slopes).mean()), 1.0)


@dataclass(frozen=True, kw_only=True)
class Operating(Problem):
    """The day itself: leaving the schedule costs reserve."""

    prices: Prices
    scheduled: Scheduled
    #: [step]: its place on the timeline. An outage's step is tied to the intact one of the same moment.
    moment: np.ndarray
    #: For each stage up to its own: the share that is left of the MWh that were added then.
    left: tuple[float, ...] = (1.0,)

    @cached_property
    def curtailable_nodes(self) -> np.ndarray:
        return self._nodes_of(self.network.devices.curtailable & (self.prices.curtailment is not None))

    @cached_property
    def inverter_nodes(self) -> np.ndarray:
        return self._nodes_of((self.network.devices.kind == "pv") & (self.study.pv.power_factor < 1))

    def _nodes_of(self, chosen: pd.Series) -> np.ndarray:
        devices = self.network.devices
        return np.unique(devices.node[chosen & (devices.p_mw > 0)])

    @cached_property
    def typical_price(self) -> float:
        markets = self.prices.markets
        in_markets = markets.energy.std() + markets.capacity.max(axis=1).mean() if markets else 0.0
        return max(float(np.mean([self.prices.up, self.prices.down])), float(in_markets), 1.0)

    @property
    def trades(self) -> bool:
        return has_markets(self) and self.study.trades

    @cached_property
    def is_redispatched(self) -> np.ndarray:
        """[step, plant]: what it costs above the merit order is paid."""
        return self.scheduled.is_out_of_merit & self.prices.redispatch

    @property
    def dearest_relief(self) -> float:
        """In EUR/MWh: the most that curtailment and redispatch can cost."""
        return (self.prices.curtailment or 0) + (self.network.merit_order.dearest if self.is_redispatched.any() else 0)

    @cached_property
    def takers(self) -> np.ndarray:
        """[step, plant]: its share in the batteries' trades. It goes with the room that the plant has both ways."""
        plants, output_mw = self.network.plants, self.scheduled.plant_mw
        room_mw = np.fmin(output_mw - plants.min_p_mw.to_numpy(), plants.max_p_mw.to_numpy() - output_mw).clip(0)
        room_mw = np.nan_to_num(room_mw, nan=self.network.parts[0].size_mva) * ~self.is_redispatched
        shares = (
            plants.stiff.to_numpy() + 0 * room_mw if plants.stiff.any() else room_mw + 1e-3 * plants.slack.to_numpy()
        )
        return shares / shares.sum(axis=1, keepdims=True)

    def against(self, plant_mw: np.ndarray, leeway_mw: np.ndarray | float = 0.0) -> Self:
        """With another schedule for the plants. Losses still count against the first."""
        return replace(self, scheduled=replace(self.scheduled, plant_mw=plant_mw, leeway_mw=leeway_mw + 0 * plant_mw))


def has_markets(problem: Problem) -> bool:
    return isinstance(problem, Operating) and bool(problem.prices.markets)


def _runs(*labels: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(np.any([each[1:] != each[:-1] for each in labels], axis=0))])


def previous_steps(is_first: np.ndarray) -> np.ndarray:
    previous, first = np.arange(len(is_first)) - 1, np.flatnonzero(is_first)
    previous[first] = np.append(first[1:], len(is_first)) - 1
    return previous


def _by_step(whole: Any) -> dict[str, Any]:
    """Its fields that have an entry for each step."""
    kinds = (np.ndarray, Prices, Markets, Scheduled, Levels, Reservation, Standby, Rules, Carried, type(whole))
    return {each.name: value for each in fields(whole) if isinstance(value := getattr(whole, each.name), kinds)}


def take(whole: ByStep, steps: np.ndarray) -> ByStep:
    """Those steps of a `Problem`, an `Operation` or the like."""
    own = {
        name: each[steps] if isinstance(each, np.ndarray) else take(each, steps)
        for name, each in _by_step(whole).items()
    }
    return replace(whole, **own)  # type: ignore[type-var]


def join(wholes: list[ByStep]) -> ByStep:
    """One after the other. All else is the first one's, and what one of them lacks, the result lacks."""
    joined: dict[str, Any] = {}
    for name, first in _by_step(wholes[0]).items():
        parts = [getattr(each, name) for each in wholes]
        how: Any = np.concatenate if isinstance(first, np.ndarray) else join
        joined[name] = None if any(part is None for part in parts) else how(parts)
    return replace(wholes[0], **joined)  # type: ignore[type-var]
