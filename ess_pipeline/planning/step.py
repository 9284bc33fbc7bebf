"""One step of the solve loop: each block's cone program, and their solutions put together."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ess_pipeline.grid.linearisation import Linearisation
from ess_pipeline.grid.network import Network, Part
from ess_pipeline.planning.blocks import Block, Border, port_values
from ess_pipeline.planning.convex import Piece, SiteResults, solve_block
from ess_pipeline.planning.exchange import Exchange, Round
from ess_pipeline.planning.guide import Guide
from ess_pipeline.planning.limits import Limit
from ess_pipeline.planning.parallel import in_parallel
from ess_pipeline.planning.problem import Operation, Problem
from ess_pipeline.planning.surplus import is_unavoidable


@dataclass(frozen=True)
class Step:
    """The cone programs' solution, as their linear models predict it."""

    start: Operation
    operation: Operation
    #: By source, [hour, quantity]: before the step, and after it.
    at_start: list[np.ndarray]
    quantities: list[np.ndarray]
    #: By limit, [hour, item]: what was in the programs.
    watched: list[np.ndarray]
    batteries: SiteResults
    #: [limit and element, node], in EUR: what each site earns by relieving it.
    relief: pd.DataFrame
    #: [hour]: what the step's length added to the cost, which is about what the step gained.
    length_eur: np.ndarray
    #: [hour, node]: what a MW (real) and a Mvar (imaginary) from a battery are worth, in EUR.
    values: np.ndarray
    #: [hour]: what a MW of battery losses costs.
    loss_price: np.ndarray
    #: By part, [hour, quantity]: the Lagrangian's weights.
    weights: list[np.ndarray]
    #: It has no grids where all shared one program.
    exchange: Exchange


def take_step(
    problem: Problem, start: Operation, points: list[Linearisation], limits: list[Limit], guide: Guide, threads: int
) -> Step:
    guide = replace(guide, waste_price=guide.penalty * problem.transmission_priority * is_unavoidable(problem, start))
    network, exchange, inputs = problem.network, guide.exchange, (problem, start, points, limits, guide)
    outer = exchange.grids if exchange.pays(len(start.sites)) else []
    core = [grid for grid in range(len(network.parts)) if grid not in outer]
    if not outer:
        closed = Border(np.zeros(0, int), *np.zeros((3, problem.hours, 0, 3)))
        return _joined(problem, start, [solve_block(*inputs, Block(core, closed))], Exchange([]))

    at_point = port_values(network, points, outer)
    if exchange.price is None:
        opening = Round(problem, start, exchange, at_point)
        delivered = solve_block(*inputs, Block(core, opening.for_core(at_point))).border
        exchange = replace(exchange, price=opening.closed(at_point, delivered).price)
    turn = Round(problem, start, exchange, at_point)
    jobs = [(*inputs, Block([grid], turn.for_outer(at))) for at, grid in enumerate(outer)]
    pieces = list(in_parallel(solve_block, jobs, threads))
    asked = np.concatenate([piece.border for piece in pieces], axis=1)
    top = solve_block(*inputs, Block(core, turn.for_core(asked)))
    for grid, piece, node in zip(outer, pieces, turn.node_of, strict=True):
        _follow_voltage(network, network.parts[grid], piece.grids[grid].state, top.border[:, node, 2])
    return _joined(problem, start, [top, *pieces], turn.closed(asked, top.border))


def _follow_voltage(network: Network, part: Part, state: np.ndarray, port_voltage: np.ndarray) -> None:
    """Move the taps in an outer grid's `state`, as far as they go, so that it does not feel the core's new voltage."""
    circuit, change = part.circuit, port_voltage - state[:, 0]
    ranges, before = network.taps.iloc[part.taps], state[:, 2 * circuit.nodes :].copy()
    for end, branch in np.argwhere((circuit.tap >= 0) & (circuit.ends == 0).any(axis=0)):
        tap, at_port = circuit.tap[end, branch], circuit.ends[end, branch] == 0
        wanted = before[:, tap] + change * circuit.tap_sign[end, branch] * (1 if at_port else -1)
        state[:, 2 * circuit.nodes + tap] = wanted.clip(ranges.lowest.iloc[tap], ranges.highest.iloc[tap])


def _joined(problem: Problem, start: Operation, pieces: list[Piece], exchange: Exchange) -> Step:
    network = problem.network
    grids = [result for _, result in sorted(item for piece in pieces for item in piece.grids.items())]
    state, values = start.state.copy(), np.zeros(problem.injection_mva.shape, complex)
    for part, grid in zip(network.parts, grids, strict=True):
        local, nodes = grid.state.copy(), part.circuit.nodes
        if part.port >= 0:
            # The grid's own model holds the port's angle still.
            local[:, nodes : 2 * nodes] += (state - start.state)[:, [network.circuit.nodes + part.port]]
        own = np.concatenate([part.own_nodes, part.own_nodes, np.ones(part.circuit.taps, bool)])
        state[:, part.states[own]] = local[:, own]
        values[:, part.nodes[part.own_nodes]] = grid.values[:, part.own_nodes]

    def in_order(name: str) -> list[np.ndarray]:
        merged = {key: value for piece in pieces for key, value in getattr(piece, name).items()}
        return [merged[key] for key in sorted(merged)]

    quantities, sites = in_order("quantities"), pd.concat([piece.sites for piece in pieces])
    order = pd.Index(sites.node).get_indexer(start.sites.node)
    arrays = zip(*(piece.batteries for piece in pieces), strict=True)
    batteries = SiteResults(*(np.hstack(each)[:, order] for each in arrays))
    curtailed = pd.concat([piece.curtailed_mw for piece in pieces], axis=1)[problem.pv_nodes].to_numpy(float)
    plant_mva = quantities[-1][:, : len(network.plants)]
    return Step(
        start=start,
        operation=Operation(state, plant_mva, batteries.power_mva, curtailed, sites.iloc[order].reset_index(drop=True)),
        at_start=in_order("at_start"),
        quantities=quantities,
        watched=in_order("watched"),
        batteries=batteries,
        relief=pd.concat([piece.relief for piece in pieces]).fillna(0.0),
        length_eur=np.sum([piece.length_eur for piece in pieces], axis=0),
        values=values,
        loss_price=pieces[0].loss_price,
        weights=[grid.weights for grid in grids],
        exchange=exchange,
    )
