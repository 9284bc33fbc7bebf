"""The `site` and `data` sections: where the measurements are, and how to read them."""

from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from ess_pipeline.study.fields import Number, Section, TimeZone

#: In place of a path: the inputs that come with the package.
BUILT_IN = "benchmark"


class Site(Section):
    latitude: Annotated[Number, Field(ge=-90, le=90)]
    """Degrees north. South of the equator, the seasons swap."""
    longitude: Annotated[Number, Field(ge=-180, le=180)]
    """Degrees east."""
    timezone: TimeZone
    """Days are local days in this zone."""


class Source(Section):
    path: Annotated[str, Field(min_length=1)]
    """The file, relative to the working directory."""
    timezone: TimeZone | None = None
    """The zone of stamps without an offset. null: what the file declares, else the site's."""
    timestamps: Literal["start", "end", "instant"] | None = None
    """What a stamp marks. null: what the format declares, else `start`."""
    columns: dict[str, str] = {}
    """Our name for a column, then the file's: `{ghi: gre000h0}`."""

    @model_validator(mode="before")
    @classmethod
    def _path_alone(cls, value: Any) -> Any:
        return {"path": value} if isinstance(value, str) else value


class Data(Section):
    load: Source
    """Time, then one column per measured feeder, in any unit."""
    load_forecast: Source | None = None
    """The same columns, as forecast the day before. null: k-nearest neighbours."""
    weather: Source | None = None
    """Time, `ghi` and optionally `temp_air`, `dni`, `dhi`, `wind_speed`. Needed for PV that follows no column."""
    weather_forecast: Source | None = None
    """The day-ahead run. null: forecast from past days' clear-sky index."""
    generation: Source | None = None
    """Measured output of PV, wind, other generation and existing storage, a column each."""
    generation_forecast: Source | None = None
    """The same columns, as forecast the day before. null: k-nearest neighbours."""
    reserve_prices: Source | None = None
    """Time, then `up` and `down` (or one `price`) in EUR/MWh, in place of the reserve prices under `costs`."""

    @model_validator(mode="after")
    def _forecasts_have_measurements(self) -> "Data":
        for name in ("weather", "generation"):
            if getattr(self, f"{name}_forecast") and not getattr(self, name):
                raise ValueError(f"{name}_forecast needs the measurements too: give data.{name}")
        return self


#: Greensboro, North Carolina: the place of the typical year that comes with pvlib.
BENCHMARK_SITE = Site(latitude=36.1, longitude=-79.95, timezone="America/New_York")
BENCHMARK_DATA = Data(load=Source(path=BUILT_IN), weather=Source(path=BUILT_IN))
