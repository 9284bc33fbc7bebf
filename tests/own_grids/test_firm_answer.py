"""What a whole run tells about how firm its size is."""

from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from marks import thorough
from own_files import day, empty, planned, series, study, two_buses, whole_run
from pytest import approx

pytestmark = pytest.mark.slow
RESULTS = Path("results/own")


def page():
    return " ".join((RESULTS / "report.html").read_text(encoding="utf-8").split())


def test_a_foreseen_peak_is_all_needed_and_its_day_is_in_the_files():
    net = two_buses(11)
    net.line["max_i_ka"] = 10 / 20 / 3**0.5
    summary, _ = whole_run(
        study(net, {"town": day(5, h17=11, h18=11, h19=11)}, storage={"round_trip_efficiency": 1}), draws=True
    )
    sizes = [summary[name] for name in ("energy_mwh", "needed_energy_mwh", "energy_low_mwh", "energy_high_mwh")]
    assert sizes == approx([3] * 4, abs=0.01) and summary["reserve_cost_eur"] < 500 and not summary["size_is_rough"]
    stored = pd.read_parquet(RESULTS / "storage.parquet").set_index("step")
    assert stored.stored_mwh[[17, 18, 19, 20]].tolist() == approx([3, 2, 1, 0], abs=0.01) and set(stored.bus) == {1}
    scheduled = pd.read_parquet(RESULTS / "schedule.parquet").query("element == 'storage' and column == 'p_mw'")
    assert scheduled.set_index("step").value[18] == approx(-1, abs=0.01)
    assert "This battery keeps the loading limit of line 0, and 2021-06-01 sets its size." in page()


def test_a_site_without_cells_is_a_reactive_power_unit():
    net = empty()
    pp.create_ext_grid(net, pp.create_bus(net, 110))
    pp.create_load(net, pp.create_bus(net, 20), 5, 6, name="town")
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    summary, _ = whole_run(study(net, limits={"substation_power_factor": 0.8}), draws=True)
    assert "of reactive-power units at 1 site, and no battery" in summary["message"]
    assert pd.read_csv(RESULTS / "sizes.csv").kind.tolist() == ["reactive-power unit"]
    assert "This reactive-power unit keeps the power factor limit" in page()


@pytest.mark.parametrize(
    "storage", [{"max_converter_mva": 3.6}, {"fixed": [{"bus": 1, "energy_mwh": 4, "converter_mva": 3.6}]}]
)
def test_a_power_factor_that_only_charging_can_keep_is_kept(storage):
    """At 2.4 MW the substation is in its dead band of 2.5, and 6 Mvar would take 4.1 MVA. Charging leaves that band,
    and then (6 - 0.75 * 2.4) / 1.25 = 3.36 MVA will do."""
    net = empty()
    pp.create_ext_grid(net, pp.create_bus(net, 110))
    pp.create_load(net, pp.create_bus(net, 20), 2.4, 6, name="town")
    pp.create_transformer_from_parameters(net, 0, 1, 25, 110, 20, 0.001, 0.01, 0, 0)
    storage = storage | {"candidates": [1], "round_trip_efficiency": 1}
    keys = {"limits": {"substation_power_factor": 0.8}, "costs": {"reserve_eur_per_mwh": 0}, "storage": storage}
    found = planned(study(net, {"town": day(0.1, h12=1)}, **keys))
    assert found.verdict().holds and found.total("converter_mva") == approx(3.6, abs=0.01)
    assert found.plan.operation.battery_mva[12, 0].real < -0.5


def noisy(**keys):
    load = 5 + np.random.default_rng(0).normal(0, 0.5, 8 * 24)
    return study(two_buses(), **keys) | {"data": {"load": series("load", {"town": load})}}


@thorough
def test_a_plan_that_earns_on_our_forecast_says_so_until_the_error_is_stated():
    ours, warnings = whole_run(noisy(), draws=True)
    assert "earns mainly on the errors of our own forecast of load" in warnings
    assert ours["size_is_rough"] and "The size is rough" in page()
    assert ours["needed_energy_mwh"] == 0 < ours["energy_low_mwh"] < ours["energy_mwh"] < ours["energy_high_mwh"]
    stated, warnings = whole_run(
        noisy(forecasts={"error_percent": {"load": 2, "pv": 8}}, year={"check": True}), draws=True
    )
    assert "our own forecast" not in warnings and "forecasts.error_percent.pv has no effect" in warnings
    assert 0 < stated["energy_mwh"] < ours["energy_mwh"] / 2
    assert not stated["size_is_rough"] and (RESULTS / "year" / "storage.parquet").is_file()
