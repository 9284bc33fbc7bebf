"""One stage: the years from a build year to the next, planned at the growth of the last of them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ess_pipeline.grid.change import Project
from ess_pipeline.grid.filed import Filed
from ess_pipeline.horizon.money import Money
from ess_pipeline.horizon.staged import Course
from ess_pipeline.horizon.years import Years, figures, in_every_year, scaled_to
from ess_pipeline.model.operation import Operation
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.plan import on_days
from ess_pipeline.planning.year import Checked, check_days
from ess_pipeline.scenarios.weights import Scenarios

#: The bounds on the mean year's running costs, as a share of the last year's, for sizing.
MEAN_SHARE = 0.2, 2.0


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
    def with_nothing(self) -> Course:
        planned = on_days(self.case, self.without.operation, self.without.days, self.scenarios.days)
        return self.course(
            self.case, self.scenarios.days, planned, self.without if self.case.study.year.check else None
        )

    @cached_property
    def priced(self) -> tuple[Case, list[Project]]:
        """Its case and the catalogue, at the prices at which it is planned."""
        avoidable, discount = (
            self.with_nothing.yearly[["reserve_cost_eur", "curtailment_cost_eur"]],
            self.money.discount,
        )
        # A euro more in every year keeps rounding from setting the share where there is nothing to avoid.
        yearly_eur = avoidable.sum(axis=1) + 1
        share = np.average(yearly_eur, weights=discount) / yearly_eur.iloc[-1]
        study, projects = self.money.frozen(self.catalogue, float(np.clip(share, *MEAN_SHARE)))
        return replace(self.case, study=study), projects

    def course(
        self, case: Case, days: pd.DataFrame, operation: Operation, year: Checked | None = None, threads: int = 0
    ) -> Course:
        """Through the stage, of what `operation` has built. That is of `days` in the last year, as `year` is of all.

        The earlier years are operated on the stage's own scenarios, and tied to the last by its share of those.
        """
        threads, projects, own_days = threads or self.threads, case.network.projects, self.scenarios.days
        rows, failing = {}, {}
        for each in self.growing.sampled(self.years):
            then = replace(self.growing.case_in(each, list(own_days.date), projects, threads), held=case.held)
            checked = check_days(then, own_days, then.pose(own_days)[1].with_sites(operation.sites), threads, "")
            rows[each], failing[str(each)] = figures(then, own_days, checked.operation), checked.violations
        last = figures(case, days, operation)
        whole = (year.days, year.operation) if year else (days, operation)
        has_them = own_days.date.isin(whole[0].date).all()
        rows[self.years[-1]] = (
            figures(case, own_days, on_days(case, whole[1], whole[0], own_days)) if has_them else last
        )
        trend = in_every_year(pd.DataFrame(rows).T, self.years)
        planned = scaled_to(trend, last)
        yearly = scaled_to(trend, figures(case, year.days, year.operation)) if year else planned
        planned_costs, costs = (self.money.costs(operation.sites, projects, each) for each in (planned, yearly))
        return Course(yearly, planned_costs, costs, {year: found for year, found in failing.items() if len(found)})
