"""Cases small enough to work by hand: a stiff grid, one nearly ideal line, and a load and PV behind it."""

from copy import deepcopy
from unittest.mock import patch

import numpy as np
import pandapower as pp
import pandas as pd

from benchmarks.cases import totals
from ess_pipeline.grid.build import prepare_network
from ess_pipeline.grid.filed import Filed
from ess_pipeline.grid.profiles import Profiles
from ess_pipeline.networks.schema import template
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.plan import make_plan
from ess_pipeline.planning.schedule import make_schedule
from ess_pipeline.planning.timeline import timeline_of
from ess_pipeline.scenarios.weights import Scenarios
from ess_pipeline.study import Study

#: How often one day counts in 20 years.
DAYS = 365 * 20
IDEAL = {"round_trip_efficiency": 1.0, "candidates": [1]}


def empty():
    return deepcopy(template())


def feeder(rating_mva=100.0, buses=2, ohm=1e-3, parallel=1):
    """A chain with 1 MW of load and 1 MWp of PV at its end, so that profiles are in MW."""
    net = empty()
    pp.create_buses(net, buses, 20)
    pp.create_ext_grid(net, 0)
    for bus in range(1, buses):
        pp.create_line_from_parameters(net, bus - 1, bus, 1, ohm, ohm, 0, rating_mva / 20 / 3**0.5, parallel=parallel)
    pp.create_load(net, buses - 1, 1.0)
    pp.create_sgen(net, buses - 1, 1.0, type="PV")
    return net


def hours(days=1, base=0.0, **at):
    """`hours(h12=3)` is 3 in hour 12 of each day, and `base` otherwise."""
    day = np.full(24, float(base))
    for name, value in at.items():
        day[int(name[1:])] = value
    return np.tile(day, days)


def make_case(net, load, sun=None, load_forecast=None, pv_forecast=None, prices=None, **study):
    """A forecast that is not given is perfect. Every day is a scenario, of equal weight."""
    study = Study(**study)
    network = prepare_network(net, study, [])
    pv = np.zeros(len(load)) if sun is None else sun
    time = pd.date_range("2024-03-01", periods=len(load), freq="h", tz="UTC")
    table = pd.DataFrame(
        {"time": time, "date": time.strftime("%Y-%m-%d"), "step": time.hour, "hour": 1.0 * time.hour, **(prices or {})}
    )
    forecast = [load if load_forecast is None else load_forecast, pv if pv_forecast is None else pv_forecast]
    shape_of = (network.devices.kind == "pv").to_numpy(int)
    scales = network.devices[["p_mw", "q_mvar", "peak_mw", "growth"]].assign(reactive_shape=shape_of)
    profiles = Profiles(table, 1.0, np.column_stack([load, pv]), np.column_stack(forecast), shape_of, scales, [])
    return Case(study, network, profiles, make_schedule(study, network, profiles))


def scenarios_of(case, dates=None):
    dates = dates or case.profiles.dates
    days = pd.DataFrame({"date": dates, "season": "spring", "role": "typical", "members": 1})
    year = pd.DataFrame({"season": "spring", "reserve_mwh": 1.0}, case.profiles.dates)
    return Scenarios(days.assign(days_per_year=365 / len(days)), year, [])


def posed(case):
    """The problem of all its days, each with its own cycle; and their schedule."""
    problem = case.problem(scenarios_of(case).days)
    return problem, case.as_scheduled(problem)


def planned(case):
    """The plan, and its totals."""
    plan = make_plan(case, scenarios_of(case))
    return plan, plan.last.operated and totals(case, plan)


def swinging(size_mw=1.0, net=None, **study):
    """Demand is `size_mw` under its forecast at 6:00 and over it at 18:00."""
    load = hours(base=5, h6=5 - size_mw, h18=5 + size_mw)
    return make_case(net or feeder(), load, load_forecast=hours(base=5), **{"storage": IDEAL} | study)


def overloaded(net=None, **study):
    """PV exports 2 MW over the line's 10 MVA for two hours, as forecast."""
    return make_case(net or feeder(10), hours(base=1), hours(h12=13, h13=13), **{"storage": IDEAL} | study)


def timeline_on(net, case, dates=None):
    """With `net` in the place of the study's file."""
    with patch("ess_pipeline.grid.filed.read_filed", lambda study: Filed(study, net)):
        return timeline_of(case, scenarios_of(case, dates))
