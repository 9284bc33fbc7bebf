"""One move of the convex loop: each block's subproblem, and their solutions put together."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ess_pipeline.grid.network import Network, Part
from ess_pipeline.model.blocks import Block, nodes_of, whole_network
from ess_pipeline.model.operation import Operation
from ess_pipeline.model.sizes import Sizing, may_store
from ess_pipeline.processes import in_parallel
from ess_pipeline.solver.admm import Admm, Round
from ess_pipeline.solver.subproblem import GridResult, Piece, SiteResults, Start, solve_blocks


@dataclass(frozen=True)
class Move:
    """The cone programs' solution, as their linear models predict it."""

    start: Operation
    operation: Operation
    #: By source, [step, quantity]: before the move, and after it.
    at_start: list[np.ndarray]
    quantities: list[np.ndarray]
    #: By the limit's position, [step, item]: the active set of the programs.
    active: dict[int, np.ndarray]
    batteries: SiteResults
    #: [limit and element, bus], in EUR: what each site earns by relieving it. Only in sizing.
    relief: pd.DataFrame
    #: [step]: what the quadratic terms added to the cost, which is about what the move gained.
    proximal_eur: np.ndarray
    #: [step, node]: what a MW (real) and a Mvar (imaginary) from a battery are worth, in EUR.
    values: np.ndarray
    #: [step, call, node]: what a MW is worth to the limits of its own grid in each call. Only in sizing.
    call_values: np.ndarray
    #: [step]: what a MW of the batteries' losses costs, and of the grid's.
    loss_price: np.ndarray
    grid_loss_price: np.ndarray
    #: By part, [step, quantity]: the Lagrangian's weights.
    multipliers: list[np.ndarray]
    #: It has no grids where all shared one program.
    admm: Admm


def make_move(
    starts: list[Start], sizing: Sizing | None, sites: pd.DataFrame, threads: int
) -> tuple[list[Move], np.ndarray]:
    """Of each problem; and in sizing, the sizes [stage, site, 2] of `sites`."""
    first = starts[0]
    if sizing and first.state.admm.pays(may_store(sizing.storage, sites).sum()):
        move = _put_together(first, *_admm_round(first, sizing, threads))
        return [move], move.operation.sizes[None]
    blocks = [whole_network(each.problem.network, each.problem.steps) for each in starts]
    pieces, sizes = solve_blocks(starts, blocks, sizing, sites)
    each = zip(starts, pieces, strict=True)
    return [_put_together(start, [piece], Admm([])) for start, piece in each], sizes


def _admm_round(start: Start, sizing: Sizing, threads: int) -> tuple[list[Piece], Admm]:
    """The outer grids at the core's prices, then the core at what they ask for."""
    problem, point, admm, sites = start.problem, start.point, start.state.admm, start.point.operation.sites
    network, outer, at_point = problem.network, admm.grids, point.ports[:, admm.grids]

    # A block knows nothing of the others' totals.
    sizing = replace(sizing, prices=replace(sizing.prices, curve=None))

    def solve(block: Block) -> Piece:
        return solve_blocks([start], [block], sizing, sites[sites.node.isin(nodes_of(network, block.grids))])[0][0]

    core = [grid for grid in range(len(network.parts)) if grid not in outer]
    if admm.price is None:
        opening = Round(problem, point.operation, admm, at_point)
        delivered = solve(Block(core, opening.for_core(at_point))).border
        admm = replace(admm, price=opening.closed(at_point, delivered).price)
    turn = Round(problem, point.operation, admm, at_point)
    pieces = list(in_parallel(solve, [(Block([grid], turn.for_outer(at)),) for at, grid in enumerate(outer)], threads))
    asked = np.concatenate([piece.border for piece in pieces], axis=1)
    top = solve(Block(core, turn.for_core(asked)))
    for grid, piece, node in zip(outer, pieces, turn.node_of, strict=True):
        _follow_voltage(network, network.parts[grid], piece.grids[grid].state, top.border[:, node, 2])
    return [top, *pieces], turn.closed(asked, top.border)


def _follow_voltage(network: Network, part: Part, state: np.ndarray, port_voltage: np.ndarray) -> None:
    """Move the taps in an outer grid's `state`, as far as they go, so that it does not feel the core's new voltage."""
    circuit, change = part.circuit, port_voltage - state[:, 0]
    ranges, before = network.taps.iloc[part.taps], state[:, 2 * circuit.nodes :].copy()
    for end, branch in np.argwhere((circuit.tap >= 0) & (circuit.ends == 0).any(axis=0)):
        tap, at_port = circuit.tap[end, branch], circuit.ends[end, branch] == 0
        wanted = before[:, tap] + change * circuit.tap_sign[end, branch] * (1 if at_port else -1)
        state[:, 2 * circuit.nodes + tap] = wanted.clip(ranges.lowest.iloc[tap], ranges.highest.iloc[tap])


def _put_together(begun: Start, pieces: list[Piece], admm: Admm) -> Move:
    problem, start, pinned = begun.problem, begun.point.operation, begun.state.pinned
    first_tap = 2 * problem.network.circuit.nodes

    def in_order(name: str) -> list:
        merged = {key: value for piece in pieces for key, value in getattr(piece, name).items()}
        return [merged[key] for key in sorted(merged)]

    grids, quantities = in_order("grids"), in_order("quantities")
    state, values, call_values = _whole_network(problem.network, start.state, grids)
    sites = pd.concat([piece.sites for piece in pieces])
    order = pd.Index(sites.bus).get_indexer(start.sites.bus)
    arrays = zip(*(piece.batteries for piece in pieces), strict=True)
    batteries = SiteResults(*(np.hstack(each)[:, order] for each in arrays))
    curtailed = pd.concat([piece.curtailed_mw for piece in pieces], axis=1)
    curtailed = curtailed.reindex(columns=problem.curtailable_nodes, fill_value=0.0).to_numpy(float)
    pv_mvar = pd.concat([piece.pv_mvar for piece in pieces], axis=1)[problem.inverter_nodes].to_numpy(float)
    plant_mva = quantities[len(grids)][:, : len(problem.network.plants)]
    sites = sites.iloc[order].reset_index(drop=True)
    state[:, first_tap:] = np.where(np.isnan(pinned), state[:, first_tap:], pinned)
    in_markets = batteries.up_mw, batteries.down_mw, batteries.balancing_mw, batteries.balancing_mwh
    return Move(
        start=start,
        operation=Operation(
            state, plant_mva, batteries.power_mva, batteries.stored_mwh, curtailed, pv_mvar, *in_markets, sites
        ),
        at_start=in_order("at_start"),
        quantities=quantities,
        active=dict(enumerate(in_order("active"))),
        batteries=batteries,
        relief=pd.concat([piece.relief for piece in pieces]).fillna(0.0),
        proximal_eur=np.sum([piece.proximal_eur for piece in pieces], axis=0),
        values=values,
        call_values=call_values,
        loss_price=pieces[0].loss_price,
        grid_loss_price=pieces[0].grid_loss_price,
        multipliers=[grid.multipliers for grid in grids],
        admm=admm,
    )


def _whole_network(network: Network, before: np.ndarray, grids: list[GridResult]) -> tuple[np.ndarray, ...]:
    """Its state, its nodal values and those in calls, from those of its parts."""
    state, values = before.copy(), np.zeros((len(before), network.circuit.nodes), complex)
    call_values = np.zeros((*grids[0].call_values.shape[:2], network.circuit.nodes))
    for part, grid in zip(network.parts, grids, strict=True):
        local, nodes = grid.state.copy(), part.circuit.nodes
        if part.port >= 0:
            # The grid's own model holds the port's angle still.
            local[:, nodes : 2 * nodes] += (state - before)[:, [network.circuit.nodes + part.port]]
        own = np.concatenate([part.own_nodes, part.own_nodes, np.ones(part.circuit.taps, bool)])
        state[:, part.states[own]] = local[:, own]
        values[:, part.nodes[part.own_nodes]] = grid.values[:, part.own_nodes]
        call_values[..., part.nodes[part.own_nodes]] = grid.call_values[..., part.own_nodes]
    return state, values, call_values
