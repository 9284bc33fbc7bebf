"""The study file's `horizon`: the years in which to build, and how demand and PV grow."""

from itertools import pairwise
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ess_pipeline.study.fields import Count, Number, Section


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


class Horizon(Section):
    build_years: Years = ()
    """The years in which to build, such as `[2027, 2032, 2037]`. The first is year 0, and the study ends
    `costs.years` later. `[]`: one year stands for all."""
    demand_growth: Rate = 0
    """0.02 is 2 % a year from year 0, on top of `growth.demand`."""
    pv_growth: Rate = 0
    """Likewise, on top of `growth.pv`."""

    @model_validator(mode="after")
    def _growth_needs_years(self) -> "Horizon":
        if (self.demand_growth or self.pv_growth) and not self.build_years:
            raise ValueError("growth needs build_years. To build only at the start, give that one year")
        return self
