import json

import pandas as pd
import pytest
from tiny_study import contents, live_runs, run, stages_run, summary, write_inputs


def test_a_study_runs_to_its_report_and_its_mlflow_run_once(tmp_path):
    write_inputs(tmp_path, year={"check": True}, schedule=None)
    results = tmp_path / "results/tiny"

    screen = run(tmp_path)

    answer = summary(results)
    assert (answer["status"], answer["holds_in_ac"], answer["year_failing_days"]) == ("optimal", True, 0)
    sizes = pd.read_csv(results / "sizes.csv").set_index("bus_name")
    # The line carries 3.64 MVA at 1.05 pu, and the peak is 4.02 MVA.
    assert sizes.converter_mva["village"] == pytest.approx(0.38, abs=0.1)
    assert "village" in (results / "report.html").read_text(encoding="utf-8")
    assert {"config.yaml", "network.json", "setpoints.parquet", "year/balance.parquet"} <= contents(results).keys()
    assert live_runs(tmp_path) == {answer["mlflow_run_id"]: ("tiny", "FINISHED")}
    assert stages_run(screen)["optimise"] == 1 and "Select jobs" not in screen
    ending = f"{answer['message']}\nReport: results/tiny/report.html\n"
    assert screen.endswith(ending)
    (times,) = tmp_path.glob("results/.cache/network/*/times.json")
    assert json.loads(times.read_text()).keys() == {"import_seconds", "work_seconds"}

    before = contents(results), live_runs(tmp_path)
    screen = run(tmp_path)

    assert "Nothing to be done" in screen and screen.endswith(ending)
    assert (contents(results), live_runs(tmp_path)) == before
