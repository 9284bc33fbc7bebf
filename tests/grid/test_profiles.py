"""Which column each load and generator follows."""

import pandapower as pp
import pandas as pd
import pytest
from two_buses import empty

from ess_pipeline.errors import InputError
from ess_pipeline.forecast.tables import Forecasts
from ess_pipeline.grid.build import prepare_network
from ess_pipeline.grid.profiles import match_profiles
from ess_pipeline.study import Study


def followed(loads, columns, sgens=()):
    """Each device's MW in the first hour. Column k is then at k / 10 of its peak, and each device has 2 MW."""
    net = empty()
    pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, 0)
    pp.create_line(net, 0, 1, 1, "NA2XS2Y 1x240 RM/25 12/20 kV")
    for create, elements in ((pp.create_load, loads), (pp.create_sgen, sgens)):
        for element in elements:
            create(net, 1, 2.0, **element)
    network = prepare_network(net, Study(), [])
    table = pd.DataFrame({column: [30.0 * k, 300.0] for k, column in enumerate(columns, start=1)})
    profiles = match_profiles(network, Forecasts(pd.DataFrame(), 1.0, table, table, pd.DataFrame(), []))
    return pytest.approx((profiles.actual[0, profiles.shape_of] * network.devices.p_mw).tolist())


NORTH_SOUTH = [("load", "North"), ("load", "South")]


def test_a_profile_goes_before_a_name_and_letter_case_does_not_matter():
    assert followed([{"name": "North", "profile": "South"}, {"name": "north"}], NORTH_SOUTH) == [0.4, 0.2]


@pytest.mark.parametrize("unit", [" [kW]", " (MW)", "_kW", " in MWh"])
def test_a_unit_after_a_columns_name_does_not_send_loads_to_the_wrong_meters(unit):
    columns = [("load", name + unit) for _, name in NORTH_SOUTH]
    assert followed([{"name": "South"}, {"name": "North"}], columns) == [0.4, 0.2]


def test_loads_that_find_no_column_take_them_in_turn():
    assert followed([{}, {}, {}], NORTH_SOUTH) == [0.2, 0.4, 0.2]


def test_where_only_some_loads_find_a_column_the_others_need_one_by_index():
    loads = [{}, {"name": "South"}]
    with pytest.raises(InputError, match=r'but not load 0; .* may be called "load 0"'):
        followed(loads, NORTH_SOUTH)
    assert followed(loads, [*NORTH_SOUTH, ("load", "load 0")]) == [0.6, 0.4]


def test_measured_pv_needs_no_weather_and_wind_needs_a_column():
    columns = [("load", "North"), ("generation", "Roof")]
    assert followed([{}], columns, [{"name": "Roof", "type": "PV"}]) == [0.2, 0.4]
    with pytest.raises(InputError, match="no column for sgen Hill"):
        followed([{}], columns, [{"name": "Hill", "type": "WP"}])
    with pytest.raises(InputError, match=r"data\.weather is needed"):
        followed([{}], columns, [{"name": "Field", "type": "PV"}])
