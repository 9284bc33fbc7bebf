"""`python -m benchmarks.fuzz_networks [SECONDS]`: a damaged file must be read or refused, quickly and by a cause.

Each format that we parse ourselves gets that long. A file that crashes or hangs its reader is kept.
"""

import argparse
import json
import random
import re
import signal
import tempfile
import time
from collections import Counter
from io import BytesIO
from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks as pn
from scipy.io import savemat

from ess_pipeline.errors import InputError
from ess_pipeline.networks.read import read_network

HANG_SECONDS = 20
WORDS = (
    *("", "nan", "Inf", "-1", "0", "1e400", "9" * 30, "null", "true", "[]", "{}", "[[1]]", "'", '"', "...", "%{"),
    *("(", ")", "[", "]", ";", ":", "end", "2^9^9^9", "1/0", "mpc.bus", "mpc.bus(:, 3)", "é", "\0"),
)
CASE = {
    "baseMVA": [[100]],
    "bus": [[at, 3 if at == 1 else 1, 5, 1, 0, 0, 1, 1, 0, 110 // at, 1, 1.1, 0.9] for at in (1, 2, 3)],
    "gen": [[1, 0, 0, 99, -99, 1, 100, 1, 99, 0]],
    "branch": [[1, at, 0.01, 0.1, 0, 50, 60, 0, 0, 0, 1, -360, 360] for at in (2, 3)],
    "gencost": [[2, 0, 0, 3, 0.1, 20, 0]],
}


def samples() -> dict[str, bytes]:
    rows = (f"mpc.{name} = [{'; '.join(' '.join(map(str, row)) for row in own)}];" for name, own in CASE.items())
    script = "\n".join(["function mpc = case", *rows, "PD = 3;", "mpc.bus(:, [PD, 4]) = mpc.bus(:, [PD, 4]) / 1e3;"])
    savemat(mat := BytesIO(), {"mpc": {name: np.array(own, float) for name, own in CASE.items()}})
    whole = json.loads(pp.to_json(pn.example_simple()))
    whole["_object"] = {name: own for name, own in whole["_object"].items() if '\\"data\\":[]' not in json.dumps(own)}
    whole["_object"].pop("std_types")
    return {".m": script.encode(), ".mat": mat.getvalue(), ".json": json.dumps(whole).encode()}


def damaged(content: bytes, is_text: bool, chance: random.Random) -> bytes:
    for _ in range(chance.randint(1, 3)):
        spans = [each.span() for each in re.finditer(rb"[\w.]+|\S" if is_text else rb"(?s).", content)] or [(0, 0)]
        (start, stop), other = chance.choice(spans), content[slice(*chance.choice(spans))]
        new = chance.choice([chance.choice(WORDS).encode(), other]) if is_text else chance.randbytes(1)
        content = content[:start] + new + content[stop:] * (chance.random() > 0.02)
    return content


def outcome(path: Path) -> str:
    """Empty if all is well."""
    signal.alarm(HANG_SECONDS)
    try:
        read_network(str(path))
    except InputError as error:
        return repr(error.__cause__)[:90] if error.__cause__ else ""
    except KeyboardInterrupt:
        return "hang"
    finally:
        signal.alarm(0)
    return ""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seconds", type=float, nargs="?", default=120)
    seconds, folder = parser.parse_args().seconds, Path(tempfile.mkdtemp())
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    for suffix, content in samples().items():
        found, until, path = Counter[str](), time.monotonic() + seconds, folder / f"grid{suffix}"
        while time.monotonic() < until:
            path.write_bytes(damaged(content, suffix != ".mat", random.Random(found.total())))
            if (fault := outcome(path)) and not found[fault]:
                print(path.rename(path.with_stem(str(found.total()))), fault)
            found[fault] += 1
        print(f"{suffix}: {found.total() - found['']} of {found.total()} files crashed or hung", flush=True)


if __name__ == "__main__":
    main()
