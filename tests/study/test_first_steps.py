from pathlib import Path

import pandas as pd
import pytest

from ess_pipeline import check
from ess_pipeline.cli import main
from ess_pipeline.errors import InputError
from ess_pipeline.example import FILES, write_example
from ess_pipeline.study.sweep import expand
from ess_pipeline.study.yaml_file import read_yaml


@pytest.fixture(scope="module", autouse=True)
def instructions(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first") / "my study"
    said = write_example(folder)
    load = pd.read_csv(folder / "load.csv")[: 6 * 24]
    load.to_csv(folder / "short.csv", index=False)
    load[["time"]].assign(price=-5).to_csv(folder / "prices.csv", index=False)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        yield said


def checked(**sections):
    """The example on six days, with other sections."""
    tree = read_yaml(Path("study.yaml"))[0] | {"data": {"load": "short.csv", "weather": "weather.csv"}}
    return check.check_inputs(expand(tree | sections))


def test_the_example_passes_check_as_instructed(instructions, capsys):
    assert instructions.splitlines()[-3:-1] == [f"  cd '{Path.cwd()}'", "  ess-pipeline check study.yaml"]
    before = sorted(Path().iterdir())
    assert main(["check", "study.yaml"]) == 0
    said = capsys.readouterr().out
    for fact in ("Days: 366", "0 days left out", "Substations: Grid", "Upstream grid", "All 3 loads", "Candidates: 3"):
        assert fact in said
    assert "Warnings" not in said
    assert sorted(Path().iterdir()) == before


@pytest.mark.parametrize("name", FILES)
def test_init_overwrites_nothing(name, tmp_path, capsys):
    (tmp_path / name).write_text("mine")
    assert main(["init", str(tmp_path)]) == 2
    assert f"already has {name}" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize("words", [["init", "load.csv"], ["check", "no.yaml"], ["check", "."], ["run", "load.csv"]])
def test_a_wrong_path_is_a_message(words, capsys):
    assert main(words) == 2
    assert capsys.readouterr().err.startswith(words[1])


def test_faults_of_measurements_and_network_come_together():
    with pytest.raises(InputError) as caught:
        checked(
            data={"load": "credits.md"},
            storage={"candidates": ["Twon"], "fixed": [{"bus": 99, "energy_mwh": 1, "converter_mva": 1}]},
            limits={"levels": [{"vn_kv": 10, "voltage_min_pu": 0.9, "voltage_max_pu": 1.1}]},
            costs={"reserve_up_eur_per_mwh": 90, "losses_eur_per_mwh": 1},
        )
    expected = ["(data.load)", 'Did you mean "Town"', "index 99", "no bus has 10 kV", "wasting energy would pay"]
    assert all(part in problem for part, problem in zip(expected, caught.value.problems, strict=True))


@pytest.mark.parametrize(
    ("sections", "expected"),
    [
        ({"plants": {"G9": {"max_p_mw": 1}}}, "plants.G9: no such plant"),
        ({"growth": {"demand": 40}}, r"diverges .* first on 2016-01-\d\d in hour \d"),
        ({"scenarios": {"per_season": 9}}, "too few days"),
        ({"data": {"load": "short.csv"}}, "data.weather is needed"),
        ({"data": {"load": "short.csv", "weather": "weather.csv", "reserve_prices": "prices.csv"}}, "is negative"),
        ({"sweep": [{"name": "a"}, {"name": "b", "storage.candidates": ["\x1b"]}]}, r'"\\x1b".* \(case b\)$'),
    ],
)
def test_check_refuses_what_a_run_would(sections, expected):
    with pytest.raises(InputError, match=expected):
        checked(**sections)


def test_a_campaign_does_shared_work_once(monkeypatch):
    calls = []

    def count(name, step):
        monkeypatch.setattr(check, name, lambda *inputs: calls.append(name) or step(*inputs))

    for name in ("prepare", "build_network", "hourly_stress", "select_scenarios", "candidate_table"):
        count(name, getattr(check, name))
    said = checked(sweep={"costs.reserve_eur_per_mwh": [40, 60], "scenarios.per_season": [1, 2]})
    assert calls == ["prepare", "build_network", "candidate_table", "hourly_stress", *["select_scenarios"] * 2]
    assert "losses 40 EUR/MWh. (cases reserve_eur_per_mwh=40,per_season=1, reserve_eur_per_mwh=40," in said
    assert said.count("Missing seasons") == 1


@pytest.mark.parametrize(
    ("words", "passed_on"),
    [(["study.yaml", "-n"], ["-n"]), (["--cores", "1", "study.yaml"], ["--cores", "1"]), (["study.yaml"], [])],
)
def test_run_hands_the_study_and_options_to_snakemake(words, passed_on, monkeypatch):
    command = []
    monkeypatch.setattr("snakemake.cli.main", command.extend)
    main(["run", *words])
    copy = Path(command[command.index("--configfile") + 1])
    assert expand(*read_yaml(copy)) == expand(*read_yaml(Path("study.yaml")))
    assert command[len(command) - len(passed_on) :] == passed_on
    assert command.count("--cores") == 1


def test_run_takes_one_study(capsys):
    assert main(["run", "study.yaml", "--configfile", "other.yaml"]) == 2
    assert "Give the study once" in capsys.readouterr().err
