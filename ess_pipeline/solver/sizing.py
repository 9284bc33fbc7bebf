"""From some problems and what may be built to the sites and their sizes."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from ess_pipeline.grid.linearisation import Linearisation
from ess_pipeline.model.ac import in_ac
from ess_pipeline.model.operation import Operation, site_table
from ess_pipeline.model.problem import Operating, take
from ess_pipeline.model.sizes import Sizing
from ess_pipeline.solver.admm import Admm, outer_grids
from ess_pipeline.solver.batches import operate
from ess_pipeline.solver.loop import Attempt, Iterate, Outset, cold_start, iterates
from ess_pipeline.solver.modules import least_part, whole_modules
from ess_pipeline.solver.sample import sample_steps
from ess_pipeline.solver.site_search import best_sites, limits_sites, lower_bound_eur
from ess_pipeline.solver.state import Method
from ess_pipeline.solver.stopping import Goal
from ess_pipeline.solver.tuning import TUNING

log = logging.getLogger(__name__)

PROGRESS = (
    "Solve %(solve)d on %(days)d days: %(million).3f M EUR, %(energy_mwh).2f MWh and %(converter_mva).2f MVA; "
    "limits passed by %(voltage_violation_pu).1e pu and %(overload_percent).2f %% loading%(apart)s"
)


@dataclass(frozen=True)
class Solution:
    iterate: Iterate
    #: Every solve on the way, the sample's first.
    history: list[dict[str, float]]
    #: Where the sites were searched: no choice of sites costs less in the final convex model than this much less.
    gap_eur: float | None = None
    #: With whole modules: see `modules.least_part`.
    least: Iterate | None = None

    @property
    def priced(self) -> Iterate:
        """The solve whose duals say what the sizes are for."""
        return self.least or self.iterate

    def then(self, iterate: Iterate) -> "Solution":
        return replace(self, iterate=iterate, history=self.history + iterate.history)


def size(
    problems: list[Operating],
    starts: list[Operation],
    sizing: Sizing,
    goal: Goal = Goal.EXACT,
    proven: list[np.ndarray] | None = None,
    method: Method = Method.AC,
    grids: list[Linearisation] | None = None,
    threads: int = 1,
) -> Solution:
    """`starts` are any operations of the problems, whose sites are the first in play. See `loop.Outset` too."""
    days, network = sum(each.days for each in problems), sizing.network
    is_new = all(each.sites.empty for each in starts)
    log.info(
        "Sizing on %d days, %d buses in %d grids, %d candidates",
        days,
        len(network.buses),
        len(network.parts),
        len(sizing.candidates),
    )
    sample = None
    if days > TUNING.few_days and len(sizing.candidates) and (is_new or limits_sites(sizing)):
        sample = _sized_sample(problems, starts, sizing, method, grids, threads)
    if sample and is_new:
        starts = [
            _from_sample(*each, sizing, method, threads) for each in zip(problems, starts, sample.attempts, strict=True)
        ]
    outset = cold_start(problems, starts, sizing, method, grids if method is Method.LINEAR or not sample else None)
    iterate = _solved(_in_blocks(replace(outset, proven=proven or outset.proven)), threads, goal)
    solution = Solution(iterate, (sample.history if sample else []) + iterate.history)
    if iterate.is_violated and len(sizing.candidates):
        log.info("Limits are still broken; solving again with their price raised")
        solution = solution.then(_solved(iterate.warm_start(sizing, penalty_factor=TUNING.escalation), threads))
    relaxed = solution.iterate
    if sizing.storage.module and len(sizing.candidates) and relaxed.converged and not relaxed.is_violated:
        best, least_eur = whole_modules(sizing, relaxed, goal, threads)
        if best is not relaxed:
            least = least_part(sizing, best, threads) if best.sizes.sum() > TUNING.whole_mw else relaxed
            solution = replace(solution.then(best), least=least)
        # A branch's solve is taken to be as far from its own bound as the first one is.
        lowest_eur = lower_bound_eur(sizing, relaxed, threads) + max(least_eur - relaxed.merit_eur, 0)
        solution = replace(solution, gap_eur=max(best.merit_eur - lowest_eur, 0))
    elif limits_sites(sizing) and relaxed.converged and not relaxed.is_violated:
        if (best := best_sites(sizing, relaxed, sample, threads)) is not relaxed:
            solution = solution.then(best)
        solution = replace(solution, gap_eur=max(best.merit_eur - lower_bound_eur(sizing, relaxed, threads), 0))
    return solution


def size_roughly(problems: list[Operating], starts: list[Operation], sizing: Sizing, threads: int = 1) -> Iterate:
    """About as `size` would, from a sample of the days."""
    small, small_starts, _ = map(list, zip(*map(_sampled, problems, starts), strict=True))
    if limits_sites(sizing):
        return size(small, small_starts, sizing, threads=threads).iterate
    return _solved(_in_blocks(cold_start(small, small_starts, sizing)), threads, Goal.ROUGH)


def _sampled(problem: Operating, start: Operation) -> tuple[Operating, Operation, np.ndarray]:
    if problem.days <= TUNING.few_days or problem.standby:
        return problem, start, np.arange(problem.steps)
    small, steps = sample_steps(problem, in_ac(problem, start.with_sites(site_table()))[0])
    return small, take(start, steps), steps


def _sized_sample(
    problems: list[Operating],
    starts: list[Operation],
    sizing: Sizing,
    method: Method,
    grids: list[Linearisation] | None,
    threads: int,
) -> Iterate | None:
    """None where a sample would be all of the days."""
    small, small_starts, steps = zip(*map(_sampled, problems, starts), strict=True)
    share = sum(each.steps for each in small) / sum(each.steps for each in problems)
    if share == 1:
        return None
    if sizing.prices.curve is not None:
        sizing = replace(sizing, prices=replace(sizing.prices, curve=TUNING.sample_curve_factor * sizing.prices.curve))
    outset = cold_start(small, small_starts, sizing, method, grids and [take(grid, steps[0]) for grid in grids])
    return _solved(_in_blocks(outset), threads, Goal.EXACT if share <= 1 / TUNING.exact_sample_from else Goal.ROUGH)


def _from_sample(
    problem: Operating, start: Operation, sample: Attempt, sizing: Sizing, method: Method, threads: int
) -> Operation:
    """The start on all its days, with the sample's sites."""
    sites = sample.operation.sites
    built = sites[sites.converter_mva > sizing.bounds.least_mva].assign(least_mva=0.0)
    if method is Method.LINEAR:
        return start.with_sites(built)
    if sample.start.problem.steps == problem.steps:
        return sample.operation.with_sites(built)
    # Periods solved apart cost a fraction of periods solved together, so they take the first, long move.
    moved = operate(
        problem, start.with_sites(built.assign(cells=False)), threads, "Warm start", Goal.ONE_MOVE
    ).operation
    return moved.with_sites(built)


def _in_blocks(outset: Outset) -> Outset:
    """With many distribution grids solved apart. That is for one problem, over a loop that linearises again."""
    (start, *others), sizing = outset.starts, outset.sizing
    if not sizing or others or sizing.stages > 1 or sizing.storage.module:
        return outset
    if start.problem.standby or start.problem.study.in_markets or start.state.method is Method.LINEAR:
        return outset
    outer = outer_grids(sizing.network, nodes) if len(nodes := sizing.candidates.index.to_numpy()) else []
    return replace(outset, starts=[replace(start, state=replace(start.state, admm=Admm(outer)))])


def _solved(outset: Outset, threads: int, goal: Goal = Goal.EXACT) -> Iterate:
    """Like `loop.solve`, with a line of progress for each solve."""
    for iterate in iterates(outset, goal, threads):
        record, outer = iterate.history[-1], len(iterate.attempts[0].move.admm.grids)
        apart = f"; grids solved apart: {outer}" if outer else ""
        log.info(
            PROGRESS,
            {**record, "solve": len(iterate.history), "million": record["total_cost_eur"] / 1e6, "apart": apart},
        )
    return iterate
