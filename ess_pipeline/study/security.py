"""The study file's `security`: the outages that a plan must survive."""

from collections import Counter
from typing import Annotated, Literal

from pydantic import Field, model_validator

from ess_pipeline.study.fields import Elements, NonNegative, Number, Section, Voltage


class OwnOutage(Section):
    name: Annotated[str, Field(min_length=1)]
    """Its name in the results."""
    out: Annotated[Elements, Field(min_length=1)]
    """What fails together. Of parallel circuits or units, one fails."""
    close: Elements = ()
    """The switches that are then closed, and any spare that is put in service."""


class Security(Section):
    outages: Literal["transformers", "all"] | tuple[OwnOutage, ...] = ()
    """`transformers` or `all` branches, one at a time and with the open switches that restore supply; or your list."""
    max_loading_percent: Annotated[Number, Field(gt=2)] | None = None
    """After an outage. null: `limits.max_loading_percent`, else the file's emergency rating, else its normal one."""
    voltage_min_pu: Voltage | None = None
    """After an outage, at every bus. null, here and below: as under `limits`."""
    voltage_max_pu: Voltage | None = None
    """After an outage, at every bus."""
    curtail_pv: bool = True
    """After an outage, generation that follows the weather or a column may be curtailed, at no cost."""
    allowed_lost_mw: NonNegative = 0
    """An outage that cuts off more load than this fails."""

    @model_validator(mode="after")
    def _is_consistent(self) -> "Security":
        names = Counter(each.name for each in self.outages if isinstance(each, OwnOutage))
        if twice := [name for name, count in names.items() if count > 1]:
            raise ValueError(f'two outages are called "{twice[0]}"')
        return self
