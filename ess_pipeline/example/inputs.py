"""The example's grid and measurements. `credits.md` says where they come from."""

import pandapower as pp
import pandas as pd

from ess_pipeline.measurements.prepare import prepare
from ess_pipeline.study.sources import BENCHMARK_DATA, BENCHMARK_SITE

CABLE = "NA2XS2Y 1x185 RM/25 12/20 kV"
#: By bus: the bus that feeds it, the cable's km, and its place on the map.
FEEDERS = {
    "Town": ("Substation", 2.0, (-1, -2)),
    "Factory": ("Town", 1.5, (-1, -3)),
    "Village": ("Substation", 6.0, (1, -2)),
    "Solar farm": ("Village", 4.0, (1, -3)),
}
#: By bus: the built-in profile, and the peak in MW.
LOADS = {"Town": ("mv_urban", 4.0), "Factory": ("G3-A", 2.0), "Village": ("mv_rural", 1.5)}
PV_MW = {"Town": 1.0, "Solar farm": 6.0}


def grid_json() -> str:
    net = pp.create_empty_network("example")
    bus = {
        "Grid": pp.create_bus(net, 110, "Grid", geodata=(0, 0)),
        "Substation": pp.create_bus(net, 20, "Substation", geodata=(0, -1)),
    }
    pp.create_ext_grid(net, bus["Grid"], name="Upstream grid")
    pp.create_transformer(net, bus["Grid"], bus["Substation"], "25 MVA 110/20 kV", name="T1")
    for name, (feeder, length_km, place) in FEEDERS.items():
        bus[name] = pp.create_bus(net, 20, name, geodata=place)
        pp.create_line(net, bus[feeder], bus[name], length_km, CABLE, name=f"{feeder}-{name}")
    for name, (_, p_mw) in LOADS.items():
        pp.create_load(net, bus[name], p_mw, q_mvar=p_mw / 4, name=name)
    for name, p_mw in PV_MW.items():
        pp.create_sgen(net, bus[name], p_mw, type="PV", name=f"PV {name}")
    return pp.to_json(net)


def measurement_files() -> dict[str, str]:
    built_in = prepare(BENCHMARK_DATA, BENCHMARK_SITE)
    load = pd.DataFrame({name: built_in.load[profile] for name, (profile, _) in LOADS.items()})
    weather = pd.DataFrame(built_in.weather, columns=["ghi", "temp_air"])
    return {"load.csv": _csv(load), "weather.csv": _csv(weather)}


def _csv(table: pd.DataFrame) -> str:
    """With the offset on each stamp, so that the hour that clocks repeat is plain."""
    local = table.tz_convert(BENCHMARK_SITE.timezone)
    return local.to_csv(index_label="time", float_format="%g", lineterminator="\n")
