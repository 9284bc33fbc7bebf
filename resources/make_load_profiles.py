"""Write `load_profiles.csv` from SimBench. Needs `pip install simbench==1.6.3`, which nothing else here does."""

from importlib.metadata import distribution
from pathlib import Path

import pandas as pd

SOURCE = "simbench/networks/1-complete_data-mixed-all-0-sw/LoadProfile.csv"

#: In the order of the benchmark's loads: A and B, then MV nodes 1, 3, 4, 5, 6, 8, 10, 11, 12 and 14.
PROFILES = (
    *("HS19", "HS26"),
    *("mv_semiurb", "G3-A", "mv_rural", "mv_add1", "mv_add2", "mv_comm", "G3-M", "G3-H", "mv_urban", "G0-M"),
)


def main() -> None:
    table = pd.read_csv(Path(str(distribution("simbench").locate_file(SOURCE))), sep=";", index_col="time")
    table = table[[f"{name}_pload" for name in PROFILES]].set_axis(PROFILES, axis="columns")
    table.index = pd.to_datetime(table.index, format="%d.%m.%Y %H:%M")
    # Germany's clock changes are smoothed away, so that every day has 24 hours and fits any time zone.
    hourly = table.resample("h").mean().interpolate()
    (hourly / hourly.max()).to_csv(
        Path(__file__).with_name("load_profiles.csv"), float_format="%.3f", date_format="%Y-%m-%d %H:%M"
    )


if __name__ == "__main__":
    main()
