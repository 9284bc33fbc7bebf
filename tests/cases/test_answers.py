"""Small studies whose answers were worked by hand. The first line of each `study.yaml` says what it is about.

Batteries are ideal, a MWh costs 280,000 EUR and an MVA 80,000, and a day counts 7,300 times.
"""

import shutil
from pathlib import Path

import pytest

from benchmarks.in_process import run_here
from ess_pipeline.files import read_json
from ess_pipeline.study.yaml_file import read_yaml

CASES = sorted(path.parent for path in Path(__file__).parent.glob("*/*/expected.json"))


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_the_summary_has_the_answer(case, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(case, tmp_path / case.name))
    summary = run_here(read_yaml(Path("study.yaml"))[0])
    expected = read_json(Path("expected.json"))
    assert {key: summary[key] for key in expected} == pytest.approx(expected, rel=0.01, abs=1e-3), summary["message"]
