import json
import pickle
import zipfile
from copy import deepcopy
from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandapower.control import ContinuousTapControl
from pandapower.io_utils import to_dict_of_dfs

from ess_pipeline.errors import InputError
from ess_pipeline.networks import assemble, excel, read
from ess_pipeline.networks.read import read_network

SHIPPED = Path(pn.__file__).parent


@pytest.fixture(scope="module")
def example():
    return pn.example_simple()


@pytest.fixture(scope="module")
def text(example):
    return pp.to_json(example)


@pytest.fixture(scope="module")
def sheets(example):
    net = deepcopy(example)
    net.bus.loc[0, "name"] = "NA"
    pp.create_pwl_cost(net, 0, "gen", [[0, 5, np.float64(2.5)]])
    ContinuousTapControl(net, 0, 1.0)
    tables = to_dict_of_dfs(net, include_empty_tables=False, include_std_types=False)
    return {name: table for name, table in tables.items() if name != "dtypes"}


def write_workbook(path, sheets):
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        for name, table in sheets.items():
            table.to_excel(writer, sheet_name=name)
    return str(path)


def edited(text, *changes):
    """`text` with (table, row, column, value) written into its cells."""
    tree = json.loads(text)
    for name, row, column, value in changes:
        table = json.loads(tree["_object"][name]["_object"])
        table["data"][row][table["columns"].index(column)] = value
        tree["_object"][name]["_object"] = json.dumps(table)
    return tree


def load(folder, tree):
    (folder / "net.json").write_text(json.dumps(tree))
    return read_network(str(folder / "net.json"))


def results(net):
    pp.runpp(net, numba=False)
    return net.res_bus.to_numpy()


@pytest.mark.slow
def test_a_shipped_file_reads_as_pandapower_reads_it():
    name = "power_system_test_case_jsons/case14.json"
    net, _ = read_network(str(SHIPPED / name))
    np.testing.assert_allclose(results(net), results(pp.from_json(str(SHIPPED / name))), atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(SHIPPED.rglob("*.json")), ids=lambda path: path.stem)
def test_every_shipped_file_loads(path):
    expected = pp.from_json(str(path))
    net, _ = read_network(str(path))
    for name, column in (("bus", "vn_kv"), ("line", "x_ohm_per_km"), ("trafo", "vk_percent"), ("load", "p_mw")):
        assert net[name][column].to_dict() == pytest.approx(expected[name][column].to_dict())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(tmp_path, text, encoding):
    (tmp_path / "net.json").write_text(text.replace("HV Busbar", "Zürich"), encoding=encoding)
    assert read_network(str(tmp_path / "net.json"))[0].bus.at[0, "name"] == "Zürich"


def test_a_newer_file_loads_and_can_be_saved_for_this_version(tmp_path, text):
    tree = json.loads(text)
    tree["_object"] |= {"version": "3.5.6", "format_version": "3.3.0", "name": '{"_module": "x"}'}
    net, notes = load(tmp_path, tree)
    assert "3.5.6" in notes[0]
    assert pp.from_json_string(pp.to_json(net), convert=True).name == ""


def test_a_workbook_gives_the_same_network(tmp_path, sheets, example):
    net, notes = read_network(write_workbook(tmp_path / "net.xlsx", sheets))
    np.testing.assert_allclose(results(net), results(deepcopy(example)), atol=1e-9)
    assert net.bus.at[0, "name"] == "NA"
    assert net.pwl_cost.at[0, "points"] == [[0, 5, 2.5]]
    assert net.controller.empty
    assert (net.trafo.at[0, "autoTap"], net.trafo.at[0, "autoTapSetp"], notes) == (1, 1.0, [])


def test_a_call_is_refused_wherever_it_stands(tmp_path, text, sheets):
    call = {"_module": "os", "_class": "mkdir", "_object": str(tmp_path / "made")}
    on_top = json.loads(text)
    on_top["_object"]["extra"] = [{"deep": call}]
    for tree in (call, on_top, edited(text, ("bus", 0, "name", call))):
        with pytest.raises(InputError, match=r"os\.mkdir"):
            load(tmp_path, tree)
    in_cell = sheets | {"controller": sheets["controller"].assign(object=json.dumps(call))}
    with pytest.raises(InputError, match=r"os\.mkdir"):
        read_network(write_workbook(tmp_path / "net.xlsx", in_cell))
    assert not (tmp_path / "made").exists()


def test_a_colleagues_class_is_dropped_without_an_import(tmp_path, text, monkeypatch):
    (tmp_path / "their_code.py").write_text("raise SystemExit('imported')")
    monkeypatch.syspath_prepend(tmp_path)
    net, notes = load(tmp_path, edited(text, ("bus", 0, "zone", {"_module": "their_code", "_class": "Zone"})))
    assert net.bus.at[0, "zone"] is None
    assert "Zone" in notes[0]


def test_a_table_cannot_point_at_another_file(tmp_path, text):
    tree = json.loads(text)
    (tmp_path / "other.json").write_text(tree["_object"]["load"]["_object"])
    tree["_object"]["load"]["_object"] = str(tmp_path / "other.json")
    with pytest.raises(InputError, match=r"load: .*No other file"):
        load(tmp_path, tree)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("net.p", b"x", "pickle"),
        ("net.json", pickle.dumps({}), "pickle"),
        ("net.csv", b"x", "MATPOWER"),
        ("net.json", b"", "empty"),
        ("net.json", b"{}", "not a pandapower network"),
        ("net.json", b'{"bus": ', "not valid JSON"),
        ("net.json", b"[" * 50 + b"]" * 50, "nested"),
        ("net.json", b"[" * 5000, "nested"),
        ("net.xlsx", b"text", "not an Excel workbook"),
        ("net.mat", b"MATLAB 7.3" * 20, "-v7"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_network(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError) as error:
        read_network(str(tmp_path / name))
    assert cause in str(error.value).removeprefix(str(tmp_path / name))


def test_limits(tmp_path, text, monkeypatch):
    with (tmp_path / "big.json").open("wb") as file:
        file.truncate((read.MAX_FILE_MB + 1) * 10**6)
    with pytest.raises(InputError, match="limit is 200 MB"):
        read_network(str(tmp_path / "big.json"))
    monkeypatch.setattr(excel, "MAX_UNPACKED_MB", 1)
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", bytes(2_000_000))
    with pytest.raises(InputError, match="unpacks to 2 MB"):
        read_network(str(tmp_path / "big.xlsx"))
    monkeypatch.setattr(assemble, "MAX_BUSES", 6)
    with pytest.raises(InputError, match="7 buses"):
        load(tmp_path, json.loads(text))


def test_all_faults_are_named_at_once(tmp_path, text):
    faults = {
        ("load", 0, "bus", 99): "load 0: bus names no bus of the network (found 99)",
        ("sgen", 0, "p_mw", "2,5"): "sgen 0: p_mw is not a number (found '2,5')",
        ("line", 1, "x_ohm_per_km", None): "line 1: x_ohm_per_km is empty",
        ("line", 2, "length_km", 0): "line 2: length_km must be above zero",
        ("line", 3, "in_service", "maybe"): "line 3: in_service is neither true nor false",
        ("trafo", 0, "vk_percent", 0): "trafo 0: vk_percent is zero",
        ("switch", 2, "element", 40): "switch 2: element names no line",
        ("ext_grid", 0, "in_service", False): "ext_grid: nothing supplies",
    }
    with pytest.raises(InputError) as error:
        load(tmp_path, edited(text, *faults))
    assert len(error.value.problems) == len(faults)
    for message in faults.values():
        assert f"net.json: {message}" in str(error.value)


def test_a_transformer_that_is_off_still_needs_its_values(tmp_path, text):
    with pytest.raises(InputError, match="trafo 0: sn_mva must be above zero"):
        load(tmp_path, edited(text, ("trafo", 0, "in_service", False), ("trafo", 0, "sn_mva", 0)))


def test_a_zero_rating_is_none(tmp_path, text):
    net, _ = load(tmp_path, edited(text, ("line", 1, "max_i_ka", 0)))
    assert net.line["max_i_ka"].isna().tolist() == [False, True, False, False]


CELLS = [("bus", "vn_kv"), ("line", "to_bus"), ("line", "parallel"), ("switch", "et"), ("switch", "element")]
CELLS += [("trafo", "vk_percent"), ("gen", "slack"), ("gen", "id_q_capability_characteristic"), ("load", "p_mw")]
JUNK = st.sampled_from([None, -1, 0.5, 1e300, 10**400, "", "text", True, [1, 2], {"a": 1}])


@settings(max_examples=12, derandomize=True, deadline=None, database=None)
@given(st.lists(st.tuples(st.sampled_from(CELLS), JUNK), min_size=1, max_size=3))
def test_a_damaged_cell_is_named_or_harmless(tmp_path_factory, text, damage):
    tree = edited(text, *((name, 0, column, value) for (name, column), value in damage))
    try:
        net, _ = load(tmp_path_factory.getbasetemp(), tree)
    except InputError as error:
        assert "the file is damaged" not in str(error)
    else:
        assert net.line["to_bus"].isin(net.bus.index).all()
        assert np.isfinite(net.load["p_mw"]).all()


@settings(max_examples=12, derandomize=True, deadline=None, database=None)
@given(st.booleans(), st.floats(0, 1), st.integers(0, 2000), st.binary(max_size=8))
def test_damaged_bytes_give_an_input_error_and_nothing_else(tmp_path_factory, text, sheets, as_json, at, cut, junk):
    folder = tmp_path_factory.getbasetemp()
    if not (folder / "whole.xlsx").exists():
        write_workbook(folder / "whole.xlsx", sheets)
    content = text.encode() if as_json else (folder / "whole.xlsx").read_bytes()
    start = int(at * len(content))
    path = folder / ("damaged.json" if as_json else "damaged.xlsx")
    path.write_bytes(content[:start] + junk + content[start + cut :])
    try:
        assert len(read_network(str(path))[0].bus) == 7
    except InputError as error:
        assert str(error).startswith(str(path))
