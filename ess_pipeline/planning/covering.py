"""The least batteries that carry some days of some outages, sized together with the hard ordinary days."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ess_pipeline.model.costs import sizes_eur, unit_prices
from ess_pipeline.model.operation import SIZES, Operation, site_table
from ess_pipeline.model.problem import Operating
from ess_pipeline.model.sharing import site_map
from ess_pipeline.planning.case import Case, as_days, with_values
from ess_pipeline.planning.choices import candidate_table
from ess_pipeline.planning.merit import after_a_fault
from ess_pipeline.planning.weakened import Weakened
from ess_pipeline.solver.cone_solver import SolverFailure
from ess_pipeline.solver.groups import Group, Together, size_together
from ess_pipeline.solver.sizing import size

#: A group's own batteries cost this share of the price, which makes them as small as it needs.
OWN_PRICE = 0.002
#: The sizes are this much larger than the groups need, so that those still hold when they are operated alone.
MARGIN = 0.001
#: An outage sets a size if it needs this share of it.
BINDING = 0.99
ORDINARY = ""


class Joining(NamedTuple):
    """A group's name and network, its new dates, and their sites `alone`."""

    name: str
    outage: Weakened | None
    dates: list[str]
    sites: pd.DataFrame


@dataclass
class Covering:
    """Days join one by one. Groups go by the outage's name."""

    case: Case
    #: By group: its network, and the dates that have joined.
    groups: dict[str, tuple[Weakened | None, list[str]]] = field(default_factory=dict)
    #: What the groups need together, and by outage what it needs of that, as [site, 2].
    sites: pd.DataFrame = field(default_factory=site_table)
    needs: dict[str, np.ndarray] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.candidates = candidate_table(self.case.study, self.case.network)
        self.sites = self.case.built_sites

    @property
    def least(self) -> pd.DataFrame:
        """The sites that the outages need or that stand, with the most that any needs, and a size that can be built."""
        sizes = (1 + MARGIN) * np.max([np.zeros((len(self.sites), 2)), *self.needs.values()], axis=0)
        built = self.case.built_sites.set_index("node")[SIZES].reindex(self.sites.node, fill_value=0.0).to_numpy()
        sizes = np.maximum(sizes, built)
        needed = sizes[:, 1] > 1e-5 * self.case.network.parts[0].size_mva
        sizes[:, 0] *= sizes[:, 0] > 1e-3 * sizes[:, 1]
        sizes[:, 1] = sizes[:, 1].clip(self.case.study.storage.min_converter_mva)
        caps = self.candidates.loc[self.sites.node, [f"max_{size}" for size in SIZES]].to_numpy()
        return site_table(self.sites.node, *np.minimum(sizes, caps).T)[needed].reset_index(drop=True)

    @property
    def binding(self) -> dict[str, list[int]]:
        """By outage, the nodes whose least size it sets."""
        most = np.max([np.zeros((len(self.sites), 2)), *self.needs.values()], axis=0)
        counts = self.sites.node.isin(self.least.node).to_numpy()[:, None] & (most > 1e-3 * most.max(initial=0))
        sets = {name: ((need >= BINDING * most) & counts).any(axis=1) for name, need in self.needs.items()}
        return {name: list(self.sites.node[own]) for name, own in sets.items() if own.any()}

    def alone(self, outage: Weakened | None, dates: list[str]) -> pd.DataFrame | None:
        """The sites for those days by themselves, or None if no storage makes them hold. `outage` None is ordinary."""
        problem, start, node_of = self._posed(outage, dates)
        candidates = self._candidates(node_of)
        if candidates.empty:
            return None
        try:
            solution = size(self._priced(problem, 1).sizing(candidates), start).solution
        except SolverFailure:
            return None
        if not solution.converged or len(solution.violations):
            return None
        sites, node = solution.operation.sites, node_of[node_of.index.isin(self.candidates.index)].drop_duplicates()
        return site_table(sites.node.map(pd.Series(node.index, node.to_numpy())), *sites[SIZES].to_numpy().T)

    def join(self, days: list[Joining]) -> bool:
        """False if they cannot all hold."""
        groups = dict(self.groups)
        for name, outage, dates, _ in days:
            groups[name] = outage, [*groups.get(name, (None, []))[1], *dates]
        first = pd.concat([self.sites, *(each.sites for each in days)]).groupby("node", as_index=False).max()
        try:
            found = self._thinned(groups, self._sized(groups, first, self.candidates))
        except SolverFailure:
            return False
        if not found.holds or len(found.sites) > self._most_sites:
            return False
        self.groups, self.sites, self.needs = groups, found.sites, {}
        for (name, (outage, _)), operation in zip(groups.items(), found.operations, strict=True):
            if outage:
                there = site_map(found.sites, outage.node_of)
                self.needs[name] = np.column_stack([there.spread(operation.sites[s].to_numpy(), s) for s in SIZES])
        return True

    def leave(self, names: list[str]) -> bool:
        """Nothing is built for those outages any more. Returns whether something was."""
        if not set(names) & self.groups.keys():
            return False
        self.groups = {name: group for name, group in self.groups.items() if name not in names}
        self.needs = {name: need for name, need in self.needs.items() if name not in names}
        if self.needs:
            self.join([])
        return True

    @property
    def _most_sites(self) -> float:
        return np.inf if (most := self.case.study.storage.max_sites) is None else most

    def _thinned(self, groups: dict[str, tuple[Weakened | None, list[str]]], found: Together) -> Together:
        """Sites leave, the smallest first, while they are too many or that saves what a site costs in any case."""
        study = self.case.study
        least_mva, per_site = study.storage.min_converter_mva, unit_prices(study)[2]

        def cost_eur(sites: pd.DataFrame) -> float:
            return (per_site + sizes_eur(study, sites.assign(converter_mva=sites.converter_mva.clip(least_mva)))).sum()

        for node in found.sites.node[sizes_eur(study, found.sites).sort_values().index]:
            sites, too_many = found.sites[found.sites.node != node], len(found.sites) > self._most_sites
            is_small = (found.sites.converter_mva[found.sites.node == node] < least_mva).any()
            may_leave = (
                found.holds and 0 < len(sites) < len(found.sites) and node not in set(self.case.built_sites.node)
            )
            if may_leave and (too_many or per_site or is_small):
                thinner = self._sized(groups, sites, self.candidates.loc[sites.node])
                found = (
                    thinner
                    if thinner.holds and (too_many or cost_eur(thinner.sites) < cost_eur(found.sites))
                    else found
                )
        return found

    def _sized(
        self, groups: dict[str, tuple[Weakened | None, list[str]]], sites: pd.DataFrame, candidates: pd.DataFrame
    ) -> Together:
        posed = [self._posed(outage, dates) for outage, dates in groups.values()]
        own = [
            Group(self._priced(problem, OWN_PRICE).sizing(self._candidates(node_of, capped=False)), start, node_of)
            for problem, start, node_of in posed
        ]
        shared = after_a_fault(self.case.pose(as_days(next(iter(groups.values()))[1]))[0]).sizing(candidates)
        shared = replace(shared, study=self._priced(shared, 1).study)
        return size_together(shared, own, sites.reset_index(drop=True))

    def _posed(self, outage: Weakened | None, dates: list[str]) -> tuple[Operating, Operation, pd.Series]:
        if outage:
            return *outage.pose(dates), outage.node_of
        problem, start = replace(self.case, built=None).pose(as_days(dates))
        return after_a_fault(problem), start, pd.Series(np.arange(self.case.network.circuit.nodes))

    def _priced(self, problem: Operating, share: float) -> Operating:
        """With that share of the batteries' prices. Its running costs only break ties."""
        names = ("energy_eur_per_kwh", "converter_eur_per_kva", "site_eur")
        costs = {name: share * getattr(self.case.study.costs, name) for name in names}
        return replace(problem, study=with_values(problem.study, costs=costs))

    def _candidates(self, node_of: pd.Series, capped: bool = True) -> pd.DataFrame:
        caps = self.candidates[[f"max_{size}" for size in SIZES]]
        there = caps.groupby(caps.index.map(node_of)).sum().rename(index=int)
        return there if capped else there + np.inf
