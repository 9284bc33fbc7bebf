"""`ess_pipeline.run` and `read_results`."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from marks import thorough
from tiny_study import STUDY, live_runs, write_inputs

import ess_pipeline
from benchmarks.in_process import run_here
from ess_pipeline import InputError, RunError
from ess_pipeline.files import write_json, write_table
from ess_pipeline.measurements.prepare import prepare
from ess_pipeline.objects import as_tree
from ess_pipeline.results.summary import blank_summary
from ess_pipeline.study import Study
from ess_pipeline.study.sweep import expand

TIME = pd.date_range("2024-10-26", periods=73, freq="h", tz="Europe/Zurich")
LOAD = pd.DataFrame({"village": np.random.default_rng(0).uniform(1, 2, len(TIME))}, TIME)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)


@pytest.mark.parametrize(
    "table",
    [
        LOAD,
        LOAD.village,
        LOAD.tz_convert("UTC"),
        LOAD.tz_localize(None),
        LOAD.tz_localize(None).to_period("h"),
        LOAD.set_axis(TIME.astype(str)),
        LOAD.reset_index(names="when"),
        LOAD.set_axis([7], axis="columns"),
        LOAD.set_axis(pd.MultiIndex.from_tuples([("load", "p_mw")]), axis="columns"),
        LOAD.astype("Float64"),
        LOAD.assign(meter="a").set_index("meter", append=True),
        {"path": [LOAD[:30], LOAD[30:]], "values": "mw"},
    ],
)
def test_a_table_is_read_as_it_is(table):
    study = expand(as_tree({"site": STUDY["site"], "data": {"load": table}})).cases[""]
    load = prepare(study.data, study.site).load
    assert list(load.index) == list(TIME)
    assert load.to_numpy() == pytest.approx(LOAD.to_numpy())


def test_objects_become_files_named_by_their_content_and_are_left_unchanged():
    write_inputs(Path())
    net = pp.from_json("grid.json")
    before, keys = pp.to_json(net), {"grid": {"network": net, "attach": [{"network": net, "bus": np.int64(0)}]}}
    tree = as_tree(keys | {"sweep": {"costs.years": np.array([10, 20])}, "storage": {"candidates": net.bus.index}})

    assert pp.to_json(net) == before and as_tree(keys)["grid"] == tree["grid"]
    assert Path(tree["grid"]["attach"][0]["network"]).stem == "grid 1"
    assert json.loads(json.dumps(tree))["storage"]["candidates"] == [0, 1, 2]
    net.load.p_mw *= 2
    assert as_tree(keys)["grid"]["network"] != tree["grid"]["network"]
    assert Study(**as_tree(study := Study(name="a", costs={"years": 5}))) == study


@pytest.mark.parametrize(
    ("study", "options", "said"),
    [
        ({"costs": {"yeers": 3}}, {}, "did you mean years"),
        ("nowhere.yaml", {}, "nowhere.yaml"),
        (LOAD, {}, "not a DataFrame"),
        ({"grid": {"network": LOAD}}, {}, "grid.network: a DataFrame can stand only"),
        ({"costs": {"years": {1}}}, {}, "costs.years: a study cannot hold a set"),
        ({"data": {"load": LOAD[["village", "village"]]}}, {}, "data.load: the DataFrame cannot be read"),
        ({"data": {"load": {"path": LOAD.to_numpy()}}}, {}, "data.load.path: an array has no times"),
        ({"grid": pp.create_empty_network()}, {}, "one level down"),
        ({}, {"cores": 0}, "cores"),
    ],
)
def test_a_wrong_study_is_an_input_error_before_any_job(study, options, said):
    with pytest.raises(InputError, match=said):
        ess_pipeline.run(study, **options)
    assert not Path("results/.cache").exists()


def test_names_come_back_as_they_were_written():
    sizes = pd.DataFrame({"grid": ["NA", ""], "bus": [1, 2], "bus_name": ["007", "=A1"], "energy_mwh": [0.1, np.nan]})
    write_table(Path("results/a/sizes.csv"), sizes)
    write_json(Path("results/a/summary.json"), blank_summary("optimal", "Build."))
    results = ess_pipeline.read_results("results/a")
    pd.testing.assert_frame_equal(results.sizes, sizes)
    assert repr(results).startswith("Build.")
    with pytest.raises(InputError, match="It has sizes"):
        results.table("balance")
    with pytest.raises(InputError, match="These folders in it do: a"):
        ess_pipeline.read_results("results")
    write_json(Path("results/a/summary.json"), {"format_version": 99})
    with pytest.raises(InputError, match="has changed since"):
        results.table("sizes")
    with pytest.raises(InputError, match="later release"):
        ess_pipeline.read_results("results/a")


def test_importing_the_package_is_light():
    code = "import sys, ess_pipeline; sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.slow
@thorough
def test_the_manuals_example_runs_in_jupyter(tmp_path):
    import nbclient
    import nbformat

    page = (ess_pipeline.HOME / "docs" / "python.md").read_text(encoding="utf-8")
    cells = [nbformat.v4.new_code_cell(code) for code in re.findall(r"(?s)```python\n(.*?)```", page)]
    notebook = nbclient.execute(nbformat.v4.new_notebook(cells=cells), cwd=str(tmp_path), timeout=600)

    shown = "".join(output.get("text", "") for cell in notebook.cells for output in cell.outputs)
    town = ess_pipeline.read_results("results/town")
    assert "steps done: optimise" in shown and town.summary["message"] in shown
    assert town.summary["holds_in_ac"] and town.summary["energy_mwh"] > 0 and town.report.exists()
    assert live_runs(tmp_path)[town.summary["mlflow_run_id"]] == ("town", "FINISHED")


@pytest.mark.slow
@thorough
def test_bad_data_is_an_input_error_and_a_store_that_cannot_be_used_a_run_error(capsys):
    write_inputs(Path())
    with pytest.raises(InputError, match=r"DataFrame.parquet \(data.load\).*every value is zero"):
        ess_pipeline.run(STUDY | {"data": {"load": 0 * LOAD}}, cores=2, progress=False)
    assert capsys.readouterr().out == ""

    run_here(STUDY | {"storage": {"candidates": []}})
    Path("mlflow.db").write_text("no database")
    with pytest.raises(RunError, match="The results are kept"):
        ess_pipeline.run(STUDY | {"storage": {"candidates": []}}, cores=2)
    results = ess_pipeline.read_results("results/tiny")
    assert results.summary["status"] == "infeasible" and results.sizes.energy_mwh.sum() == 0
