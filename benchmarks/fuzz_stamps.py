"""`python -m benchmarks.fuzz_stamps [SECONDS [SEED]]`: read files with damaged stamps, and list crashes and hangs."""

import random
import signal
import sys
import tempfile
import time
import traceback
import warnings
from contextlib import suppress
from pathlib import Path

import pandas as pd

from ess_pipeline.errors import InputError
from ess_pipeline.measurements.read import read_file
from ess_pipeline.study.sources import Site, Source

HANG_SECONDS = 5
ZONES = ("Europe/Zurich", "America/Santiago", "Australia/Lord_Howe", "Asia/Kolkata")
STARTS = ("2021-03-27 12:00", "2021-10-30 12:00", "2021-06-14", "2021-09-04 12:00", "1900-01-01", "2179-12-30")
#: The header of the time columns, and their cells.
FORMS = (
    *(("time", form) for form in ("%F %R", "%FT%T%z", "%d.%m.%y %R %Z", "%a %d %b %Y %I:%M %p", "%b %d, %Y %Hh%M")),
    *(("time", form) for form in ("%Y%m%d%H%M", "%Y%m%d-%H", "%s", "%s000", "44%j.%H", "%m/%d/%Y %R - %m/%d/%Y %H:59")),
    *(("date;time", form) for form in ("%F;%R", "%F;%R-%H:59", "%d.%m.%Y;%H - %H", "%Y%m%d;%H%M")),
    ("date;hour", "%F;%H"),
    ("date;hour;minute", "%F;%H;%M"),
    ("year;month;day;hour", "%Y;%m;%d;%H"),
    ("yr;doy;hr", "%Y;%j;%H"),
    ("time;tz", "%F %R;%Z"),
    ("time;offset", "%F %R;%z"),
    ("time;local", "%F %R;%F %R"),
    ("date;product", "%F;POS_0%H"),
)
PIECES = (
    *"0123456789:-+./,_ TZAhİıſ٣²–*#()",
    *("", "24", "60", "99", "0000", "9999", "1e9", "1e400", "inf", "nan", "pm", "mär", "ſep", "aprıl", "CET", "UTC+99"),
    *("1900", "2179", "2199", "9" * 30, " " * 3000, "0:" * 3000),
)


def damaged_file(draw: random.Random) -> str:
    """One change is made to one stamp, to some or to all."""
    header, form = draw.choice(FORMS)
    step, rows = draw.choice(("15min", "h", "h", "4h")), draw.choice((2, 5, 30, 60))
    moments = pd.date_range(draw.choice(STARTS), periods=rows, freq=step, tz="UTC").tz_convert(draw.choice(ZONES))
    stamps = [moment.strftime(form) for moment in moments]
    for _ in range(draw.randint(1, 2)):
        at, length, piece = draw.randint(0, len(stamps[0])), draw.choice((0, 1, 2, 4, 30)), draw.choice(PIECES)
        for row in draw.sample(range(rows), draw.choice((1, 1, rows // 2, rows))):
            stamps[row] = stamps[row][:at] + piece + stamps[row][at + length :]
    return f"{header};load\n" + "".join(f"{stamp};{draw.uniform(1, 9):.2f}\n" for stamp in stamps)


def hang(*_: object) -> None:
    raise RuntimeError(f"no answer in {HANG_SECONDS} s")


def main(seconds: int = 120, seed: int = 0) -> int:
    draw, end, count = random.Random(seed), time.monotonic() + seconds, 0
    folder, places = Path(tempfile.mkdtemp(prefix="fuzz_stamps_")), set()
    signal.signal(signal.SIGALRM, hang)
    warnings.simplefilter("error")
    while time.monotonic() < end:
        count, path, zone = count + 1, folder / f"{len(places)}.csv", draw.choice(ZONES)
        path.write_text(damaged_file(draw), encoding="utf-8")
        signal.alarm(HANG_SECONDS)
        try:
            with suppress(InputError):
                read_file(Source(path=str(path)), "load", Site(latitude=0, longitude=0, timezone=zone))
        except Exception as error:
            frame = [each for each in traceback.extract_tb(error.__traceback__) if "ess_pipeline" in each.filename][-1]
            if (place := f"{Path(frame.filename).name}:{frame.lineno} {type(error).__name__}") not in places:
                places.add(place)
                print(f"{path} in {zone}: {place}: {str(error)[:100]}")
        signal.alarm(0)
    print(f"{count:,} files, {len(places)} kinds of crash or hang")
    return bool(places)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
