"""`forecasts.error_percent`."""

from dataclasses import replace
from functools import cache

import pandas as pd
import pytest

from ess_pipeline.errors import InputError
from ess_pipeline.forecast.demand import forecast_demand
from ess_pipeline.forecast.errors import with_error
from ess_pipeline.forecast.pv import model_pv
from ess_pipeline.measurements.prepare import prepare
from ess_pipeline.study import Study
from ess_pipeline.study.model import ErrorPercent

STUDY = Study()


@cache
def measured():
    whole = prepare(STUDY.data, STUDY.site)
    return replace(whole, load=whole.load.iloc[:1200, :2], weather=whole.weather.iloc[:1200])


def error_percent(series):
    known = series.forecast.notna().all(axis=1)
    return (100 * (series.forecast - series.actual)[known].abs().mean() / series.actual[known].mean()).tolist()


@pytest.mark.parametrize("percent", [0, 3, 45])
def test_each_series_gets_the_error_that_is_stated(percent):
    errors = ErrorPercent(load=percent / 2, pv=percent)
    pv = model_pv(measured(), STUDY.site, STUDY.pv, errors)
    assert error_percent(pv) == pytest.approx([percent], abs=1e-6) and pv.forecast.min().min() >= 0
    load = forecast_demand(measured(), STUDY.site.timezone, errors)
    assert error_percent(load) == pytest.approx([percent / 2] * 2, abs=1e-6)
    assert load.forecast.iloc[:24].isna().all(axis=None)


def test_a_forecast_that_was_given_stays():
    given = replace(measured(), load_forecast=1.1 * measured().load, weather_forecast=0.8 * measured().weather)
    errors = ErrorPercent(load=1, pv=1)
    assert error_percent(forecast_demand(given, STUDY.site.timezone, errors)) == pytest.approx([10, 10])
    assert error_percent(model_pv(given, STUDY.site, STUDY.pv, errors))[0] > 15


def test_an_exact_forecast_cannot_be_scaled():
    flat = pd.DataFrame({"town": [2.0, 2.0]})
    with pytest.raises(InputError, match=r"error_percent\.load: the errors of 'town' can be scaled to 0 % at most"):
        with_error(flat, flat, 5, "load")
