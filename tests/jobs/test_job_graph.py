"""Which stages a change reruns. A job reruns exactly when its folder's name changes."""

import json
import os
import re
import shutil
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import pytest
from tiny_study import STUDY

import ess_pipeline
from benchmarks.in_process import workflow_rules, workflow_stages
from ess_pipeline.jobs import graph
from ess_pipeline.jobs.graph import Graph
from ess_pipeline.jobs.workflow import StudyJobs
from ess_pipeline.study import Study
from ess_pipeline.study.horizon import OwnGrowth
from ess_pipeline.study.model import Plant
from ess_pipeline.study.sweep import Campaign, expand

LAST = {"validate", "report"}
PLANNED = {"optimise", "sensitivity", "without_storage", "need", *LAST}
SCHEDULED = {"schedule", "linearise", *PLANNED}
PROFILED = {"profiles", "scenarios", *SCHEDULED}
MEASURED = {"measurements", "pv", "demand", *PROFILED}


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("load.csv").write_text("loads")
    Path("grid.json").write_text("a grid")


def jobs(**keys):
    return Graph(expand(STUDY | keys), workflow_stages()).jobs


def rerun(before, after):
    return {job.stage for folder, job in after.items() if folder not in before}


@pytest.mark.parametrize(
    ("keys", "stages"),
    [
        ({}, set()),
        ({"costs": {"reserve_eur_per_mwh": 50.0}}, set()),
        ({"name": "other"}, {"report"}),
        ({"costs": {"energy_eur_per_kwh": 100}}, {"optimise", "sensitivity", *LAST}),
        ({"costs": {"reserve_eur_per_mwh": 75}}, PLANNED),
        ({"plants": {"all": {"reserve_up_eur_per_mwh": 75}}}, PLANNED),
        ({"method": "linear"}, PLANNED),
        ({"schedule": "with_storage"}, PLANNED),
        ({"forecasts": {"error_percent": {"load": 3}}}, {"demand", *PROFILED}),
        ({"forecasts": {"error_percent": {"pv": 8}}}, {"pv", *PROFILED}),
        ({"storage": {"candidates": [2]}}, {"choices", "optimise", "sensitivity", *LAST}),
        ({"limits": STUDY["limits"] | {"voltage_max_pu": 1.04}}, {"choices", *SCHEDULED}),
        ({"scenarios": {"per_season": 2}}, {"scenarios", *SCHEDULED}),
        ({"pv": {"tilt_deg": 10}}, {"pv", *PROFILED}),
        ({"growth": {"demand": 1.2}}, {"network", "choices", *PROFILED}),
        ({"plan_apart": True}, {"apart", *LAST}),
    ],
)
def test_a_key_reruns_only_what_depends_on_it(keys, stages):
    assert rerun(jobs(), jobs(**keys)) == stages


@pytest.mark.parametrize(("file", "stages"), [("load.csv", MEASURED), ("grid.json", {"network", "choices", *PROFILED})])
def test_a_file_counts_by_its_content_and_not_its_date(file, stages):
    before = jobs()
    os.utime(file, (0, 0))
    assert rerun(before, jobs()) == set()

    Path(file).write_text("another")
    os.utime(file, (0, 0))
    assert rerun(before, jobs()) == stages


@pytest.mark.parametrize("file", ["package/model/costs.py", "package/report/page.html", "resources/loads.csv"])
def test_a_change_to_the_package_reruns_everything(file, tmp_path, monkeypatch):
    workflow_rules()
    monkeypatch.setattr(ess_pipeline, "__file__", str(tmp_path / "package/__init__.py"))
    monkeypatch.setattr(ess_pipeline, "HOME", tmp_path)
    monkeypatch.setattr(graph, "code_hash", graph.code_hash.__wrapped__)
    Path(file).parent.mkdir(parents=True)
    Path(file).write_text("before")
    before = jobs()
    shutil.copy(file, f"{file}.pyc")
    assert jobs().keys() == before.keys()

    Path(file).write_text("after")
    assert jobs().keys().isdisjoint(before)


def changed(section, key):
    """Past validation, so that one stand-in serves every type of key."""
    name, _, rest = key.partition(".")
    return section.model_copy(update={name: changed(getattr(section, name), rest) if rest else other(section, name)})


def other(section, name):
    value = getattr(section, name)
    if name == "plants":
        return {"other": Plant(max_p_mw=1)}
    if name == "growth":
        return (OwnGrowth(elements=["other"], per_year=0.1),)
    if name == "first_year":
        return 2026
    if name == "take_part":
        return ()
    return not value if isinstance(value, bool) else 12345


@pytest.mark.filterwarnings("ignore:Pydantic serializer warnings")
def test_every_key_but_the_name_reaches_a_stage():
    def computed(study):
        found = Graph(Campaign("tiny", {"": study}, []), workflow_stages()).jobs
        return {folder for folder, job in found.items() if job.stage != "report"}

    questions = {"reinforcement": {"line_eur_per_km": 1e5}, "security": {"outages": "all"}}
    study = Study(**STUDY | {"year": {"check": True}} | questions)
    before = computed(study)
    assert [key for key in study.flat() if "horizon" not in key and computed(changed(study, key)) == before] == ["name"]

    staged = Study(**STUDY | questions | {"horizon": {"build_years": [2027]}})
    before = computed(staged)
    unheard = [
        key for key in staged.flat() if key != "horizon.build_years" and computed(changed(staged, key)) == before
    ]
    assert unheard == ["name"]


def test_cases_with_one_horizon_share_their_screening():
    horizon = {"build_years": [2027, 2032, 2037], "demand_growth": 0.02}

    def counts(**sweep):
        found = Counter(job.stage for job in jobs(horizon=horizon, sweep=sweep, year={"check": True}).values())
        return [found[stage] for stage in ("measurements", "schedule", "without_storage", "optimise")]

    assert counts(**{"costs.energy_eur_per_kwh": [180, 280]}) == [1, 1, 1, 2]
    assert counts(**{"horizon.build_years": [[2027, 2032, 2037], [2027, 2032, 2040]]}) == [1, 1, 2, 2]
    assert counts(**{"horizon.demand_growth": [0, 0.02]}) == [1, 2, 2, 2]


@pytest.mark.parametrize("check", [True, False])
def test_a_price_sweep_prepares_once(check):
    sweep = {"costs.reserve_eur_per_mwh": [25, 50, 75], "costs.energy_eur_per_kwh": [180, 280]}
    counts = Counter(job.stage for job in jobs(sweep=sweep, year={"check": check}).values())

    assert {counts[stage] for stage in (MEASURED | {"network", "choices"}) - PLANNED} == {1}
    assert (counts["optimise"], counts["report"]) == (6, 6)
    assert counts["without_storage"] == 3


def test_a_new_value_adds_only_its_own_jobs():
    before, after = (jobs(sweep={"costs.energy_eur_per_kwh": values}) for values in ([180, 280], [380, 280, 180]))

    assert before.keys() < after.keys()
    added = sorted((job.stage, job.case) for folder, job in after.items() if folder not in before)
    assert added == [(stage, "energy_eur_per_kwh=380") for stage in ("optimise", "report", "sensitivity", "validate")]


@pytest.mark.parametrize(("cores", "shared", "own"), [(8, 8, 2), (2, 2, 1), (None, 2, 2)])
def test_one_case_gets_every_core_and_many_share_them(cores, shared, own):
    workflow = StudyJobs(
        [],
        [*(f"{key}={json.dumps(value)}" for key, value in STUDY.items()), "sweep={costs.years: [10, 15, 20]}"],
        cores,
    )
    workflow.list_jobs(workflow_rules())
    workflow.open(dry_run=True, verbose=True)
    threads = {job.stage: workflow.threads(SimpleNamespace(key=key)) for key, job in workflow.graph.jobs.items()}
    assert (threads["schedule"], threads["optimise"]) == (shared, own)


def test_on_a_cluster_each_job_asks_for_the_cpus_that_it_was_submitted_with(monkeypatch):
    monkeypatch.setattr("ess_pipeline.jobs.warm.start", lambda: None)
    monkeypatch.setattr("atexit.register", lambda *_: None)
    keys = [f"{key}={json.dumps(value)}" for key, value in STUDY.items()]
    submitting, node = StudyJobs([], keys, None), StudyJobs([], keys, 64)
    for workflow in (submitting, node):
        workflow.list_jobs(workflow_rules())
    submitting.open(dry_run=False, verbose=True)
    submitting.lock.release()
    for job in (SimpleNamespace(key=key) for key in node.graph.jobs):
        assert node.threads(job) == submitting.threads(job) == 2


def test_values_from_the_command_line_are_typed_and_win_over_the_file():
    Path("study.yaml").write_text("costs: {years: 10, site_eur: 5}")
    workflow = StudyJobs(
        [Path("study.yaml")], ["costs={years: 15}", "year={check: false}", "storage={candidates: [8, '8']}"], 1
    )

    study = workflow.campaign.cases[""]
    assert (study.costs.years, study.costs.site_eur, study.year.check) == (15, 5, False)
    assert study.storage.candidates == (8, "8")


def test_each_rule_says_what_it_does_and_has_its_function_and_its_place_in_the_drawing():
    from ess_pipeline.jobs import publish, stages

    page = (ess_pipeline.HOME / "docs" / "contributing.md").read_text(encoding="utf-8")
    drawn = set(re.findall(r"\w+", page.partition("```mermaid")[2].partition("```")[0]))
    for rule in workflow_rules():
        if rule.name != "all":
            assert rule.docstring and rule.name in drawn
            assert callable(getattr(stages, rule.name, None) or getattr(publish, rule.name))
            assert not re.search(r"[|&;$=<>%]", rule.shellcmd.partition("launch.py")[2])
    for stage in workflow_stages().values():
        assert {each.stage for each in stage.reads} <= workflow_stages().keys()
