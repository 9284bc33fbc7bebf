"""CGMES, UCTE and PSS/E RAW."""

import re
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandapower as pp
import pytest
from marks import thorough
from own_files import SHARED, WIDE, matched, needs_shared, planned, study, whole_run

from ess_pipeline.errors import InputError
from ess_pipeline.grid.solved_state import read_compared
from ess_pipeline.networks.buses import find_bus
from ess_pipeline.networks.exchange import cgmes
from ess_pipeline.networks.read import read_network

pytestmark = pytest.mark.slow

FILES = SHARED / "cases" / "files"
MODEL, BOUNDARY = (SHARED / "formats" / f"cgmes_Small_{name}_v3.0.0.zip" for name in ("BaseCase_Complete", "Boundary"))


def node(code, kind, kv, load, generation, limits=""):
    numbers = "".join(f"{number:7.1f} " for number in (*load, *generation))
    return f"{code} {'':12} 0 {kind} {kv:6.2f} {numbers}{limits}"


UCTE = "\n".join(
    [
        "##C 2007.05.01",
        "##N",
        "##ZFR",
        node("FAAAA111", 3, 400, (0, 0), (-100, 0), "    0.0  -900.0  9999.0 -9999.0"),
        node("FBBBB111", 0, 0, (200, 40), (-50, -5), "  -10.0   -80.0    20.0   -20.0"),
        node("FBBBB121", 0, 0, (100, 10), (0, 0)),
        "",
        "##L",
        "FAAAA111 FBBBB111 1 0 1.0000 10.000 100.0000   1000",
        "FAAAA111 FBBBB111 2 1 5.0000 50.000 200.0000   1000",
        "##T",
        "FBBBB121 FBBBB111 1 0 220.0 380.0 500.0 0.1000 10.000 -1.00000 0.1000   1300",
    ]
)


def archive(name, members):
    with zipfile.ZipFile(name, "w", zipfile.ZIP_DEFLATED) as opened:
        for member, content in members.items():
            opened.writestr(member, content)
    return name


def test_a_ucte_file_is_planned_on():
    Path("grid.uct").write_text(UCTE)
    found = planned(study(Path("grid.uct"), limits=WIDE))
    plants = found.case.network.plants
    assert plants[["min_p_mw", "max_p_mw"]].to_numpy().tolist() == [[0, 900], [10, 80]]
    assert plants.max_q_mvar.fillna(-1).tolist() == [-1, 20]
    assert found.plan.operation.plant_mva.real.sum(axis=1) == pytest.approx(300, abs=1.5)
    assert found.verdict().holds


def solved(path, boundary=None):
    net = read_network(str(path), boundary and str(boundary))[0]
    pp.runpp(net, numba=False)
    return net


def test_an_equivalent_ucte_line_keeps_its_charging():
    Path("grid.uct").write_text(UCTE)
    net = solved("grid.uct")
    line = net.res_line.loc[1]
    # 200 microsiemens at about 400 kV, less what its 50 ohms take.
    assert line.ql_mvar - 3 * 50 * line.i_ka**2 == pytest.approx(-32, abs=1)
    assert list(net.bus.name) == ["FAAAA111", "FBBBB111", "FBBBB121"] and list(net.load.name) == list(net.bus.name[1:])


def test_a_symmetrical_phase_shifter_turns_the_voltage_and_keeps_its_size():
    Path("grid.uct").write_text(f"{UCTE}\n##R\nFBBBB121 FBBBB111 1 {'':19}1.250 90.00 16  10 {'':6}SYMM")
    unit = solved("grid.uct").trafo.loc[0]
    assert (unit.vn_hv_kv / unit.vn_lv_kv, abs(unit.shift_degree)) == pytest.approx((380 / 220, 7.15), abs=0.005)


def test_a_ucte_tap_changer_arrives_with_its_range_and_its_set_point():
    Path("grid.uct").write_text(f"{UCTE}\n##R\nFBBBB121 FBBBB111 1 1.250 16   3 399.0")
    unit = solved("grid.uct").trafo.loc[0]
    assert list(unit[["tap_side", "tap_min", "tap_pos", "tap_max"]]) == ["hv", -16, 3, 16]
    assert list(unit[["vn_hv_kv", "tap_step_percent", "autoTapSetp"]]) == pytest.approx([380, 1.25, 399 / 380])


def test_a_ucte_record_that_is_given_twice_is_refused():
    Path("grid.uct").write_text(UCTE.replace("FBBBB111 2 1", "FBBBB111 1 1"))
    with pytest.raises(InputError, match="FAAAA111 FBBBB111 1 is given twice"):
        read_network("grid.uct")


RAW = """0, 100.0, 33, 0, 1, 50.0
made up
small case
1,'North',110,3,1,1,1,1.0,0.0,1.08,0.92
2,'Town',20,1,1,1,1,1.0,0.0
3,'Works',11,1,1,1,1,1.0,0.0
4,'Hill',20,1,1,1,1,1.0,0.0
0 / buses
2,'1',1,1,1,20,4.0
3,'1',1,1,1,4,0.8
4,'1',1,1,1,3,0.6
0
0
1,'1',27,0,200,-200,1.0,0,300,0,0.2,0,0,1,1,100,300,0,1,1.0
0
2,4,'1',0.02,0.05,0.01,30,36,40,0,0.01,0,0.02,1
0
2,1,0,'1',2,2,1,0.001,-0.002,2,'T2',1
0.002,0.12,20
20.5,20,0,20,24,26,1,2,22,18,1.03,1.01,17,0
112,110
1,2,3,'1',1,2,1,0,0,2,'T3',1
0.001,0.12,40,0.001,0.06,30,0.001,0.05,10,1.0,0
0.98,0,0,40,48,0,-1,0,1.1,0.9,1.02,1.0,21,0
1.0,0,0,30,33,0,0,0,1.1,0.9,1.1,0.9,33,0
1.0,0,30,10,12,0,0,0,1.1,0.9,1.1,0.9,33,0
0
0
{dc}0
0
{correction}0
0
0
0
0
0
{facts}0
4,1,0,1,1.05,0.95,0,100,'',2.0,2,1.0
0
0
0
Q
"""


def raw(dc="", correction="", facts="", **swaps):
    """Its sections end without their names, as the format allows."""
    text = RAW.format(dc=dc, correction=correction, facts=facts)
    for before, after in swaps.values():
        assert before in text
        text = text.replace(before, after)
    Path("grid.raw").write_text(text)
    return Path("grid.raw")


@pytest.mark.parametrize("status", "1234")
def test_a_raw_file_has_the_power_flow_of_another_tool(status):
    import pypowsybl

    path = raw(
        status=("'T3',1", f"'T3',{status}"),
        idle=("3,'1',1,1,1,4,0.8\n", "" if status == "3" else "3,'1',1,1,1,4,0.8\n"),
    )
    theirs, ours = pypowsybl.network.load(path.resolve()), solved(path)
    pypowsybl.loadflow.run_ac(theirs, pypowsybl.loadflow.Parameters(pypowsybl.loadflow.VoltageInitMode.DC_VALUES))
    buses = theirs.get_bus_breaker_view_buses().set_index("name").loc[ours.bus.name]
    buses.loc[["Works"] * (status == "3"), ["v_mag", "v_angle"]] = np.nan
    assert (ours.res_bus.vm_pu * ours.bus.vn_kv).to_numpy() == pytest.approx(buses.v_mag, rel=1e-5, nan_ok=True)
    assert ours.res_bus.va_degree.to_numpy() == pytest.approx(
        buses.v_angle - buses.v_angle.iloc[0], abs=0.01, nan_ok=True
    )


def test_a_raw_line_between_two_base_voltages_keeps_its_charging_at_each_end():
    plain, other = solved(raw()), solved(raw(kv=("'Hill',20", "'Hill',21"), metered=("2,4,'1'", "2,-4,'1'")))
    assert other.res_bus.vm_pu.to_numpy() == pytest.approx(plain.res_bus.vm_pu, abs=1e-7)


def test_a_raw_line_without_impedance_keeps_its_rating():
    net = solved(raw(tie=("0.02,0.05,0.01,30", "0,0,0.01,30")))
    assert net.line.max_i_ka[0] == pytest.approx(30 / 20 / 3**0.5) and net.res_line.loading_percent[0] > 10


def test_a_three_winding_unit_has_its_impedance_correction():
    plain, net = solved(raw()), solved(raw(correction="1,0.5,2.0,1.5,2.0\n", table=("21,0", "21,1")))
    more = [net.trafo3w[name][0] - plain.trafo3w[name][0] for name in ("vk_hv_percent", "vk_mv_percent")]
    # The first leg is half of 0.3 + 0.5 - 0.2 pu of 100 MVA, and the pair's base is 30 MVA.
    assert more == pytest.approx([9, 0], abs=0.01)


RAW_35 = (
    """0, 100, 35, 0, 0, 50
made up
small case
0
1,'North',20,3,1,1,1,1,0
2,'Town',20,1,1,1,1,1,0
0
2,'1',1,1,1,30,10,0,0,0,0,1,1,0,12,1,1
0
0
1,'1',0,0,99,-99,1,0,0,100,0,1,0,0,1,1,100,99,0
0
1,2,'1',0.01,0.05,0,'',50
"""
    + 16 * "0\n"
    + """1,'SUB',0,0,0.1
1,'N1',2,1,1,0
2,'N2',2,1,1,0
0 / END OF SUBSTATION NODE DATA, BEGIN SUBSTATION SWITCHING DEVICE DATA
1,2,'1','CB',2,{},1,0.0001,0,0,0
0 / END OF SUBSTATION SWITCHING DEVICE DATA, BEGIN SUBSTATION TERMINAL DATA
2,2,'L','1'
2,1,'B',1,'1'
0 / END OF SUBSTATION TERMINAL DATA
0 / END OF SUBSTATION DATA
Q
"""
)


def test_a_loads_generation_is_an_sgen_and_a_bus_that_a_breaker_splits_is_refused():
    Path("grid.raw").write_text(RAW_35.format(1))
    net = solved("grid.raw")
    assert (list(net.load.p_mw), list(net.sgen.p_mw), list(net.sgen.name)) == ([30], [12], ["DG 2"])
    Path("grid.raw").write_text(RAW_35.format(0))
    with pytest.raises(InputError, match="SUBSTATION data split bus 2"):
        read_network("grid.raw")


def test_a_raw_files_taps_ratings_and_names_arrive():
    net, network, _ = matched(study(raw(), storage={"candidates": ["2", "Hill"]}))
    assert list(net.bus.name) == ["North", "Town", "Works", "Hill"] and list(net.trafo3w.name) == ["T3"]
    assert [find_bus(network.buses, each, "") for each in ("2", "Hill", 2)] == [1, 3, 2]
    branches = network.branches
    assert list(branches.by_current) == [True, False, False, False, False]
    assert list(branches[["from_mva", "to_mva"]].max(axis=1)) == pytest.approx([30, 20, 40, 30, 10])
    assert list(branches.emergency_loading_percent) == pytest.approx([120, 120, 110, 110, 110])
    unit = net.trafo.loc[0]
    assert list(unit[["tap_side", "tap_min", "tap_max"]]) == ["lv", 1, 17] and unit.autoTapSetp == pytest.approx(1.02)
    turns = unit.vn_lv_kv / unit.vn_hv_kv * (1 + (np.array([1, 17]) - unit.tap_neutral) * unit.tap_step_percent / 100)
    assert turns == pytest.approx([18 / 112, 22 / 112])


def test_a_raw_files_wind_voltage_dependence_dc_line_and_impedance_correction_arrive():
    plain = solved(raw())
    converter = ",1,20,10,0,0,20,1,1,1.5,0.51,0.00625,0,0,0,'1',0\n"
    net = solved(
        raw(
            dc=f"'DC1',1,0,5,100,0,0,0,'I',0,20,1\n2{converter}4{converter}",
            correction="1,0.5,2.0,1.5,2.0\n",
            table=("17,0", "17,1"),
            parts=("20,4.0", "20,4.0,2,1,3,-1"),
            wind=("300,0,1,1.0\n", "300,0,1,1.0\n4,'W',2,0,2,-2,1,0,10,0,0.2,0,0,1,1,100,8,0,1,1,0,1,0,1,0,1,2,0.95\n"),
        )
    )
    assert list(net.sgen.loc[0, ["name", "type", "p_mw"]]) == ["G2", "wind", 8]
    assert list(net.load.loc[0, ["p_mw", "q_mvar", "const_i_p_percent", "const_z_p_percent"]]) == [25, 6, 8, 12]
    assert net.ward.ps_mw.tolist() == [5, -5] and net.ward.qs_mvar[0] == pytest.approx(5 * np.tan(np.radians(15)))
    assert net.trafo.vk_percent[0] == pytest.approx(2 * plain.trafo.vk_percent[0])


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"facts": "'ST',4,0,1,0,0,1.0,5\n"}, "FACTS CONTROL DEVICE data are not modelled .*'ST',4,0"),
        ({"bus": ("2,4,'1'", "2,77,'1'")}, "branch 2-77-1 is in service, but bus 77 is not"),
        ({"table": ("17,0", "17,5")}, "impedance correction table"),
    ],
)
def test_what_a_raw_file_would_lose_is_refused(change, said):
    with pytest.raises(InputError, match=said):
        read_network(str(raw(**change)))


@needs_shared
@pytest.mark.parametrize(
    ("case", "kv"),
    [
        ("cgmes3", 112.022),
        ("cgmes3_with_dynamics", 111.98),
        ("cgmes_motor", 111.92),
        ("cgmes_two_base_voltages", 389.654),
    ],
)
def test_a_cgmes_stand_in_has_its_voltage(case, kv):
    net = solved(FILES / case / "model.zip")
    assert (len(net.bus), len(net.line)) == (2, 1) and net.line.has_length.all()
    assert net.res_bus.vm_pu[1] * net.bus.vn_kv[1] == pytest.approx(kv, abs=0.002)
    assert net.res_motor.p_mw.sum() == 4 * (case == "cgmes_motor")


def edited(case, *swaps):
    with zipfile.ZipFile(case) as opened:
        members = {name: opened.read(name).decode() for name in opened.namelist()}
    for before, after in swaps:
        assert any(re.search(before, text) for text in members.values())
        members = {name: re.sub(before, after, text) for name, text in members.items()}
    return archive("edited.zip", members)


@needs_shared
def test_an_inverter_arrives_as_pv_at_its_peak_power():
    peak = "<cim:PowerElectronicsUnit.maxP>9</cim:PowerElectronicsUnit.maxP>"
    unit = f'<cim:PhotoVoltaicUnit rdf:ID="_pv">{peak}</cim:PhotoVoltaicUnit>'
    link = '<cim:PowerElectronicsConnection.PowerElectronicsUnit rdf:resource="#_pv"/>'
    path = edited(
        FILES / "cgmes_motor" / "model.zip",
        ('(<cim:AsynchronousMachine rdf:ID="_pump">)', rf"{unit}\1{link}"),
        (r"AsynchronousMachine(?=[ >])", "PowerElectronicsConnection"),
        (r"RotatingMachine\.p>4<", "RotatingMachine.p>-4<"),
    )
    assert solved(path).sgen[["name", "type", "p_mw"]].to_numpy().tolist() == [["pump", "PV", 9]]


@needs_shared
@pytest.mark.parametrize(
    ("terminal", "said"), [("t1", r"ACLineSegment tie \(mRID line\)"), ("t2", "EnergyConsumer town")]
)
def test_cgmes_equipment_that_would_be_dropped_is_refused(terminal, said):
    path = edited(
        FILES / "cgmes_motor" / "model.zip", (rf'<cim:Terminal rdf:\w+="#?_{terminal}">.*?</cim:Terminal>', "")
    )
    with pytest.raises(InputError, match=said):
        read_network(path)


@needs_shared
@pytest.mark.parametrize(
    ("case", "buses", "branches", "demand_mw"),
    [("raw_dead_branch", 2, 1, 20), ("raw_three_winding", 4, 5, 27), ("raw_three_winding_only", 3, 3, 24)],
)
def test_a_raw_stand_in_needs_no_storage(case, buses, branches, demand_mw):
    found = planned(study(FILES / case / "grid.raw", limits=WIDE, costs={"reserve_eur_per_mwh": 0}))
    network = found.case.network
    assert (len(network.buses), len(network.branches), network.devices.p_mw.sum()) == (buses, branches, demand_mw)
    assert found.verdict().holds and not found.total("converter_mva")


@needs_shared
def test_a_ucte_transformer_has_the_rating_that_the_note_gives():
    net, network, _ = matched(study(FILES / "ucte_transformer_rating" / "grid.uct"))
    assert net.trafo.sn_mva[0] == pytest.approx(389.7, abs=0.05)
    assert any("rated by its current limit" in note for note in network.notes)


@needs_shared
@pytest.mark.parametrize(
    "files",
    [
        [MODEL.name, BOUNDARY.name],
        ["cgmes_2.4.15_MicroGrid_assembled.zip"],
        ["cgmes_3.0_MicroGrid.zip"],
        ["cgmes_2.4.15_SimBench_HVMV.zip"],
    ],
)
def test_a_cgmes_model_has_the_voltages_of_its_own_solution(files):
    paths = [str(SHARED / "formats" / name) for name in files]
    net = solved(*paths)
    assert net.res_bus.vm_pu.to_numpy() == pytest.approx(net.bus.solved_vm_pu, abs=2e-4)
    assert re.search(r"as read, it is 0\.000\d+ pu from its own", read_compared(*paths, accept=False)[1][-1])
    assert len(net.ext_grid) == 3 * ("SimBench" in files[0])


@needs_shared
def test_a_model_that_disagrees_with_its_solution_is_refused_unless_the_study_accepts_that():
    longer = (r"(ACLineSegment\.x>)34\.2", r"\g<1>68.4")
    path = Path(edited(SHARED / "formats" / "cgmes_3.0_MicroGrid.zip", longer))
    with pytest.raises(
        InputError, match=r"pu from its own solved state.*which has .*line BE-Line_2.*grid.accept_mismatch"
    ):
        matched(study(path))
    network = matched(study(path) | {"grid": {"network": str(path), "accept_mismatch": True}})[1]
    assert any("from its own solved state" in warning for warning in network.warnings)


@needs_shared
@pytest.mark.parametrize(
    ("files", "said"),
    [
        # Its solution has one voltage on both sides of a series capacitor that carries 84 MW.
        (["cgmes_2.4.15_MicroGrid_T4_BE.zip", "cgmes_2.4.15_FullGrid_boundary.zip"], "bus Series Compensator"),
        # Its voltages are IEEE 14's, and its three-winding unit has other impedances.
        (["two_area_trf3w.raw"], "Bus 9.*three-winding transformer 4-9-8"),
        # Each takes 50 GW.
        (["cgmes_3.0_FullGrid.zip"], "diverges.*shunt EQ_SHUNT_1, shunt BE_SHUNT_1"),
    ],
)
def test_a_file_at_odds_with_itself_is_refused(files, said):
    with pytest.raises(InputError, match=said):
        read_compared(*(str(SHARED / "formats" / name) for name in files), accept=False)


@needs_shared
def test_a_cgmes_model_asks_for_its_boundary_set_which_may_be_in_the_same_archive():
    with pytest.raises(InputError, match=r"without its boundary set\. Give that as `boundary`"):
        read_network(str(MODEL))
    both = archive("both.zip", {"../model.zip": MODEL.read_bytes(), "sets/boundary.zip": BOUNDARY.read_bytes()})
    assert len(matched(study(Path(both)))[1].buses) == 118


@needs_shared
def test_a_raw_file_is_read_with_its_units_and_ratings():
    network = matched(study(SHARED / "formats" / "RTS-GMLC.RAW"))[1]
    assert (len(network.buses), len(network.branches), network.devices.p_mw.sum()) == (73, 120, 8550)
    assert network.branches.from_mva[0] == pytest.approx(175) and not network.branches.by_current.any()
    assert np.isnan(network.plants.sn_mva).all() and network.plants.max_p_mw.sum() > 8550


@pytest.mark.parametrize(
    ("library", "name", "extra"), [("powerio", "grid.raw", "psse"), ("pypowsybl", "grid.uct", "entsoe")]
)
def test_a_file_without_its_library_names_the_extra(library, name, extra, monkeypatch):
    monkeypatch.setitem(sys.modules, library, None)
    raw(), Path("grid.uct").write_text(UCTE)
    with pytest.raises(InputError, match=rf"pip install '\.\[{extra}\]'"):
        read_network(name)


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        ({"a.xml": '<!DOCTYPE a [<!ENTITY b SYSTEM "other.txt">]><a>&b;</a>'}, "declares a DOCTYPE"),
        ({"a.xml": "<!DOCTYPE a><a/>".encode("utf-16")}, "declares a DOCTYPE"),
        ({"a.xml": " " * 2_000_000}, "unpacks to more than the limit"),
        ({"load.csv": "time"}, r"no equipment \(EQ\) profile"),
    ],
)
def test_an_archive_is_checked_before_it_is_converted(members, cause, monkeypatch):
    monkeypatch.setattr(cgmes, "MAX_UNPACKED_MB", 1)
    inner = Path(archive("inner.zip", members)).read_bytes()
    with pytest.raises(InputError, match=cause):
        read_network(archive("grid.zip", {"inner.zip": inner}))


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("grid.pfd", "In PowerFactory, export CGMES"),
        ("grid.sav", "save the case as RAW"),
        ("grid_EQ.xml", "into one .zip"),
        ("grid.uct", "not a UCTE-DEF file"),
        ("grid.raw", "grid.raw: "),
        ("grid.zip", "not a ZIP archive"),
    ],
)
def test_what_is_not_read_says_why(name, said):
    Path(name).write_text("something else")
    with pytest.raises(InputError, match=said):
        read_network(name)


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize(
    "file", [pytest.param("formats/cgmes_3.0_MicroGrid.zip", marks=thorough), "cases/files/raw_three_winding/grid.raw"]
)
def test_a_file_runs_to_a_report(file):
    summary, _ = whole_run(study(SHARED / file, limits=WIDE), draws=True)
    assert summary["holds_in_ac"] and "The plan holds in an AC power flow" in Path("results/own/report.html").read_text(
        encoding="utf-8"
    )
