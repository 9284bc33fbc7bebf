"""What every section of the study file shares."""

from typing import Annotated, Any
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator


def _not_a_truth_value(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("a number is needed here")
    return value


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError("not a time zone; give a name such as Europe/Zurich, UTC or Etc/GMT-1 (UTC+1)") from None
    return name


Number = Annotated[float, BeforeValidator(_not_a_truth_value)]
Count = Annotated[int, BeforeValidator(_not_a_truth_value)]
NonNegative = Annotated[Number, Field(ge=0)]
Positive = Annotated[Number, Field(gt=0)]
Share = Annotated[Number, Field(gt=0, le=1)]
Voltage = Annotated[Number, Field(ge=0.5, le=1.5)]
TimeZone = Annotated[str, AfterValidator(_known_zone)]
#: A bus's index, its name, or "grid/name".
BusReference = Annotated[int | str, BeforeValidator(_not_a_truth_value)]
#: A table and an index, such as "line 3", a name, or "grid/name".
ElementReference = Annotated[str, Field(min_length=1)]
#: One element may stand for a list of it.
Elements = Annotated[tuple[ElementReference, ...], BeforeValidator(lambda v: [v] if isinstance(v, str) else v)]


class Section(BaseModel):
    """Frozen, finite, and with no unknown keys. Each field's docstring is its line in the reference."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    @model_validator(mode="before")
    @classmethod
    def _empty_means_defaults(cls, value: Any) -> Any:
        return {} if value is None else value
