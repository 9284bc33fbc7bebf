"""`python -m benchmarks.questions [PATTERN]`: what a further question adds to a whole run, on 2 cores.

The plain study runs first, and then the one with the question, in the same folder. The second reuses the stages of the
first, so its time from nothing is at most that of both. One with a horizon would reuse little, and starts anew.
"""

import argparse
import re
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

import pandapower as pp
import pandapower.networks as pn

from benchmarks.measure import measured
from benchmarks.networks import oberrhein, windy
from benchmarks.whole import typed
from ess_pipeline import HOME
from ess_pipeline.files import read_json, write_json
from ess_pipeline.study.yaml_file import read_yaml


def configured(name: str, key: str) -> dict:
    return {key: read_yaml(HOME / "config" / f"{name}.yaml")[0][key]}


PRICES = {"reinforcement": {"line_eur_per_km": 140_000, "transformer_eur_per_mva": 25_000}}
ALL_OUTAGES = {"security": {"outages": "all"}}
#: By name: the network, unless it is the benchmark's; the plain study's keys; and the question's.
STUDIES: dict[str, tuple[Callable[[], pp.pandapowerNet] | None, dict, dict]] = {
    "Wires, the benchmark": (None, {}, configured("battery-or-cable", "reinforcement")),
    "Wires, mv_oberrhein with three times its PV": (oberrhein, {"growth": {"pv": 3}}, PRICES),
    "Outages, CIGRE MV": (lambda: windy(pn.create_cigre_network_mv()), {}, ALL_OUTAGES),
    "Outages, case30": (pn.case30, {}, ALL_OUTAGES),
    "Outages, mv_oberrhein": (oberrhein, {}, ALL_OUTAGES),
    "Stages, the benchmark": (None, {}, configured("stages", "growth") | configured("stages", "horizon")),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pattern", nargs="?", default="", help="only the studies whose names have it")
    parser.add_argument("--keep", type=Path, help="a folder to run in, which keeps the results")
    options = parser.parse_args()
    print("| Study | Plain, s | With the question, s | Ratio | Peak, GB | Answer |\n" + "|---" * 6 + "|")
    with tempfile.TemporaryDirectory() as scratch:
        for name in filter(re.compile(options.pattern).search, STUDIES):
            make, plain, question = STUDIES[name]
            (folder := Path(options.keep or scratch, re.sub(r"\W+", "-", name))).mkdir(parents=True)
            if make:
                pp.to_json(make(), str(folder / "grid.json"))
                plain = plain | {"grid": {"network": "grid.json"}}
            runs = []
            for study in (plain | {"name": "plain"}, plain | question | {"name": "asked"}):
                write_json(folder / "study.yaml", study)
                if "horizon" in study:
                    shutil.rmtree(folder / "results" / ".cache")
                runs.append(measured(typed, ["run", "study.yaml", "--cores", "2"], folder, HOME))
            first, both = runs[0].seconds, runs[0].seconds + runs[1].seconds
            if "horizon" in question:
                both = runs[1].seconds
            cells = [name, f"{first:.0f}", f"{both:.0f}", f"{both / first:.1f}", f"{max(r.peak_gb for r in runs):.2f}"]
            print(
                f"| {' | '.join(cells)} | {read_json(folder / 'results/asked/summary.json')['message']} |", flush=True
            )


if __name__ == "__main__":
    main()
