"""`method: ac` on real networks, judged by pandapower; and against the same problem in IPOPT."""

import pytest
from marks import some_in_ci

from benchmarks import ipopt_reference
from benchmarks.cases import build_case, candidates, changed, export, replay, totals
from benchmarks.networks import NETWORKS
from ess_pipeline.planning.plan import make_plan
from ess_pipeline.scenarios.weights import Scenarios
from ess_pipeline.study import Study

pytestmark = pytest.mark.slow

FEW = {"year": {"check": False}, "scenarios": {"per_season": 1}}


def two_days(scenarios):
    """A typical day, and a stressed one."""
    days = scenarios.days.iloc[[1, -1]].reset_index(drop=True).assign(days_per_year=[360, 5])
    return Scenarios(days, scenarios.year, [])


@pytest.mark.parametrize("name", some_in_ci(NETWORKS, 2))
def test_the_plan_holds_in_pandapower(name):
    make, limits = NETWORKS[name]
    net, case, scenarios = build_case(Study(limits=limits, **FEW), make())
    plan = make_plan(case, two_days(scenarios))
    assert plan.status == "optimal"
    assert replay(net, case, plan).findings == []
    assert (plan.operation.sites.converter_mva >= 0.05 - 1e-6).all()


@pytest.fixture(scope="module")
def benchmark():
    net, case, scenarios = build_case(Study(**FEW))
    return net, case, two_days(scenarios)


@pytest.mark.xdist_group("benchmark")
def test_the_cost_is_ipopts(benchmark, tmp_path):
    net, case, scenarios = benchmark
    # IPOPT is given one schedule, so it solves our problem only where the schedule does not follow the sizes.
    case = changed(case, schedule="without_storage")
    plan = make_plan(case, scenarios)
    export(tmp_path, net, case, plan)
    theirs, ours = (
        ipopt_reference.solve(tmp_path, candidates(case)),
        totals(case, plan),
    )
    assert theirs.status == "optimal"
    assert abs(ours["total_cost_eur"] - theirs.total_cost_eur) <= min(
        0.002 * theirs.total_cost_eur, 0.01 * theirs.storage_cost_eur
    )
    assert replay(net, case, plan).holds


@pytest.mark.xdist_group("benchmark")
def test_one_linearisation_is_optimal_and_does_not_hold(benchmark):
    net, case, scenarios = benchmark
    case = changed(case, method="linear")
    plan = make_plan(case, scenarios)
    verdict = replay(net, case, plan)
    assert (plan.status, verdict.holds) == ("optimal", False)
    assert verdict.figures["max_voltage_violation_pu"] > 1e-3
