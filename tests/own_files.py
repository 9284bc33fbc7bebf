"""Small studies from files, as a user would give them. All are written to the working directory."""

from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from two_buses import empty

from benchmarks.cases import replay
from benchmarks.in_process import run_here
from ess_pipeline import HOME
from ess_pipeline.files import read_json
from ess_pipeline.forecast.demand import forecast_demand
from ess_pipeline.forecast.pv import model_pv
from ess_pipeline.forecast.tables import combine
from ess_pipeline.grid.build import build_network
from ess_pipeline.grid.profiles import match_profiles
from ess_pipeline.measurements.prepare import prepare
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.plan import make_plan
from ess_pipeline.planning.schedule import make_schedule
from ess_pipeline.planning.verified import Plan
from ess_pipeline.scenarios.weights import Scenarios
from ess_pipeline.study import Study

SHARED = HOME.parent / "shared" / "data"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="../shared/data is absent")
WIDE = {"voltage_min_pu": 0.9, "voltage_max_pu": 1.1}
FLAT = np.ones(24)


def day(base=0.0, **at):
    """`day(h12=3)` is 3 in hour 12, and `base` otherwise."""
    return np.array([at.get(f"h{hour}", base) for hour in range(24)], float)


def two_buses(load_mw=5.0, **load):
    """A stiff grid, a nearly ideal line, and a load behind it."""
    net = empty()
    pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1, 1e-3, 1e-3, 0, 10)
    pp.create_load(net, 1, load_mw, **{"name": "town"} | load)
    return net


def bus(number, kind, p_mw=0, q_mvar=0, kv=220, low=0.9, high=1.1):
    return [number, kind, p_mw, q_mvar, 0, 0, 1, 1, 0, kv, 1, high, low]


def unit(at, most_mw=300, p_mw=0, base=100):
    return [at, p_mw, 0, 150, -150, 1, base, 1, most_mw, 0]


def branch(one, other, rating=0, r=1e-4, x=0.01, ratio=0, angle=360):
    return [one, other, r, x, 0, rating, 0, 0, ratio, 0, 1, -angle, angle]


def prices(*eur_per_mwh):
    return [[2, 0, 0, 2, price, 0] for price in eur_per_mwh]


def matpower(**matrices):
    rows = (f"mpc.{name} = [{'; '.join(' '.join(map(str, row)) for row in rows)}];" for name, rows in matrices.items())
    return "\n".join(["function mpc = case", "mpc.baseMVA = 100;", *rows])


def series(name, columns, step="h", **keys):
    """An entry of `data`, from 1 June 2021."""
    table = pd.DataFrame(columns)
    table.set_axis(pd.date_range("2021-06-01", periods=len(table), freq=step, name="time")).to_csv(f"{name}.csv")
    return {"path": f"{name}.csv", "stuck_hours": None} | keys


def study(network, load=None, generation=None, values="shape", **keys):
    """The keys of a study of one day with a perfect forecast. `network` is a net, MATPOWER's text, or a path."""
    if isinstance(network, str):
        Path("grid.m").write_text(network)
    elif not isinstance(network, Path):
        pp.to_json(network, "grid.json")
    path = str(network) if isinstance(network, Path) else "grid.m" if isinstance(network, str) else "grid.json"
    data = {}
    for name, columns in (("load", load or {"town": FLAT}), ("generation", generation)):
        if columns:
            data[f"{name}_forecast"] = series(name, columns)
            data[name] = data[f"{name}_forecast"] | {"values": values}
    return {
        "name": "own",
        "site": {"latitude": 47, "longitude": 8, "timezone": "UTC"},
        "grid": {"network": path},
        "data": data,
        "year": {"check": False},
        "scenarios": {"per_season": 1},
    } | keys


def matched(keys):
    """The network's tables, its model and its profiles."""
    given = Study(**keys)
    net, network = build_network(given)
    measured, zone = prepare(given.data, given.site, step_minutes=given.time.step_minutes), given.site.timezone
    forecasts = combine(measured, [forecast_demand(measured, zone), model_pv(measured, given.site, given.pv)], zone)
    return net, network, match_profiles(network, forecasts)


def device_mva(keys):
    """By hour and label."""
    _, network, profiles = matched(keys)
    return pd.DataFrame(profiles.device_mva(), columns=network.devices.label)


@dataclass
class Planned:
    net: pp.pandapowerNet
    case: Case
    plan: Plan

    def verdict(self):
        assert self.plan.status == "optimal", self.plan.reason
        return replay(self.net, self.case, self.plan)

    def output_mva(self, name):
        return self.plan.operation.plant_mva[:, list(self.case.network.plants.name).index(name)]

    def total(self, size):
        return self.plan.operation.sites[size].sum()


def planned(keys):
    """On the last day."""
    net, network, profiles = matched(keys)
    given, dates = Study(**keys), profiles.dates[-1:]
    case = Case(given, network, profiles.on(dates), make_schedule(given, network, profiles.on(dates)))
    days = pd.DataFrame({"date": dates, "season": "summer", "role": "typical", "members": 1, "days_per_year": 365.0})
    return Planned(net, case, make_plan(case, Scenarios(days, pd.DataFrame({"season": "summer"}, dates), [])))


def without_report(keys):
    """The summary."""
    with patch("ess_pipeline.report.study.study_report", return_value=""):
        return run_here(keys)


def whole_run(keys, draws=False):
    """The summary, and the warnings as one text. Only if it `draws` is there a report."""
    summary = run_here(keys) if draws else without_report(keys)
    return summary, "\n".join(read_json(Path("results", keys["name"], "details.json"))["warnings"])
