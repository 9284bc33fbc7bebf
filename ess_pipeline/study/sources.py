"""The `site` and `data` sections: where the measurements are, and how to read them."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ess_pipeline.study.fields import Count, Number, Positive, Section, TimeZone

#: In place of a path: the inputs that come with the package.
BUILT_IN = "benchmark"


def _known_encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError("not a text encoding; give a name such as utf-8, cp1252 or gb18030") from None
    return name


#: A column's or a sheet's name. YAML reads one made of digits as a number.
Label = Annotated[str, BeforeValidator(lambda value: str(value) if type(value) is int else value)]
FilePath = Annotated[str, Field(min_length=1)]
Labels = Annotated[tuple[Label, ...], BeforeValidator(lambda value: [value] if isinstance(value, str | int) else value)]


class Site(Section):
    latitude: Annotated[Number, Field(ge=-90, le=90)]
    """Degrees north. South of the equator, the seasons swap."""
    longitude: Annotated[Number, Field(ge=-180, le=180)]
    """Degrees east."""
    timezone: TimeZone
    """Days are local days in this zone."""


class Source(Section):
    path: FilePath | Annotated[tuple[FilePath, ...], Field(min_length=1)]
    """The file, relative to the working directory, or a list of files."""
    values: Literal["shape", "per_unit", "mw", "kw", "w", "mwh", "kwh", "wh"] | None = None
    """Of `load` and `generation`. `shape`: scaled so that the peak is the element's `p_mw`. `per_unit`: times
    `p_mw`, which is the default for a SimBench file. `mw`, `kw`, `w`: as measured. `mwh`, `kwh`, `wh`: as measured, in
    energy per step. null: as measured where an element names the column and its header gives the unit, else `shape`."""
    timezone: TimeZone | None = None
    """The zone of stamps without an offset. null: what the file declares, else the site's."""
    timestamps: Literal["start", "end", "instant"] | None = None
    """What a stamp marks. null: what the format declares, else `start`."""
    columns: dict[Label, Label] = Field(default={})
    """Our name for a column, then the file's: `{ghi: gre000h0}`. Of meters, only these are then read."""
    ignore: Labels = ()
    """Columns to leave out."""
    time_columns: Labels = ()
    """The column with the stamps, or those with the date and the time of day. Empty: found from the cells."""
    day_first: bool | None = None
    """Whether 01/02/2024 is 1 February. null: as the other dates show."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. null: as the numbers show."""
    separator: Literal[",", ";", "\t", "|", " "] | None = None
    """Between the cells of a text file. null: as the rows show."""
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    """Of a text file. null: its byte-order mark, else UTF-8, else cp1252 with a warning."""
    sheet: Label | None = None
    """Of an Excel workbook. null: the only one with a time series."""
    missing: tuple[Number, ...] = ()
    """Numbers that stand for no value, besides those such as -999 that lie far from all others."""
    stuck_hours: Annotated[Count, Field(ge=2)] | None = 24
    """A load or an irradiance that does not change for this long counts as missing. null: never."""
    irradiance_unit: Literal["W/m2", "kW/m2", "Wh/m2", "kWh/m2", "J/m2", "kJ/m2", "MJ/m2", "J/cm2"] | None = None
    """Energies are per step. null: what the header says, else W/m2."""
    temperature_unit: Literal["C", "0.1 C", "F", "K"] | None = None
    """Of `temp_air`. null: what the header says, else C."""
    exchange_rate: Positive | None = None
    """For prices in another currency: EUR per unit of it."""
    price_per: Literal["hour", "step"] | None = None
    """Whether `capacity_prices` are for an hour, or for a whole step of the file, such as a product of four hours.
    null: as the header says, and for an hour where it has no unit."""
    typical_year: bool | None = None
    """Lay this weather over the load's dates, whatever its own year. null: only the formats of typical years."""

    @model_validator(mode="before")
    @classmethod
    def _path_alone(cls, value: Any) -> Any:
        keys = {"path": value} if isinstance(value, str | list | tuple) else value
        # The only JSON that holds time series is SimBench's.
        is_simbench = isinstance(keys, dict) and str(keys.get("path")).lower().endswith(".json")
        return {"values": "per_unit"} | keys if is_simbench else keys

    @property
    def paths(self) -> tuple[str, ...]:
        return (self.path,) if isinstance(self.path, str) else self.path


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
    energy_prices: Source | None = None
    """Time, then `price` in EUR/MWh, which may be negative. The batteries trade at it."""
    capacity_prices: Source | None = None
    """Time, then any of `symmetric`, `up` and `down`, in EUR per MW and hour. The batteries offer capacity at them."""

    @model_validator(mode="after")
    def _forecasts_have_measurements(self) -> "Data":
        for name in ("weather", "generation"):
            if getattr(self, f"{name}_forecast") and not getattr(self, name):
                raise ValueError(f"{name}_forecast needs the measurements too: give data.{name}")
        return self

    @model_validator(mode="after")
    def _values_on_meters(self) -> "Data":
        for name, source in self:
            if source and source.values not in (None, "shape", self.values_of(name)):
                raise ValueError(f"{name}.values: only load and generation have it, and their forecasts follow them")
        return self

    def values_of(self, name: str) -> str | None:
        """What the numbers of an entry are."""
        measured = name.removesuffix("_forecast")
        source = getattr(self, measured) if measured in ("load", "generation") else None
        return source.values if source else None

    @model_validator(mode="after")
    def _keys_on_their_entries(self) -> "Data":
        for name, source in self:
            for key in ("irradiance_unit", "temperature_unit", "typical_year"):
                if source and getattr(source, key) is not None and not name.startswith("weather"):
                    raise ValueError(f"{name}.{key} applies only to weather")
            if source and source.exchange_rate is not None and not name.endswith("_prices"):
                raise ValueError(f"{name}.exchange_rate applies only to prices")
            if source and source.price_per is not None and name != "capacity_prices":
                raise ValueError(f"{name}.price_per applies only to capacity_prices")
        return self


#: Greensboro, North Carolina: the place of the typical year that comes with pvlib.
BENCHMARK_SITE = Site(latitude=36.1, longitude=-79.95, timezone="America/New_York")
BENCHMARK_DATA = Data(load=Source(path=BUILT_IN), weather=Source(path=BUILT_IN))
