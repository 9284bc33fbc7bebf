"""One stage: the years from a build year to the next, planned at the growth of the last of them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ess_pipeline.grid.change import Project
from ess_pipeline.grid.filed import Filed
from ess_pipeline.horizon.all_years import as_one
from ess_pipeline.horizon.money import Money
from ess_pipeline.horizon.staged import Course, standing
from ess_pipeline.horizon.years import Years, figures, in_every_year, scaled_to
from ess_pipeline.model.operation import Operation
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.choices import candidate_table
from ess_pipeline.planning.cut_days import with_cut_days
from ess_pipeline.planning.plan import make_plan, on_days
from ess_pipeline.planning.year import Checked, check_days
from ess_pipeline.scenarios.weights import Scenarios

#: The bounds on the mean year's running costs, as a share of the last year's, for sizing.
MEAN_SHARE = 0.2, 2.0
#: Curtailment grows much if the last year's differs from the mean by this share of reserve and curtailment together.
STEEP = 0.05


class _Yearly(NamedTuple):
    """The `figures` of each year, from the planned days and from every day; and `Course.violations`."""

    planned: pd.DataFrame
    whole: pd.DataFrame
    violations: dict[str, pd.DataFrame]


@dataclass(frozen=True)
class Stage:
    years: range
    growing: Years
    #: In its last year, on the network as it is. `without` storage are all days, or the planned ones.
    case: Case
    scenarios: Scenarios
    without: Checked
    catalogue: list[Project]
    threads: int

    @cached_property
    def filed(self) -> Filed:
        return self.growing.filed_in(self.years[-1])

    @property
    def money(self) -> Money:
        return Money(self.case.study, self.years, self.growing.study.horizon.build_years[0])

    @cached_property
    def days(self) -> pd.DataFrame:
        """Those on which its other years are operated."""
        if not self.growing.sampled(self.years):
            return self.scenarios.days
        return with_cut_days(self.case, self.scenarios, self.without)

    @cached_property
    def _unbuilt(self) -> _Yearly:
        planned = on_days(self.case, self.without.operation, self.without.days, self.scenarios.days)
        year = self.without if self.case.study.year.check else None
        return self._yearly(self.case, self.scenarios.days, planned, year, self.threads)

    @cached_property
    def with_nothing(self) -> Course:
        return self._costed(self._unbuilt, self.without.operation.sites, [])

    @cached_property
    def priced(self) -> tuple[Case, list[Project]]:
        """Its case and the catalogue, at the prices at which it is planned."""
        share = np.average(self._avoidable_eur, weights=self.money.discount) / self._avoidable_eur.iloc[-1]
        study, projects = self.money.frozen(self.catalogue, float(np.clip(share, *MEAN_SHARE)))
        return replace(self.case, study=study), projects

    @property
    def _avoidable_eur(self) -> pd.Series:
        """By year. A euro more keeps rounding from counting where there is nothing to avoid."""
        return self.with_nothing.yearly.reserve_cost_eur + self.with_nothing.yearly.curtailment_cost_eur + 1

    def sizes_on_all_years(self, case: Case) -> bool:
        """Curtailment sets in at a threshold. Where it grows much, no one year tells what a battery saves of it."""
        cut_eur = self.with_nothing.yearly.curtailment_cost_eur
        is_steep = abs(cut_eur.iloc[-1] - cut_eur.mean()) > STEEP * self._avoidable_eur.iloc[-1]
        return bool(is_steep and case.study.storage.fixed is None and len(candidate_table(case.study, case.network)))

    def posed(self, case: Case, projects: list[Project], built: pd.DataFrame | None, threads: int) -> Case:
        """The `priced` case, with or without storage, on top of what is `built`.

        Where it `sizes_on_all_years`, those sizes count as built. Only what the last year alone needs or pays is added.
        """
        if not self.sizes_on_all_years(case):
            return replace(case, built=built)
        dates, discount = list(self.days.date), self.money.discount
        years = [*self.growing.sampled(self.years), self.years[-1]]
        cases = {year: self.growing.case_in(year, dates, projects, threads) for year in years}
        whole, scenarios = as_one(cases, replace(self.scenarios, days=self.days), discount)
        whole = replace(whole, study=self.money.frozen([], 1.0)[0], built=built)
        built = standing(case.study, make_plan(whole, scenarios, threads=threads), built)
        return replace(case, study=self.money.frozen([], discount.iloc[-1] / discount.sum())[0], built=built)

    def course(
        self, case: Case, days: pd.DataFrame, operation: Operation, year: Checked | None = None, threads: int = 0
    ) -> Course:
        """Through the stage, of what `operation` has built. That is of `days` in the last year, as `year` is of all.

        The earlier years are operated on the stage's own days, and tied to the last by its share of those.
        """
        yearly = self._yearly(case, days, operation, year, threads or self.threads)
        return self._costed(yearly, operation.sites, case.network.projects)

    def _costed(self, own: _Yearly, sites: pd.DataFrame, projects: list[Project]) -> Course:
        """Each year's losses count against those with nothing built."""
        planned, whole = (
            each.assign(loss_cost_eur=each.loss_cost_eur - unbuilt.loss_cost_eur)
            for each, unbuilt in ((own.planned, self._unbuilt.planned), (own.whole, self._unbuilt.whole))
        )
        planned_costs, costs = (self.money.costs(sites, projects, each) for each in (planned, whole))
        return Course(whole, planned_costs, costs, own.violations)

    def _yearly(
        self, case: Case, days: pd.DataFrame, operation: Operation, year: Checked | None, threads: int
    ) -> _Yearly:
        known_days, known = (year.days, year.operation) if year else (days, operation)
        own = on_days(case, known, known_days, self.days) if self.days.date.isin(known_days.date).all() else None
        last, has_cut_days = figures(case, days, operation), self.days is not self.scenarios.days
        rows, failing = {}, {}
        for each in self.growing.sampled(self.years):
            rows[each], failing[str(each)] = self._operated(each, case, own, operation.sites, threads)
        if own:
            rows[self.years[-1]] = figures(case, self.days, own)
        elif has_cut_days:
            rows[self.years[-1]] = self._operated(self.years[-1], case, None, operation.sites, threads)[0]
        else:
            rows[self.years[-1]] = last
        trend = in_every_year(pd.DataFrame(rows).T, self.years)
        yearly = planned = scaled_to(trend, last)
        if year:
            yearly = scaled_to(trend, figures(case, year.days, year.operation))
        elif has_cut_days:
            yearly = planned.assign(curtailment_cost_eur=trend.curtailment_cost_eur)
        yearly = yearly.assign(interpolated=~yearly.index.isin(list(rows)) & (len(rows) > 1))
        return _Yearly(planned, yearly, {year: found for year, found in failing.items() if len(found)})

    def _operated(
        self, year: int, last: Case, start: Operation | None, sites: pd.DataFrame, threads: int
    ) -> tuple[dict[str, float], pd.DataFrame]:
        """The `figures` and the violations of its days in that year, on the network of the case `last`."""
        days = self.days
        case = replace(self.growing.case_in(year, list(days.date), last.network.projects, threads), held=last.held)
        checked = check_days(case, days, start or case.pose(days)[1].with_sites(sites), threads, "")
        return figures(case, days, checked.operation), checked.violations
