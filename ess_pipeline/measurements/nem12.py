"""Australia's NEM12: a record per meter and day, with the energy of each interval, in market time."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ess_pipeline.measurements.recording import Declared, Log, Unreadable, check_size
from ess_pipeline.measurements.rows import Row
from ess_pipeline.measurements.zone_names import fixed

#: Some portals leave the header record out, and some users blank their meter's number.
SIGNATURE = re.compile(rb'\s*"?(100\W{1,4}NEM12|200\W.*\n"?300\W{1,4}\d{8}\W)', re.I)
MARKET_TIME = fixed(10)
DECLARED = Declared(zone=MARKET_TIME, stamps="start")
MINUTES_PER_DAY = 1440


def read_nem12(rows: Iterator[Row], log: Log) -> pd.DataFrame:
    """`time`, then a column such as `NMI1234567 E1 [kWh]` for each channel, at the file's shortest step."""
    days: dict[str, dict[pd.Timestamp, np.ndarray]] = {}
    for line, (record, *cells) in rows:
        try:
            if record == "200":
                channel = days.setdefault(f"{cells[0]} {cells[3]} [{cells[6]}]", {})
                count, rest = divmod(MINUTES_PER_DAY, int(cells[7]))
                if rest or count < 1:
                    raise ValueError
            elif record == "300":
                quality = cells[count + 1]
                values = np.array([cell or "nan" for cell in cells[1 : count + 1]], float)
                if not quality[:1].isalpha():
                    raise ValueError
                values[: count * quality.startswith("N")] = np.nan
                # A later record of the same day is a revision.
                channel[pd.to_datetime(cells[0], format="%Y%m%d")] = values
            elif record == "400" and cells[2].startswith("N"):
                values[int(cells[0]) - 1 : int(cells[1])] = np.nan
        except (ValueError, ArithmeticError, IndexError, NameError):
            raise Unreadable(f"line {line}: this is no NEM12 record {record} that fits the lines before it") from None
    counts = [len(values) for channel in days.values() for values in channel.values()]
    if not counts:
        raise Unreadable("it is NEM12, but has no record 300 with values")
    finest = int(np.lcm.reduce(counts))
    dates = pd.DatetimeIndex(sorted(set().union(*days.values())))
    check_size(len(dates) * finest, len(days))
    starts = (np.arange(finest) * MINUTES_PER_DAY // finest).astype("timedelta64[m]")
    table = {"time": np.add.outer(dates.to_numpy(), starts).ravel().astype("datetime64[s]")}
    for name, channel in days.items():
        pieces = (channel.get(date, np.full(1, np.nan)) for date in dates)
        table[name] = np.concatenate([np.repeat(each * len(each) / finest, finest // len(each)) for each in pieces])
    log.notes.append("its format is NEM12, in which E channels are consumption and B channels export")
    return pd.DataFrame(table)
