"""PV inverters' reactive power."""

import numpy as np
import pytest
from pytest import approx
from two_buses import feeder, hours, make_case, planned

from benchmarks.cases import changed, operated_plan, replay
from ess_pipeline.results.tables import setpoints

pytestmark = pytest.mark.slow

BAND = {"voltage_max_pu": 1.03}


def sunny(power_factor, **study):
    """8 MW through 2 + 2j ohm raise the voltage by about 4 %."""
    net = feeder(ohm=2.0)
    return net, make_case(net, hours(), hours(h12=8), pv={"power_factor": power_factor}, limits=BAND, **study)


def at_noon(case, plan):
    table = setpoints(operated_plan(case, plan)).query("step == 12 and element == 'sgen'")
    return table.set_index("column").value


def test_inverters_cure_an_overvoltage_that_would_need_a_converter():
    assert planned(sunny(1)[1])[1]["converter_mva"] > 1
    net, case = sunny(0.95)
    plan, own = planned(case)
    assert (plan.status, own["sites"]) == ("optimal", 0)
    # With 1.03 pu at the far end: (1.03^2 - (P + Q) z)^2 + ((P - Q) z)^2 = 1.03^2, for z = 2 / 400.
    q = at_noon(case, plan).q_mvar
    assert (1.03**2 - (8 + q) / 200) ** 2 + ((8 - q) / 200) ** 2 == approx(1.03**2, abs=2e-4)
    assert replay(net, case, plan).findings == []


def test_curtailed_pv_has_less_reactive_power_to_give():
    net, case = sunny(
        0.995, costs={"curtailment_eur_per_mwh": 50, "reserve_eur_per_mwh": 0}, storage={"candidates": []}
    )
    plan = planned(case)[0]
    noon = at_noon(case, plan)
    assert noon.p_mw < 7.5
    assert noon.q_mvar == approx(-np.tan(np.arccos(0.995)) * noon.p_mw, abs=2e-3)
    assert replay(net, case, plan).findings == []


def test_the_proof_refuses_reactive_power_beyond_the_power_factor():
    net, case = sunny(0.95)
    verdict = replay(net, changed(case, pv={"power_factor": 0.999}), planned(case)[0])
    assert "beyond its power factor" in verdict.findings[0]
