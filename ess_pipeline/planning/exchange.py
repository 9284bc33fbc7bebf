"""How the core and the outer grids agree on their ports: the alternating direction method of multipliers.

In a round, each outer grid is solved at the core's prices and voltage, and then the core at what those grids ask
for. Each side pays for straying from the other's last word. That payment stays mild until the prices have settled, so
a plan cannot freeze short of the optimum, and then rises to close the gap. A grid that prices cannot steer joins the
core, where it is solved exactly.

Arrays are [hour, outer grid, 3], for P, Q and the ln voltage.
"""

from dataclasses import dataclass, replace

import numpy as np

from ess_pipeline.planning.blocks import Border
from ess_pipeline.planning.problem import Operation, Problem

#: With up to this many sites in play, one program is quicker than the rounds that blocks take to agree.
FEW_SITES = 16
#: In typical prices: how far an outer grid expects the price to move when it takes its share of all the room that the
#: core has, and how far the core expects a grid's bid to move when it takes all that grid's converters can give.
OUTER_STIFFNESS, CORE_STIFFNESS = 0.5, 3.0
#: An MVA of the core's converters counts as this many MW of room, since only their losses move its price. Those up to
#: this many times the outer grids' own do not count, since these could drive them to their limits.
CONVERTER_ROOM, OUTWEIGHING = 5, 2
#: How much of its own change of price an outer grid passes on in its bid. 0 is the plain method.
RELAXATION = 0.6
#: The prices have settled when a step gains under the first share of the cost, with unrest under the second.
SETTLED_GAIN, SETTLED_UNREST = 6e-4, 0.015
#: Before that, the core gets stiffer by this factor, up to this in all, when the unrest is this many times the gain.
FIRMER, FIRMEST, LOPSIDED = 3, 30, 20
#: The factors on the two stiffnesses in each closing round, and the rounds after which they stop growing.
OUTER_CLOSING, CORE_CLOSING, STIFFEST = 3, 6, 5
#: The outer grids join the core if their prices take more rounds than these to settle, or their gaps to close, or
#: if closing raises the cost by more than this share.
MOST_ROUNDS, MOST_CLOSING, MOST_RISE = 18, 10, 0.002
#: On the voltage in an outer grid's program, in typical prices per MVA of its size. It as good as fixes it.
HELD = 1e7


@dataclass(frozen=True)
class Exchange:
    #: The outer grids, among the network's parts.
    grids: list[int]
    #: In EUR: what one more MW or Mvar costs the core. None before its first solve.
    price: np.ndarray | None = None
    #: What the core delivers beyond the operating point.
    gap: np.ndarray | float = 0.0
    #: Of `grids`, those with a limit that hangs on the core's voltage.
    need_voltage: frozenset[int] = frozenset()
    #: The rounds so far, and those of them since the prices settled.
    rounds: int = 0
    closing: int = 0
    #: A factor on the core's stiffness, which is also how fast a gap moves the price.
    firmness: float = 1.0
    #: The cost when the prices settled.
    settled_eur: float = np.nan

    def reopened(self) -> "Exchange":
        """For a problem that has changed too much for the prices to hold."""
        return Exchange(self.grids)

    def pays(self, sites: int) -> bool:
        """Whether to solve the grids apart. Once begun, that goes on while sites leave."""
        return bool(self.grids) and (sites > FEW_SITES or self.price is not None)

    def went_astray(self, cost_eur: float) -> bool:
        """Closing the gap must not cost much, or the stiff programs have frozen at a worse plan."""
        return cost_eur - self.settled_eur > MOST_RISE * abs(self.settled_eur)

    def after_round(self, gain: float, unrest: float, cost_eur: float, core_grows: bool, blind: bool) -> "Exchange":
        """See `trial.Trial`. While it is `blind`, new sites are about to end a violation, so needs are not known."""
        joining = frozenset() if blind else self.need_voltage
        late = self.closing >= MOST_CLOSING if self.closing else self.rounds >= MOST_ROUNDS
        if late or self.went_astray(cost_eur):
            joining = frozenset(self.grids)
        if joining:
            return Exchange([grid for grid in self.grids if grid not in joining], rounds=self.rounds + 1)
        later = replace(self, rounds=self.rounds + 1)
        if self.closing:
            return replace(later, closing=self.closing + 1)
        if gain <= SETTLED_GAIN and unrest <= SETTLED_UNREST and not core_grows and not blind:
            return replace(later, closing=1, settled_eur=cost_eur)
        return replace(later, firmness=min(self.firmness * FIRMER, FIRMEST)) if unrest > LOPSIDED * gain else later


class Round:
    """One turn of each side, from the ports' values `at_point`."""

    def __init__(self, problem: Problem, operation: Operation, exchange: Exchange, at_point: np.ndarray) -> None:
        self.before, self.offered = exchange, at_point + exchange.gap
        self.price = np.zeros(at_point.shape) if exchange.price is None else exchange.price
        parts, sites = [problem.network.parts[grid] for grid in exchange.grids], operation.sites
        #: The border's nodes, and which of them feeds each outer grid.
        self.nodes, self.node_of = np.unique([part.port for part in parts], return_inverse=True)
        size = np.array([part.size_mva for part in parts])
        rating = np.array([sites.converter_mva[sites.node.isin(part.nodes[1:])].sum() for part in parts])
        in_core_mva = sites.converter_mva.sum() - rating.sum()
        room = _imbalance_mw(problem) + CONVERTER_ROOM * max(in_core_mva - OUTWEIGHING * rating.sum(), 0)
        unit, closing = (problem.typical_price * problem.weight)[:, None], min(exchange.closing, STIFFEST)
        # A limit of the core can raise a price a hundredfold, which must not lengthen the step as much.
        level = np.maximum(unit, np.abs(self.price).max(axis=2) / 2)
        outer = level * OUTER_STIFFNESS * OUTER_CLOSING**closing / (room * size / size.sum())
        core = unit * CORE_STIFFNESS * exchange.firmness * CORE_CLOSING**closing / (rating + 0.01 * size)
        core = np.maximum(outer, core)
        #: [hour, outer grid]: a voltage is worth more than this only where a limit hangs on it.
        self.ordinary = unit * size
        self.outer_stiffness = np.dstack([outer, outer, HELD * self.ordinary])
        self.core_stiffness = np.dstack([core, core, CORE_CLOSING**closing * self.ordinary])

    def for_outer(self, at: int) -> Border:
        own = (array[:, [at]] for array in (self.price, self.offered, self.outer_stiffness))
        return Border(self.nodes[self.node_of[[at]]], *own)

    def for_core(self, asked: np.ndarray) -> Border:
        """The grids at one node stand together: their powers add up, and they share its voltage."""
        member, bid, stiffness = np.eye(len(self.nodes))[self.node_of].T, self._bid(asked), self.core_stiffness
        power, voltage = np.s_[..., :2], np.s_[..., 2:]
        on_power, on_voltage = 1 / (member @ (1 / stiffness[power])), member @ stiffness[voltage]
        price = on_power * (member @ (bid / stiffness)[power]), member @ bid[voltage]
        centre = member @ asked[power], member @ (stiffness * asked)[voltage] / on_voltage
        return Border(self.nodes, -np.dstack(price), np.dstack(centre), np.dstack([on_power, on_voltage]))

    def closed(self, asked: np.ndarray, delivered: np.ndarray) -> Exchange:
        """After the core has `delivered` [hour, node, 3]. Its voltage is given, so that has no price and no gap."""
        border, bid, powers = self.for_core(asked), self._bid(asked), np.array([1, 1, 0])
        price = -(border.price + border.stiffness * (delivered - border.centre))[:, self.node_of] * powers
        in_need = np.array(self.before.grids)[(np.abs(bid[..., 2]) >= self.ordinary).any(axis=0)]
        gap = (bid - price) / self.core_stiffness * powers
        return replace(self.before, price=price, gap=gap, need_voltage=frozenset(in_need.tolist()))

    def _bid(self, asked: np.ndarray) -> np.ndarray:
        """What one more unit is worth to the outer grids."""
        pull = self.outer_stiffness * (asked - self.offered)
        bid = self.price + RELAXATION * (not self.before.closing) * pull
        bid[..., 2] = pull[..., 2].clip(-self.ordinary, self.ordinary)
        return bid


def _imbalance_mw(problem: Problem) -> float:
    """How much power it takes to turn the price of a typical hour round."""
    least, reserve = 0.005 * problem.network.parts[0].size_mva, problem.reserve
    if reserve is None:
        return least
    surplus = problem.injection_mva.real.sum(axis=1) + reserve.scheduled_mw.sum(axis=1) - reserve.scheduled_losses_mw
    return max(float(np.abs(surplus).mean()), least)
