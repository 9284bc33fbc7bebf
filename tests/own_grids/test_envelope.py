"""The rules that a battery keeps without foresight, by hand and against an operator who does the worst inside them."""

import numpy as np
import pandapower as pp
import pytest
from marks import some_in_ci, thorough
from own_files import WIDE, day, series, study, two_buses, whole_run
from pytest import approx

from ess_pipeline import read_results

pytestmark = pytest.mark.slow
NO_RESERVE = {"reserve_eur_per_mwh": 0}


def behind_10_mw(*days, storage=None, **keys):
    net = two_buses(1)
    net.line["max_i_ka"] = 10 / 20 / 3**0.5
    own = {"limits": WIDE | {"ratings": "apparent_power"}, "year": {"check": True}, "costs": NO_RESERVE}
    storage = {"round_trip_efficiency": 1, "candidates": [1]} | (storage or {})
    return study(net, {"town": np.concatenate(days)}, values="mw", storage=storage, **own | keys)


def rules():
    return read_results("results/own").table("envelope").set_index("hour")


def overloads(load_mw, table, size_mwh, wishes):
    """By step, in MW. The battery wants those shares of its range, and does what the line's limit calls for."""
    stored, left = table.min_stored_mwh[0], []
    for step, (load, wish) in enumerate(zip(load_mw, wishes, strict=True)):
        now, then = table.loc[step % 24], table.loc[(step + 1) % 24]
        wanted = stored - then.min_stored_mwh - wish * (then.max_stored_mwh - then.min_stored_mwh)
        power = np.clip(np.clip(wanted, -now.max_charge_mw, now.max_discharge_mw), load - 10, load + 10)
        power = np.clip(power, stored - size_mwh, stored)
        stored, left = stored - power, [*left, abs(load - power) - 10]
    return np.array(left)


def test_a_battery_is_ready_for_either_evening_and_no_larger_for_that():
    days = day(9, h17=12, h18=12), day(9), day(9, h19=12, h20=12), day(9)
    summary, _ = whole_run(behind_10_mw(*days, year={"check": True, "without_foresight": True}))
    assert (summary["energy_mwh"], summary["energy_for_rules_mwh"]) == (approx(4, rel=2e-3), 0)
    assert summary["envelope_holds"] and summary["foresight_violating_steps"] == 0 == summary["envelope_cost_eur"]
    table = rules()
    # The line leaves 1 MW for charging, and none in an hour that has an overload on any day.
    assert table.min_stored_mwh[12:22].tolist() == approx([0, 0.08, 1.08, 2.08, 3.08, 4, 4, 4, 2.08, 0], abs=0.06)
    assert table.max_charge_mw[[16, 17, 20]].tolist() == approx([1, 0, 0], abs=0.02)
    assert set(table.month) == {6} and table.max_stored_mwh.tolist() == approx([4] * 24, rel=2e-3)
    for wishes in (np.zeros(96), np.random.default_rng(0).random(96)):
        assert overloads(np.concatenate(days), table, summary["energy_mwh"], wishes).max() < 0.005


@pytest.mark.parametrize(
    ("storage", "size_mwh"),
    some_in_ci([({}, 7), ({"module": {"energy_mwh": 5, "converter_mva": 2.5}}, 10), ({"max_energy_mwh": 5}, 5)], 0),
)
def test_a_plan_grows_where_noon_may_bring_a_peak_or_a_surplus(storage, size_mwh):
    """With foresight 4 MWh do for both days. Without, the 4 MWh and 3 MWh of headroom must be there at once."""
    days = day(5, h12=12, h13=12), day(5), day(5, h12=-11.5, h13=-11.5), day(5)
    tree = behind_10_mw(*days, storage=storage, year={"check": True, "without_foresight": True})
    summary, warnings = whole_run(tree)
    assert summary["holds_in_ac"] and summary["energy_mwh"] == approx(size_mwh, rel=3e-3)
    assert summary["envelope_holds"] == (size_mwh >= 7) == (summary["foresight_violating_steps"] == 0)
    assert ("only with foresight" in warnings) == (size_mwh < 7)
    assert "is needed only because an operator has no foresight" in summary["message"]
    if size_mwh >= 7:
        for wish in (0, 1):
            assert overloads(np.concatenate(days), rules(), summary["energy_mwh"], np.full(96, wish)).max() < 0.005


@thorough
def test_the_rules_cost_the_trades_that_they_forbid():
    """One evening has an overload. On the other days the battery could have sold its 4 MWh in the dear hour before."""
    given = {"fixed": [{"bus": 1, "energy_mwh": 4, "converter_mva": 4}]}
    tree = behind_10_mw(
        day(5, h18=12, h19=12), *[day(5)] * 3, storage=given, costs=NO_RESERVE | {"losses_eur_per_mwh": 0}
    )
    tree["data"]["energy_prices"] = series("prices", {"price": np.tile(day(50, h17=150), 4)})
    summary, _ = whole_run(tree)
    assert summary["envelope_cost_eur"] == approx(4 * 100 * 0.75 * 7300, rel=0.02)


def test_an_earlier_results_rules_are_checked_on_other_days():
    whole_run(behind_10_mw(day(5, h18=12, h19=12), day(5)))
    later = behind_10_mw(day(5), day(5, h8=12, h9=12), year={"check": True, "without_foresight": True})
    table = read_results("results/own").table("envelope")
    table.assign(max_stored_mwh=table.min_stored_mwh).to_csv(
        "results/own/envelope.csv", index=False, sep=";", decimal=","
    )
    summary, warnings = whole_run(
        later | {"name": "later", "storage": {"fixed": "results/own", "round_trip_efficiency": 1}}
    )
    assert summary["holds_in_ac"] and summary["foresight_violating_steps"] == 2 and "in 2 hours" in warnings
    assert summary["given_envelope_loose_hours"] >= 2 and "allows more than these measurements do" in warnings
    assert summary["flexibility_ceiling_eur_per_year"] is None


@thorough
def test_what_an_outage_needs_is_in_the_rules():
    tree = behind_10_mw(day(5, h17=12, h18=12), day(5), security={"outages": "all"})
    net = pp.from_json("grid.json")
    net.line["parallel"] = 2
    pp.to_json(net, "grid.json")
    whole_run(tree)
    assert rules().min_stored_mwh[15:20].tolist() == approx([0.08, 2.08, 4, 2.08, 0], abs=0.02)
