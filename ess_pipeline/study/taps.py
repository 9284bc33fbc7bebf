"""The study file's `taps`: how the tap changers are controlled."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from ess_pipeline.study.fields import Section, Voltage

FREE: Literal["free"] = "free"


def _names_as_text(value: Any) -> Any:
    return {str(name): own for name, own in value.items()} if isinstance(value, dict) else value


SetPoint = Voltage | Literal["free"]


class Taps(Section):
    setpoint_pu: Annotated[SetPoint | dict[str, SetPoint] | None, BeforeValidator(_names_as_text)] = None
    """The voltage that the tap changers hold at their LV busbars: a number, or one for each substation by its name.
    `free`: chosen in each step, as by a central controller. null: the network's own, else `free`."""
