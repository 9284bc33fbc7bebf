"""CGMES, UCTE and PSS/E RAW."""

import re
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandapower as pp
import pytest
from own_files import SHARED, WIDE, matched, needs_shared, planned, study

from ess_pipeline.errors import InputError
from ess_pipeline.networks import exchange
from ess_pipeline.networks.read import read_network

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


def test_an_equivalent_ucte_line_keeps_its_charging():
    Path("grid.uct").write_text(UCTE)
    net = read_network("grid.uct")[0]
    pp.runpp(net, numba=False)
    # 200 microsiemens at about 400 kV.
    assert net.res_impedance.ql_mvar[0] == pytest.approx(-32, abs=1)


@needs_shared
@pytest.mark.slow
def test_a_cgmes_model_has_the_voltages_of_its_own_solution():
    net = read_network(str(MODEL), str(BOUNDARY))[0]
    pp.runpp(net, numba=False)
    with zipfile.ZipFile(MODEL) as opened:
        solution = opened.read(next(name for name in opened.namelist() if "_SV_" in name)).decode()
    solved_kv = {
        re.search(r'TopologicalNode rdf:resource="#([^"]+)', entry)[1]: float(
            re.search(r"SvVoltage\.v>([^<]+)", entry)[1]
        )
        for entry in re.findall(r"<cim:SvVoltage .*?</cim:SvVoltage>", solution, re.S)
    }
    ours_kv = (net.res_bus.vm_pu * net.bus.vn_kv).set_axis(net.bus.origin_id)
    assert ours_kv[list(solved_kv)].to_numpy() == pytest.approx(list(solved_kv.values()), rel=1e-3)


@needs_shared
@pytest.mark.slow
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


def test_a_raw_file_without_its_library_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "powerio", None)
    Path("grid.raw").write_text("0, 100.0, 33")
    with pytest.raises(InputError, match=r"pip install '\.\[psse\]'"):
        read_network("grid.raw")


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
    monkeypatch.setattr(exchange, "MAX_UNPACKED_MB", 1)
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
