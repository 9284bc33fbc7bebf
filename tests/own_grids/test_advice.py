"""Each message on a network or a study that names a remedy: the message comes, and the remedy works."""

import pickle
import re
from pathlib import Path

import numpy as np
import pandapower as pp
import pytest
import yaml
from own_files import FLAT, branch, bus, matched, matpower, study, two_buses, unit

from ess_pipeline.check import check_inputs
from ess_pipeline.errors import InputError
from ess_pipeline.study.sweep import expand
from ess_pipeline.study.yaml_file import read_yaml


def check(keys):
    return check_inputs(expand(keys))


def refusal(keys, words):
    with pytest.raises(InputError, match=words) as raised:
        check(keys)
    return str(raised.value)


def accepted(keys):
    return "The inputs can be run" in check(keys)


def changed(net, table, **columns):
    net[table] = net[table].assign(**columns)
    return net


def with_one(create, *values, net=None, **columns):
    net = net or two_buses()
    create(net, *values, **columns)
    return net


def named_buses(*names):
    return changed(two_buses(), "bus", name=list(names))


def battery(at):
    return {"bus": at, "energy_mwh": 1, "converter_mva": 1}


NEGATIVE = {"town": -FLAT}
PRICED = {"reserve_down_eur_per_mwh": 60}
#: The message, the study that gets it, and that study after each remedy that the message names.
REMEDIES = [
    (
        "put it out of service, or replace it by a shunt",
        lambda: study(with_one(pp.create_svc, 1, 1, -10, 1, 90)),
        lambda: study(with_one(pp.create_svc, 1, 1, -10, 1, 90, in_service=False)),
        lambda: study(with_one(pp.create_shunt, 1, -1)),
    ),
    (
        "keep one in service",
        lambda: study(with_one(pp.create_ext_grid, 0)),
        lambda: study(with_one(pp.create_ext_grid, 0, in_service=False)),
    ),
    (
        "give an impedance, or use a bus-bus switch",
        lambda: study(with_one(pp.create_line_from_parameters, 0, 1, 1, 0, 0, 0, 1)),
        lambda: study(with_one(pp.create_line_from_parameters, 0, 1, 1, 0.1, 0, 0, 1)),
    ),
    (
        "It needs an ext_grid or slack gen in service",
        lambda: study(changed(two_buses(), "ext_grid", in_service=False)),
        lambda: study(
            with_one(pp.create_gen, 0, 1, slack=True, net=changed(two_buses(), "ext_grid", in_service=False))
        ),
    ),
    (
        'such as "sgen 0"; add the column, or put the element out of service',
        lambda: study(with_one(pp.create_sgen, 1, 1, type="WP")),
        lambda: study(with_one(pp.create_sgen, 1, 1, type="WP"), generation={"sgen 0": FLAT}),
        lambda: study(with_one(pp.create_sgen, 1, 1, type="WP", in_service=False)),
    ),
    (
        "Add the column, or empty the element's `profile`",
        lambda: study(two_buses(name=None, profile="H0")),
        lambda: study(two_buses(name=None, profile="H0"), {"H0": FLAT}),
        lambda: study(two_buses(name=None)),
    ),
    (
        'Give each a `profile` in the network, or a column of its own, which may be called "load 1"',
        lambda: study(with_one(pp.create_load, 1, 1)),
        lambda: study(with_one(pp.create_load, 1, 1, profile="town")),
        lambda: study(with_one(pp.create_load, 1, 1), {"town": FLAT, "load 1": FLAT}),
    ),
    (
        "data.weather is needed, or a column in data.generation",
        lambda: study(with_one(pp.create_sgen, 1, 1, type="PV", name="roof")),
        lambda: study(with_one(pp.create_sgen, 1, 1, type="PV", name="roof"), generation={"roof": FLAT}),
    ),
    (
        "as positive, or say what the numbers are with data.load.values",
        lambda: study(two_buses(), NEGATIVE),
        lambda: study(two_buses(), NEGATIVE, values="mw"),
    ),
    (
        "set `values: kw`",
        lambda: study(two_buses(), {"town [kW]": FLAT}, values="mw"),
        lambda: study(two_buses(), {"town [kW]": FLAT}, values="kw"),
    ),
    (
        'For the bus of that name, write "8" in quotes',
        lambda: study(named_buses("7", "8"), storage={"candidates": [8]}),
        lambda: study(named_buses("7", "8"), storage={"candidates": ["8"]}),
    ),
    (
        "Write one of: index 0, index 1",
        lambda: study(named_buses("A", "A"), storage={"candidates": ["A"]}),
        lambda: study(named_buses("A", "A"), storage={"candidates": [1]}),
    ),
    (
        "add them up",
        lambda: study(two_buses(), storage={"fixed": [battery(1), battery(1)]}),
        lambda: study(two_buses(), storage={"fixed": [battery(1)]}),
    ),
    (
        "Raise it, or leave it null",
        lambda: study(two_buses(), costs=PRICED | {"losses_eur_per_mwh": 10}),
        lambda: study(two_buses(), costs=PRICED | {"losses_eur_per_mwh": 60}),
        lambda: study(two_buses(), costs=PRICED),
    ),
    (
        "Give more data or a lower number",
        lambda: study(two_buses(), scenarios={"per_season": 2}),
        lambda: study(two_buses(), {"town": np.arange(48) % 29 + 1}, scenarios={"per_season": 2}),
    ),
    (
        "Remove `boundary`",
        lambda: study(two_buses(), grid={"network": "grid.json", "boundary": "load.csv"}),
        lambda: study(two_buses()),
    ),
    (
        "no code is run. Remove it",
        lambda: study(
            matpower(bus=[bus(1, 3), bus(2, 1, 5)], gen=[unit(1)], branch=[branch(1, 2)]) + "\nmpc = scale(mpc);"
        ),
        lambda: study(matpower(bus=[bus(1, 3), bus(2, 1, 5)], gen=[unit(1)], branch=[branch(1, 2)])),
    ),
]


@pytest.mark.slow
@pytest.mark.parametrize("steps", REMEDIES, ids=[words for words, *_ in REMEDIES])
def test_the_remedy_works(steps):
    words, faulty, *mended = steps
    refusal(faulty(), re.escape(words))
    assert all(accepted(keys()) for keys in mended)


def test_the_price_that_is_advised_replaces_a_concave_curve():
    curve = [[1, 0, 0, 3, 0, 0, 50, 900, 100, 1000]]
    keys = study(matpower(bus=[bus(1, 3), bus(2, 1, 50)], gen=[unit(1)], branch=[branch(1, 2)], gencost=curve))
    advised = yaml.safe_load(re.search("`(plants: .*)`", refusal(keys, "not convex"))[1])
    assert matched(keys | advised)[1].plants.cost_eur_per_mwh.tolist() == [10]


@pytest.mark.parametrize(
    ("name", "save"), [("grid.p", pp.to_json), ("other.json", pp.to_json), ("other.xlsx", pp.to_excel)]
)
def test_a_network_saved_as_advised_is_read(name, save, monkeypatch):
    import pandas as pd

    Path("grid.p").write_bytes(pickle.dumps({}))
    Path("other.json").write_text("{}")
    pd.DataFrame({"a": [1]}).to_excel("other.xlsx")
    refusal(study(Path(name)), f"pandapower.{save.__name__}")
    saved = Path("saved.json" if save is pp.to_json else "saved.xlsx")
    # pandapower asks for another writer than the one that is installed.
    monkeypatch.setattr(pp.file_io, "xlsxwriter_INSTALLED", True, raising=False)
    writer = pd.ExcelWriter
    monkeypatch.setattr(pd, "ExcelWriter", lambda path, **_: writer(path, engine="openpyxl"))
    save(two_buses(), str(saved))
    assert len(matched(study(saved))[1].buses) == 2


#: The message, a study file that gets it, and the file as advised.
FILES = [
    (
        "give a name such as Europe/Zurich",
        "site: {latitude: 1, longitude: 1, timezone: Bern}",
        "site: {latitude: 1, longitude: 1, timezone: Etc/GMT-1}",
    ),
    (
        "must give its site",
        "data: {load: benchmark}",
        "data: {load: benchmark}\nsite: {latitude: 1, longitude: 1, timezone: UTC}",
    ),
    ("needs a list of values", "sweep: {costs.years: 10}", "sweep: {costs.years: [25, 50]}"),
    ("give keys with lists of values", "sweep: 3", "sweep: [{name: one}]"),
    (
        "give its whole value",
        "storage: {candidates: all}\nsweep: {storage.candidates.0: [1]}",
        "sweep: {storage.candidates: [[1]]}",
    ),
    ("put a number in quotes", "sweep: [{name: 1.5}]", "sweep: [{name: '1.5'}]"),
    ("put text in quotes", "name: 1.5", "name: '1.5'"),
    ("write a decimal point in place of the comma", "costs: {discount_rate: 0,05}", "costs: {discount_rate: 0.05}"),
    ("no unit or thousands mark", "costs: {site_eur: 100 EUR}", "costs: {site_eur: 100}"),
    ("did you mean years?", "costs: {yeras: 5}", "costs: {years: 5}"),
    ("did you mean costs: years?", "years: 5", "costs: {years: 5}"),
    (
        "set check to true",
        "year: {check: false, without_foresight: true}",
        "year: {check: true, without_foresight: true}",
    ),
    ("remove the lines of backticks", "```\nname: a\n```", "name: a"),
    ("use spaces, not tabs", "costs:\n\tyears: 5", "costs:\n  years: 5"),
    ("in single quotes", 'plants: {"a\\q": {}}', "plants: {'a\\q': {}}"),
]


@pytest.mark.parametrize(("words", "faulty", "mended"), FILES, ids=[words for words, *_ in FILES])
def test_the_remedy_for_a_study_file_works(words, faulty, mended):
    path = Path("study.yaml")
    path.write_text(faulty)
    with pytest.raises(InputError, match=re.escape(words)):
        expand(*read_yaml(path))
    path.write_text(mended)
    assert expand(*read_yaml(path)).cases


def test_the_path_that_is_advised_is_found():
    Path("town").mkdir()
    Path("town/grid.m").touch()
    Path("town/study.yaml").write_text("grid: {network: grid.m}")
    with pytest.raises(InputError) as raised:
        expand(*read_yaml(Path("town/study.yaml")))
    advised = re.search(r"or write (\S+)", str(raised.value))[1]
    assert expand({"grid": {"network": advised}}).cases
