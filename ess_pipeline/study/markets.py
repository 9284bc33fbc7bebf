"""The study file's `markets`: what the batteries sell at `data.energy_prices` and `data.capacity_prices`."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from ess_pipeline.study.fields import NonNegative, Number, Section

Market = Literal["energy", "capacity"]
#: The columns of `data.capacity_prices`.
PRODUCTS = ("symmetric", "up", "down")


class Markets(Section):
    take_part: Annotated[tuple[Market, ...], BeforeValidator(lambda v: [v] if isinstance(v, str) else v)] = (
        "energy",
        "capacity",
    )
    """Of the markets whose prices are given. `[]`: in none, and the energy prices are only those of losses."""
    capacity_hours: Annotated[Number, Field(ge=0, le=24)] = 0.5
    """The MWh of stored energy, and of room, that are held for each MW offered."""
    energy_price_factor: NonNegative = 1
    """Multiplies `data.energy_prices`."""
    capacity_price_factor: NonNegative = 1
    """Multiplies `data.capacity_prices`."""
