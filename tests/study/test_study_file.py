import json
from pathlib import Path

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from ess_pipeline import HOME
from ess_pipeline.errors import InputError
from ess_pipeline.study import Study, reference
from ess_pipeline.study.sweep import expand, value_at
from ess_pipeline.study.validate import known_keys
from ess_pipeline.study.yaml_file import read_yaml

SITE = "site: {latitude: 46, longitude: 6, timezone: Europe/Zurich}\n"
seeded = settings(derandomize=True, max_examples=50, deadline=None, database=None)


@pytest.fixture(autouse=True, scope="module")
def folder(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("studies"))
        Path("load.csv").touch()
        yield


def read(text):
    Path("s.yaml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return expand(*read_yaml(Path("s.yaml")))


def problems(text):
    with pytest.raises(InputError) as caught:
        read(text)
    return list(caught.value.problems)


def test_every_fault_is_listed_with_its_line():
    text = "costs:\n  yeras: 3\n  discount_rate: 5\nmethod: dc\ndata:\n  load:\n    path: no.csv\n    timezone: Mars\n"
    found = problems(text)
    assert found[1:4] == [
        "s.yaml, line 2: costs.yeras: unknown key; did you mean years?",
        "s.yaml, line 3: costs.discount_rate: should be less than 1, not 5",
        "s.yaml, line 4: method: should be 'ac' or 'linear', not 'dc'",
    ]
    assert found[0].startswith("s.yaml: site: a study that gives `data` must give its site")
    assert found[4].startswith("s.yaml, line 6: data.load: there is no file no.csv")
    assert found[5].startswith("s.yaml, line 8: data.load.timezone: not a time zone")
    assert len(found) == 6


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("cots:", "cots: unknown key; did you mean costs?"),
        ("Name: a", "did you mean name?"),
        ("years: 3", "did you mean costs: years?"),
        ("costs.years: 3", "did you mean costs: years?"),
        ("costs:\n  energy [kWh]: 3", "line 2: costs.energy [kWh]: unknown key; did you mean energy_eur_per_kwh?"),
        ("plants: {G.1: {max_p: 3}}", "plants.G.1.max_p: unknown key; did you mean max_p_mw?"),
        ("costs: {site_eur: 1,5}", "write a decimal point"),
        ("costs:\n  site_eur: 1,5", "should be a number, not '1,5'; write it with a decimal point"),
        ("costs: {site_eur: 1e999}", "should be a number, not inf"),
        ("costs: {years: true}", "a number is needed"),
        ("costs: {years: }", "should be a whole number, not empty"),
        ("name: 1.10", "put text in quotes"),
        ("name: ../up", "a name becomes a folder"),
        ("storage: {candidates: 5}", "should be 'all' or a list, not 5"),
        ("storage:\n  candidates:\n    - 1\n    - 2.5", "line 4: storage.candidates.1: should be a whole number or"),
        ("storage: {fixed: [{bus: 1, energy_mwh: 1}]}", "storage.fixed.0.converter_mva: is needed"),
        ("storage: {fixed: " + "x" * 5000 + "}", "storage.fixed: there is no file"),
        ("limits: {voltage_min_pu: 1.1}", "limits: voltage_min_pu (1.1) is above voltage_max_pu (1.05)"),
        ("name: a\nname: b", "line 2: name is given twice"),
        ("costs:\n\tyears: 3", "use spaces, not tabs"),
        ('name: "C:\\data"', "single quotes"),
        ('name: "\\UFFFFFFFF"', "not YAML"),
        ("name: a\n---\nname: b", "line 2: this is not YAML"),
        ("name: a\nmethod: \x01", "line 2: this is not YAML"),
        ("name: !!python/name:os.getcwd a", "tags such as !!python/name:os.getcwd are not read"),
        ("[a]: 1", "a key must be a word"),
        ("", "the study file is empty"),
        ("```yaml\nname: a\n```", "remove the lines of backticks"),
        ("- name", "a mapping of keys"),
        ("name: a".encode("utf-16-le"), "save the file as UTF-8"),
        ("sweep: {name: [a, b]}", "cannot be swept"),
        ("sweep:\n  costs.years: 5", "line 2: sweep.costs.years: needs a list"),
        ("sweep:\n  costs.yeras: [1, 2]", "line 2: costs.yeras: unknown key; did you mean years?"),
        ("sweep: {costs.site_eur: [1, 1.0]}", "the case site_eur=1 comes twice"),
        ("sweep: [{name: a}, {name: A}]", "comes twice"),
        ("sweep: [{name: ../a}]", "a case needs a name"),
        ("sweep: [{name: report.html}]", "cannot be called"),
        ("method: ac\nsweep: {method.a: [1]}", "method has no keys inside it"),
        ("sweep: {data.load: [load.csv]}", "must give its site"),
        (f"sweep: {{costs.site_eur: {list(range(101))}, costs.years: {list(range(1, 101))}}}", "at most 10,000 cases"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_fault_is_named_once(text, expected):
    (found,) = problems(text)
    assert expected in found


@pytest.mark.parametrize(
    "text",
    [
        "#" * 2_000_001,
        "a: " + "[" * 5000,
        "a: &a [*a]",
        "a: &a {<<: *a}",
        "a0: &a0 []\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(9)),
        f"a: &a {'x' * 10_000}\nb: [{'*a, ' * 300}]",
    ],
    ids=["size", "depth", "cycle", "merged cycle", "many aliases", "long aliases"],
)
def test_limits(text):
    assert "at most 2 MB, 16 levels and 100,000 values" in problems(text)[0]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", " \t\n"])
def test_files_as_people_save_them(encoding, end):
    study = read(end.join(["name: Zürich", "costs:", "\xa0 years: 7", ""]).encode(encoding)).cases[""]
    assert (study.name, study.costs.years) == ("Zürich", 7)


def test_text_stays_text():
    study = read('name: 007\ncosts: {years: 010, site_eur: 1e6}\nstorage: {candidates: [8, "8", 08, no, 1:30]}').cases[
        ""
    ]
    assert (study.name, study.costs.years, study.costs.site_eur) == ("007", 10, 1e6)
    assert study.storage.candidates == (8, "8", "08", "no", "1:30")


def test_empty_sections_mean_the_benchmark():
    assert read("{}").cases == read("costs:\ndata:\nsweep:").cases == {"": Study()}


def test_merged_keys_give_way_to_own():
    plants = read("plants: {a: &a {min_p_mw: 1, max_p_mw: 2}, b: {max_p_mw: 3, <<: *a}}").cases[""].plants
    assert (plants["b"].min_p_mw, plants["b"].max_p_mw) == (1, 3)


def test_a_file_beside_the_study_is_pointed_out():
    Path("my dir").mkdir()
    Path("my dir/net.json").touch()
    with pytest.raises(InputError, match="Type `cd 'my dir'` first, or write my dir/net"):
        expand({"grid": {"network": "net.json"}}, {"": "my dir/s.yaml"})


def test_a_grid_has_every_combination():
    campaign = read("costs: {site_eur: 9}\nsweep: {costs: {years: [5, 10]}, method: [ac, linear]}")
    assert campaign.swept == ["costs.years", "method"]
    assert list(campaign.cases) == [f"years={y},method={m}" for y in (5, 10) for m in ("ac", "linear")]
    last = campaign.cases["years=10,method=linear"]
    assert (last.method, last.costs.years, last.costs.site_eur) == ("linear", 10, 9)


def test_named_cases_change_only_their_own_keys():
    cases = "[{name: a, data.load.timezone: UTC, plants: {G.1: {max_p_mw: 4}}}, {name: b}]"
    campaign = read(f"{SITE}data: {{load: load.csv}}\nsweep: {cases}")
    assert [[value_at(study, key) for key in ["data.load", *campaign.swept]] for study in campaign.cases.values()] == [
        ["load.csv", "UTC", 4],
        ["load.csv", None, None],
    ]


def test_the_benchmarks_site_and_data_can_be_varied_but_never_slip_in():
    (moved,) = read("data:\nsweep: {site.latitude: [40]}").cases.values()
    assert (moved.site.latitude, moved.site.longitude, moved.data) == (40, Study().site.longitude, Study().data)
    (own,) = read(SITE + "sweep: {data.load: [load.csv]}").cases.values()
    assert own.data.weather is None


def test_a_cases_fault_names_the_case_and_its_line():
    found = problems("cots: 1\ncosts: {years: 5}\nsweep:\n- name: a\n- name: b\n  costs: {years: 0}")
    assert found == [
        "s.yaml, line 1: cots: unknown key; did you mean costs?",
        "s.yaml, line 6: costs.years: should be greater than or equal to 1, not 0 (case b)",
    ]


@pytest.mark.parametrize("path", sorted((HOME / "config").glob("*.yaml")), ids=lambda path: path.name)
def test_shipped_studies_are_valid(path, monkeypatch):
    monkeypatch.chdir(HOME)
    assert expand(*read_yaml(path)).name == path.stem


def test_the_reference_is_up_to_date():
    page = reference.PAGE.read_text(encoding="utf-8")
    assert page == reference.with_reference(page), "run python -m ess_pipeline.study.reference"
    assert [key for key in known_keys() if f"{key.rpartition('.')[2]}` |" not in page and f"`{key}`" not in page] == []


KEYS = sorted(known_keys())
words = st.sampled_from(sorted({key.rpartition(".")[2] for key in KEYS})) | st.text(max_size=4)
values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | words,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(words, inner, max_size=3),
    max_leaves=6,
)


def is_read_or_refused(text):
    try:
        return all(Study(**study.model_dump(mode="json")) == study for study in read(text).cases.values())
    except InputError as error:
        return all(problem.startswith("s.yaml") for problem in error.problems)


@settings(seeded, max_examples=150)
@given(st.sampled_from(KEYS), values, st.sampled_from(["plain", "grid", "named"]))
def test_any_value_is_read_or_refused_with_its_place(key, value, form):
    for part in reversed(key.split(".")) if form == "plain" else ():
        value = {part: value}
    tree = {"plain": value, "grid": {"sweep": {key: [value]}}, "named": {"sweep": [{"name": "a", key: value}]}}[form]
    assert is_read_or_refused(json.dumps(tree))


@settings(seeded, max_examples=150)
@given(st.binary(max_size=20) | st.text("ab1:-[]{},&*!|>'\"\\#%?<\n\t ", max_size=20))
def test_any_text_is_read_or_refused_with_its_place(text):
    assert is_read_or_refused(text)


@seeded
@given(st.floats(0, 1e12), st.lists(st.integers(0, 10**6) | st.text(), max_size=4), st.booleans())
def test_a_saved_study_reads_back_the_same(price, candidates, flow):
    study = Study(costs={"site_eur": price}, storage={"candidates": candidates})
    text = yaml.safe_dump(study.model_dump(mode="json"), default_flow_style=flow)
    assert read(text).cases[""] == study


@seeded
@given(st.lists(st.text(max_size=150), min_size=1, max_size=3, unique_by=str.casefold))
def test_folder_names_are_safe_and_depend_on_their_own_values_alone(buses):
    cases = expand({"sweep": {"storage.candidates": [[bus] for bus in buses], "method": ["ac"]}}).cases
    assert len(cases) == len(buses)
    for bus, name in zip(buses, cases, strict=True):
        assert list(expand({"sweep": {"method": ["ac"], "storage.candidates": [[bus]]}}).cases) == [name]
        assert Study(name=name).name == Path(name).name
