"""docs/tutorial.md, typed as it stands."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from ess_pipeline import HOME, read_results
from ess_pipeline.files import read_json

NUMBER = r"\d[\d,]*(?:\.\d+)?"


def numbers(text):
    return [float(each.replace(",", "")) for each in re.findall(NUMBER, text)]


@pytest.mark.slow
def test_it_prints_what_the_page_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    page, printed = (HOME / "docs" / "tutorial.md").read_text(encoding="utf-8"), ""
    for kind, block in re.findall(r"(?s)```(\w+)\n(.*?)```", page):
        if kind == "yaml":
            Path("factory.yaml").write_text(block)
        for command, *words in map(shlex.split, block.splitlines() if kind == "sh" else ()):
            if command == "cd":
                os.chdir(*words)
            else:
                printed = subprocess.check_output([sys.executable, "-m", "ess_pipeline.cli", *words], text=True)
        if kind == "text":
            pattern = NUMBER.join(map(re.escape, re.split(NUMBER, " ".join(block.split()))))
            found = re.search(pattern, " ".join(printed.split()))
            assert found, printed
            assert numbers(found[0]) == pytest.approx(numbers(block), rel=2e-4)

    results = read_results("results/factory")
    factors = {each["price"]: each["factor"] for each in read_json(results.folder / "details.json")["turning_points"]}
    assert factors == pytest.approx({"wires": 1 - 0.22, "batteries": 1.40}, abs=0.006)
    said = re.sub(r"<.*?>", "", " ".join(results.report.read_text(encoding="utf-8").split()))
    assert "To tender for 2031 to 2033: 0.20 MW" in said and "if it costs under 34.3 k€ a year" in said
