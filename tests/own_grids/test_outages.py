"""Plans that survive an outage, from the study file to the result files."""

import pandapower as pp
import pytest
from own_files import FLAT, day, empty, series, study, whole_run
from pytest import approx

from ess_pipeline import InputError, read_results
from ess_pipeline.check import check_inputs
from ess_pipeline.study.sweep import expand

PEAK = day(0.5, h17=1, h18=1)
IDEAL = {"round_trip_efficiency": 1, "candidates": [1]}


def line(net, one, other, mva, **options):
    return pp.create_line_from_parameters(net, one, other, 1, 1e-3, 1e-2, 0, mva / 20 / 3**0.5, **options)


def twin_cables(load_mw=12):
    """Two circuits of 10 MVA. With one of them out, a peak of 12 MW needs 2 MW for two hours."""
    net = empty()
    pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, 0)
    line(net, 0, 1, 10, parallel=2)
    pp.create_load(net, 1, load_mw, name="town")
    return net


def run(net, load=PEAK, security=None, draws=False, **keys):
    own = {"storage": IDEAL, "security": {"outages": "all"} | (security or {}), "costs": {"reserve_eur_per_mwh": 0}}
    return whole_run(study(net, {"town": load}, **own | keys), draws)[0], read_results("results/own")


@pytest.mark.slow
def test_one_circuit_fails_alone_and_plain_pandapower_replays_its_worst_day():
    summary, result = run(twin_cables(), year={"check": True})
    assert (summary["energy_mwh"], summary["converter_mva"]) == approx((4, 2), rel=0.005)
    assert (summary["outages"], summary["failing_outages"], summary["holds_in_ac"]) == (1, 0, True)
    assert summary["outage_cost_eur"] == approx(4 * 280_000 + 2 * 80_000, rel=0.01)
    assert summary["needed_energy_mwh"] == approx(4, rel=0.005)
    assert summary["message"].startswith("1 of 1 outage holds.")
    assert result.sizes.power_mw[0] == approx(2, rel=0.005)
    row = result.table("outages").iloc[0]
    assert (row["name"], row.binding, row.max_loading_percent) == ("line 0", True, approx(100, abs=0.05))

    stored = result.table("storage").set_index("step")
    assert list(stored.held_back_mwh[14:21]) == approx([0, 0, 2, 4, 2, 0, 0], abs=0.02)
    assert (stored.stored_mwh >= stored.held_back_mwh - 1e-6).all()

    net = pp.from_json("results/own/network.json")
    for point in result.table("outages/setpoints").query("step == 18").to_dict("records"):
        table = net[point["element"]]
        table.at[point["index"], point["column"]] = table[point["column"]].dtype.type(point["value"])
    pp.runpp(net, numba=False)
    assert (net.line.parallel[0], net.res_line.loading_percent[0]) == (1, approx(100, abs=0.05))


@pytest.mark.slow
def test_a_battery_is_not_counted_twice_for_reserve_and_for_security():
    """Demand is 1 MW over its forecast at 16:00 and under it at 20:00. The outage needs 4 MWh to be there at 17:00."""
    actual = day(6, h16=7, h17=12, h18=12, h20=5)

    def planned(security, price):
        tree = study(twin_cables(), {"town": actual}, values="mw", storage=IDEAL, security=security)
        tree["data"]["load_forecast"] = series("forecast", {"town": day(6, h17=12, h18=12)})
        return whole_run(tree | {"costs": {"reserve_eur_per_mwh": price}})[0]

    # A MWh of reserve a day, up and down, costs 730,000 EUR at 50 EUR/MWh, so it pays for a fifth MWh.
    both = planned({"outages": "all"}, 50)
    assert (both["energy_mwh"], both["reserve_cost_eur"]) == (approx(5, rel=0.005), approx(0, abs=3000))
    # At 10 EUR/MWh it does not, and the four that could cover it must be held back.
    held = planned({"outages": "all"}, 10)
    assert held["energy_mwh"] == approx(4, rel=0.005)
    assert (held["reserve_cost_eur"], held["hold_back_cost_eur"]) == approx((146_000, 146_000), rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(("curtail_pv", "energy_mwh"), [(True, 0), (False, 4)])
def test_pv_is_cut_for_free_or_else_room_is_held_back(curtail_pv, energy_mwh):
    net = twin_cables(1)
    pp.create_sgen(net, 1, 13, type="PV", name="sun")
    security = {"outages": "all", "curtail_pv": curtail_pv}
    summary, _ = whole_run(study(net, {"town": FLAT}, {"sun": day(h12=1, h13=1)}, storage=IDEAL, security=security))
    assert (summary["energy_mwh"], summary["failing_outages"]) == (approx(energy_mwh, abs=0.02), 0)
    if not curtail_pv:
        stored = read_results("results/own").table("storage").set_index("step")
        assert list(stored.held_room_mwh[9:16]) == approx([0, 0, 2, 4, 2, 0, 0], abs=0.02)
        assert stored.held_back_mwh.max() == 0


def open_ring():
    """Buses 1 and 2 each have a line of their own, and an open tie between them. Bus 3 is a spur of bus 2."""
    net = empty()
    pp.create_buses(net, 4, 20)
    pp.create_ext_grid(net, 0)
    for one, other, mva in ((0, 1, 10), (0, 2, 10), (1, 2, 10), (2, 3, 10)):
        line(net, one, other, mva)
    pp.create_switch(net, 1, 2, "l", closed=False, name="Tie")
    pp.create_loads(net, [1, 2, 3], [6, 5, 1], name=["west", "east", "farm"], profile="town")
    return net


@pytest.mark.slow
def test_a_tie_restores_supply_one_battery_serves_both_sides_and_a_spur_is_listed():
    summary, result = run(open_ring(), security={"allowed_lost_mw": 1}, storage=IDEAL | {"candidates": "all"})
    table = result.table("outages").set_index("name").fillna("")
    assert table.closed.to_dict() == {"line 0": "switch Tie", "line 1": "switch Tie", "line 3": ""}
    assert (table.unsupplied_mw["line 3"], table.lost["line 3"]) == (approx(1), "load farm")
    assert (summary["status"], summary["failing_outages"]) == ("optimal", 0)
    assert (summary["energy_mwh"], summary["converter_mva"]) == approx((4, 2), rel=0.01)
    assert "1 cuts off no more load than is allowed" in summary["message"]


@pytest.mark.slow
def test_the_emergency_rating_applies_and_the_planners_own_switching_alone():
    listed = [{"name": "west", "out": "line 0", "close": "Tie"}, {"name": "east", "out": ["line 1"]}]
    summary, result = run(open_ring(), security={"outages": listed, "max_loading_percent": 110})
    assert summary["energy_mwh"] == approx(2, rel=0.01)
    assert list(result.table("outages").unsupplied_mw) == approx([0, 6])


@pytest.mark.slow
def test_an_outage_that_no_storage_can_cover_is_named_and_nothing_is_built_for_it():
    summary, result = run(twin_cables(), load=FLAT, draws=True)
    assert (summary["status"], summary["sites"], summary["failing_outages"]) == ("optimal", 0, 1)
    assert summary["message"].startswith("0 of 1 outage holds, and 1 fails: 0 by lost load and 1 by a limit.")
    assert "the shortfall reaches 2 MVA" in summary["message"]
    assert "line 0 is loaded to 120.0 % on 1 day [2021-06-01 (hours 0-23)]" in result.table("outages").reason[0]
    assert "What no storage covers" in result.report.read_text()


@pytest.mark.slow
def test_a_third_circuit_beats_the_battery_and_can_fail_too():
    summary, result = run(twin_cables(), reinforcement={"line_eur_per_km": 500_000})
    assert (summary["projects"], summary["sites"], summary["failing_outages"]) == (1, 0, 0)
    assert summary["outage_cost_eur"] == approx(250_000, rel=0.01)
    assert result.table("outages").max_loading_percent[0] == approx(60, abs=0.1)
    assert list(result.table("alternatives").feasible) == [True, True, True, False]


@pytest.mark.slow
def test_given_batteries_are_checked_against_the_outages_and_hold_back_for_them():
    """The first day's peak needs 4 MWh, and the second's 2."""
    fixed = [{"bus": 1, "energy_mwh": 3.8, "converter_mva": 3}]
    load = [*PEAK, *day(0.5, h18=1)]
    summary, result = run(twin_cables(), load, storage=IDEAL | {"fixed": fixed}, year={"check": True})
    assert (summary["status"], summary["energy_mwh"], summary["failing_outages"]) == ("optimal", 3.8, 1)
    assert result.table("outages").failing_days[0] == 1
    assert result.table("year/storage").groupby("scenario").held_back_mwh.max()[1] == approx(2, abs=0.02)


@pytest.mark.parametrize(
    ("outage", "words"),
    [
        ({"out": "line 9"}, "no line 9"),
        ({"out": []}, "a list with something in it"),
        ({"out": "line 0", "close": "line 1"}, "line 1 is already closed, or in service"),
        ({"out": "Tie"}, "switch Tie is already out of service, or open"),
    ],
)
def test_a_wrong_outage_is_refused_before_any_solve(outage, words):
    with pytest.raises(InputError, match=r"security\.outages\.0") as error:
        check_inputs(expand(study(open_ring(), security={"outages": [{"name": "x"} | outage]})))
    assert words in str(error.value)


def test_check_says_what_each_outage_closes_and_cuts_off():
    listed = [{"name": "west", "out": "line 0", "close": "switch Tie"}, {"name": "east", "out": "line 1"}]
    said = check_inputs(expand(study(open_ring(), security={"outages": listed, "max_loading_percent": 60})))
    assert "west: line 0 out; switch Tie closed." in said
    assert "east: line 1 out; load east, load farm cut off." in said
    assert "security.max_loading_percent is tighter" in said
