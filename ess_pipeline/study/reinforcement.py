"""The study file's `reinforcement`: what may be built besides storage."""

from collections import Counter
from typing import Annotated

from pydantic import Field, model_validator

from ess_pipeline.study.fields import Count, Elements, NonNegative, Positive, Section

Life = Annotated[Count, Field(ge=1, le=200)]


class OwnProject(Section):
    name: Annotated[str, Field(min_length=1)]
    """Its name in the results."""
    parallel: Elements = ()
    """Lines and transformers that each get one more circuit or unit like their own."""
    add: Elements = ()
    """What it puts in service: lines, transformers, shunts or buses that the network's file holds out of service, and
    open switches."""
    remove: Elements = ()
    """What it takes out of service, and switches that it opens."""
    cost_eur: NonNegative
    """The investment."""
    life_years: Life | None = None
    """null: `reinforcement.life_years`."""

    @model_validator(mode="after")
    def _does_something(self) -> "OwnProject":
        if not (self.parallel or self.add or self.remove):
            raise ValueError("a project needs something under parallel, add or remove")
        return self


class Reinforcement(Section):
    line_eur_per_km: NonNegative | dict[Positive, NonNegative] | None = None
    """The price of another circuit beside any line, or one for each level in kV: `{20: 140000, 110: 400000}`. null, or
    a level left out: none is built."""
    transformer_eur_per_mva: NonNegative | None = None
    """The price of another unit beside any transformer. null: none is built."""
    life_years: Life = 40
    """Of what is built."""
    projects: tuple[OwnProject, ...] = ()
    """Your own. Each is built whole or not at all."""

    @model_validator(mode="after")
    def _names_differ(self) -> "Reinforcement":
        if twice := [name for name, count in Counter(each.name for each in self.projects).items() if count > 1]:
            raise ValueError(f'two projects are called "{twice[0]}"')
        return self

    @property
    def has_candidates(self) -> bool:
        return bool(self.projects) or self.line_eur_per_km not in (None, {}) or self.transformer_eur_per_mva is not None
