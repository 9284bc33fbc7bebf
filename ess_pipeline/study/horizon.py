"""The study file's `horizon`: the years in which to build, and how demand and generation grow."""

from itertools import pairwise
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ess_pipeline.study.fields import Count, Elements, NonNegative, Number, Section

#: In MWh or MVA. A stage that adds less adds only the solver's rounding.
LEAST_ADDED = 5e-4
#: A year that is further from year 0 is a typing error, or was counted from there.
FARTHEST_YEARS = 100


def _is_a_share(rate: float) -> float:
    if abs(rate) > 0.5:
        raise ValueError(f"that would be {100 * rate:g} % a year. For 2 %, write 0.02")
    return rate


def _in_order(years: tuple[int, ...]) -> tuple[int, ...]:
    for earlier, later in pairwise(years):
        if later <= earlier:
            raise ValueError(f"{later} follows {earlier}. List each year once, the earliest first")
    return years


Rate = Annotated[Number, AfterValidator(_is_a_share)]
Years = Annotated[
    tuple[Annotated[Count, Field(ge=0)], ...],
    BeforeValidator(lambda v: [v] if type(v) is int else v),
    AfterValidator(_in_order),
]


class Named(Section):
    elements: Elements = ()
    """Loads and generation, by name or as `load 3`."""
    profiles: Elements = ()
    """All that follow these columns."""


class OwnGrowth(Named):
    per_year: Rate | None = None
    """0.08 is 8 % a year from year 0."""
    factor: Annotated[dict[Annotated[Count, Field(ge=0)], NonNegative], Field(min_length=1)] | None = None
    """By year, such as `{2031: 0, 2032: 1}`: straight lines between those, and level outside them."""

    @model_validator(mode="after")
    def _says_what_and_how(self) -> "OwnGrowth":
        if not (self.elements or self.profiles):
            raise ValueError("say what grows, with elements or profiles")
        if (self.per_year is None) == (self.factor is None):
            raise ValueError("give either per_year or factor")
        return self

    def factor_in(self, year: int, year_zero: int) -> float:
        if not self.factor:
            return (1 + (self.per_year or 0)) ** (year - year_zero)
        points = sorted(self.factor.items())
        for (first, before), (last, after) in pairwise(points):
            if first <= year < last:
                return before + (after - before) * (year - first) / (last - first)
        return points[0 if year < points[0][0] else -1][1]


class Horizon(Section):
    first_year: Annotated[Count, Field(ge=0)] | None = None
    """Year 0. The study ends `costs.years` later. null: the first of `build_years`; without those, one year stands
    for all."""
    build_years: Years = ()
    """The only years in which to build, such as `[2027, 2032, 2037]`. `[]`: any."""
    demand_growth: Rate = 0
    """0.02 is 2 % a year from year 0, on top of `growth.demand`."""
    pv_growth: Rate = 0
    """Likewise, on top of `growth.pv`."""
    growth: tuple[OwnGrowth, ...] = ()
    """For single elements, in place of those two rates."""

    @model_validator(mode="after")
    def _years_fit(self) -> "Horizon":
        if self.year_zero is None and self.has_growth:
            raise ValueError("growth needs first_year, the year from which it counts")
        if far := sorted(year for year in self.corners if abs(year - (self.year_zero or 0)) > FARTHEST_YEARS):
            raise ValueError(f"growth has a factor for the year {far[0]}, but the study begins in {self.year_zero}")
        if self.build_years and self.build_years[0] < (self.first_year or 0):
            raise ValueError(f"build_years has {self.build_years[0]}, which is before first_year")
        return self

    @property
    def year_zero(self) -> int | None:
        return next(iter(self.build_years), None) if self.first_year is None else self.first_year

    @property
    def has_growth(self) -> bool:
        return bool(self.demand_growth or self.pv_growth or self.growth)

    @property
    def corners(self) -> set[int]:
        """The years in which a path bends."""
        return {year for each in self.growth for year in each.factor or ()}
