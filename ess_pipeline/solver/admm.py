"""ADMM, the alternating direction method of multipliers, between a core and the outer grids.

Stored energy ties a site's steps together, and the grid above ties a step's sites together, so one program's time
grows with the cube of its sites. The core is therefore only the top grid and a few distribution grids. Each other
grid is a block of its own, and trades with the core at its port.

In a round, each outer grid is solved at the core's prices and voltage, and then the core at what those grids ask
for. Each side pays a penalty for straying from the other's last word. It stays mild until the prices have settled, so
a plan cannot freeze short of the optimum, and then rises to close the primal residual. A grid that prices cannot steer
joins the core, where it is solved exactly.

Arrays are [step, outer grid, 3], for P, Q and the ln voltage.
"""

from dataclasses import dataclass, replace

import numpy as np

from ess_pipeline.grid.network import Network
from ess_pipeline.model.blocks import Border, nodes_of
from ess_pipeline.model.operation import Operation
from ess_pipeline.model.problem import Operating, Problem
from ess_pipeline.solver.tuning import TUNING


def is_stub(network: Network, grid: int) -> bool:
    """A few buses under a large grid, which are quicker treated as a part of it."""
    top, own = (network.parts[each].circuit.nodes for each in (0, grid))
    return grid > 0 and own <= min(TUNING.stub_nodes, TUNING.stub_share * top)


def outer_grids(network: Network, storage_nodes: np.ndarray) -> list[int]:
    """The parts outside the core. One with a plant stays in, since plants share their limits and the reserve."""
    top, *below = network.parts
    if len(below) <= TUNING.few_grids:
        return []
    size_mva = np.array([part.size_mva * np.isin(part.nodes[1:], storage_nodes).any() for part in below])
    largest = np.argsort(-size_mva, kind="stable")[: TUNING.most_in_core]
    steadying = largest[size_mva[largest] >= TUNING.core_share * top.size_mva] + 1
    others = [grid for grid in range(1, len(network.parts)) if grid not in steadying and not is_stub(network, grid)]
    return [grid for grid in others if not network.plants.node.isin(nodes_of(network, [grid])).any()]


@dataclass(frozen=True)
class Admm:
    """What the core and the outer grids have agreed so far."""

    #: The outer grids, among the network's parts.
    grids: list[int]
    #: The dual variable, in EUR: what one more MW or Mvar costs the core. Unknown before its first solve.
    price: np.ndarray | None = None
    #: The primal residual: what the core delivers beyond the operating point.
    residual: np.ndarray | float = 0.0
    #: Of `grids`, those with a limit that hangs on the core's voltage.
    need_voltage: frozenset[int] = frozenset()
    #: The rounds so far, and those of them since the prices settled.
    rounds: int = 0
    closing_rounds: int = 0
    #: From residual balancing: a factor on the core's penalty, which is also how fast a residual moves the price.
    balancing: float = 1.0
    #: The cost when the prices settled.
    settled_eur: float = np.nan

    def pays(self, sites: int) -> bool:
        """Whether to solve the grids apart. `sites` are those with cells. Once begun, it goes on as they leave."""
        return bool(self.grids) and (sites > TUNING.few_sites or self.price is not None)

    def closing_costs_too_much(self, cost_eur: float) -> bool:
        """Then the high penalties have frozen the programs at a worse plan."""
        return cost_eur - self.settled_eur > TUNING.most_closing_cost * abs(self.settled_eur)

    def after_round(
        self, gain: float, predicted_decrease: float, cost_eur: float, core_grows: bool, unreliable_duals: bool
    ) -> "Admm":
        """The figures are those of the round's `trial.Trial`."""
        later = replace(self, rounds=self.rounds + 1)
        if self._is_late() or self.closing_costs_too_much(cost_eur):
            return Admm([], rounds=later.rounds)
        if self.need_voltage and not unreliable_duals:
            return Admm([grid for grid in self.grids if grid not in self.need_voltage], rounds=later.rounds)
        if self.closing_rounds:
            return replace(later, closing_rounds=self.closing_rounds + 1)
        settled = gain <= TUNING.prices_settled_gain and predicted_decrease <= TUNING.prices_settled_decrease
        if settled and not core_grows and not unreliable_duals:
            return replace(later, closing_rounds=1, settled_eur=cost_eur)
        if predicted_decrease > TUNING.lopsided * gain:
            return replace(later, balancing=min(self.balancing * TUNING.balancing_factor, TUNING.most_balancing))
        return later

    def _is_late(self) -> bool:
        if self.closing_rounds:
            return self.closing_rounds >= TUNING.most_closing_rounds
        return self.rounds >= TUNING.most_rounds


class Round:
    """One turn of each side, from the ports' values `at_point`."""

    def __init__(self, problem: Problem, operation: Operation, admm: Admm, at_point: np.ndarray) -> None:
        self.before, self.offered = admm, at_point + admm.residual
        self.price = np.zeros(at_point.shape) if admm.price is None else admm.price
        parts, sites = [problem.network.parts[grid] for grid in admm.grids], operation.sites
        #: The border's nodes, and which of them feeds each outer grid.
        self.nodes, self.node_of = np.unique([part.port for part in parts], return_inverse=True)
        size_mva = np.array([part.size_mva for part in parts])
        rating_mva = np.array([sites.converter_mva[sites.node.isin(part.nodes[1:])].sum() for part in parts])
        spare_mva = max(sites.converter_mva.sum() - rating_mva.sum() - TUNING.outweighing * rating_mva.sum(), 0)
        room_mw = _imbalance_mw(problem) + TUNING.converter_room * spare_mva

        unit, rounds = (
            (problem.typical_price * problem.weight)[:, None],
            min(admm.closing_rounds, TUNING.growing_rounds),
        )
        outer_growth, core_growth = TUNING.outer_closing_factor**rounds, TUNING.core_closing_factor**rounds
        # A limit of the core can raise a price a hundredfold, which must not lengthen the move as much.
        level = np.maximum(unit, np.abs(self.price).max(axis=2) / 2)
        outer = level * TUNING.outer_penalty * outer_growth / (room_mw * size_mva / size_mva.sum())
        core = unit * TUNING.core_penalty * admm.balancing * core_growth / (rating_mva + 0.01 * size_mva)
        core = np.maximum(outer, core)
        #: [step, outer grid]: a voltage is worth more than this only where a limit hangs on it.
        self.ordinary = unit * size_mva
        self.outer_penalty = np.dstack([outer, outer, TUNING.voltage_penalty * self.ordinary])
        self.core_penalty = np.dstack([core, core, core_growth * self.ordinary])

    def for_outer(self, at: int) -> Border:
        own = (array[:, [at]] for array in (self.price, self.offered, self.outer_penalty))
        return Border(self.nodes[self.node_of[[at]]], *own)

    def for_core(self, asked: np.ndarray) -> Border:
        """The grids at one node stand together: their powers add up, and they share its voltage."""
        member, bid, penalty = np.eye(len(self.nodes))[self.node_of].T, self._bid(asked), self.core_penalty
        power, voltage = np.s_[..., :2], np.s_[..., 2:]
        on_power, on_voltage = 1 / (member @ (1 / penalty[power])), member @ penalty[voltage]
        price = on_power * (member @ (bid / penalty)[power]), member @ bid[voltage]
        centre = member @ asked[power], member @ (penalty * asked)[voltage] / on_voltage
        return Border(self.nodes, -np.dstack(price), np.dstack(centre), np.dstack([on_power, on_voltage]))

    def closed(self, asked: np.ndarray, delivered: np.ndarray) -> Admm:
        """After the core has `delivered` [step, node, 3]. Its voltage is given, and has no price or residual."""
        border, bid, powers = self.for_core(asked), self._bid(asked), np.array([1, 1, 0])
        price = -(border.price + border.penalty * (delivered - border.centre))[:, self.node_of] * powers
        in_need = np.array(self.before.grids)[(np.abs(bid[..., 2]) >= self.ordinary).any(axis=0)]
        residual = (bid - price) / self.core_penalty * powers
        return replace(self.before, price=price, residual=residual, need_voltage=frozenset(in_need.tolist()))

    def _bid(self, asked: np.ndarray) -> np.ndarray:
        """What one more unit is worth to the outer grids."""
        pull = self.outer_penalty * (asked - self.offered)
        bid = self.price + TUNING.relaxation * (not self.before.closing_rounds) * pull
        bid[..., 2] = pull[..., 2].clip(-self.ordinary, self.ordinary)
        return bid


def _imbalance_mw(problem: Problem) -> float:
    """How much power it takes to turn the price of a typical step round."""
    least = 0.005 * problem.network.parts[0].size_mva
    if not isinstance(problem, Operating):
        return least
    scheduled = problem.scheduled
    surplus = problem.injection_mva.real.sum(axis=1) + scheduled.plant_mw.sum(axis=1) - scheduled.losses_mw
    return max(float(np.abs(surplus).mean()), least)
