from copy import deepcopy
from functools import cache
from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from pandapower.toolbox import nets_equal

from ess_pipeline.errors import InputError
from ess_pipeline.networks.attach import attach
from ess_pipeline.networks.read import read_network
from ess_pipeline.study.model import Attachment

BUS = 40
empty = cache(pp.create_empty_network)


@cache
def _host():
    net = deepcopy(empty(sn_mva=100, f_hz=60))
    pp.create_buses(net, 2, 132, name=["plant", "town"], index=[3, BUS])
    pp.create_ext_grid(net, 3, vm_pu=1.02)
    pp.create_poly_cost(net, 0, "ext_grid", 30)
    pp.create_line_from_parameters(net, 3, BUS, 3, 0.05, 0.3, 10, 1, index=7)
    pp.create_load(net, BUS, 50, 10, scaling=2)
    return net


@pytest.fixture
def host():
    return deepcopy(_host())


@cache
def feeder(kv=20):
    """A slack gen that feeds a line and an impedance directly."""
    net = deepcopy(empty())
    pp.create_buses(net, 3, kv, name=["source", "middle", "end"], index=[5, 2, 9])
    pp.create_gen(net, 5, 0, slack=True)
    pp.create_gen(net, 9, 0.5, vm_pu=1.01, name="turbine")
    pp.create_poly_costs(net, [0, 1], "gen", [11, 22])
    pp.create_line_from_parameters(net, 5, 2, 4, 0.2, 0.3, 300, 0.4)
    pp.create_impedance(net, 2, 9, 0.01, 0.05, sn_mva=5)
    pp.create_load(net, 2, 12, 3, scaling=0.5)
    return net


def three_winding():
    """A busbar with a shunt behind a resistive coupler, then a transformer with 150 degrees and a tap."""
    net = deepcopy(empty())
    pp.create_buses(net, 4, [110, 110, 20, 10])
    pp.create_ext_grid(net, 0)
    pp.create_switch(net, 0, 1, "b", z_ohm=2)
    pp.create_shunt(net, 1, -4)
    pp.create_transformer3w(net, 1, 2, 3, "63/25/38 MVA 110/20/10 kV", tap_pos=2)
    net.trafo3w[["shift_mv_degree", "shift_lv_degree"]] = 150.0
    pp.create_switch(net, 2, 0, "t3")
    pp.create_loads(net, [2, 3], [10, 15], [2, 3])
    return net


def join(host, net, *attachments):
    attachments = [Attachment(**{"network": "grids/dso.json", "bus": BUS, **keys}) for keys in attachments or [{}]]
    return attach(host, attachments, lambda _: (net, []))


def phasors(result):
    return (result.vm_pu * np.exp(1j * np.radians(result.va_degree))).to_numpy()


@pytest.mark.parametrize(
    "make",
    [
        lambda: pn.create_cigre_network_mv(with_der="pv_wind"),
        lambda: read_network(str(Path(pn.__file__).with_name("mv_oberrhein.json")))[0],
        three_winding,
        feeder,
        lambda: feeder(132),
    ],
    ids=["cigre", "two sources", "three windings", "added transformer", "same voltage"],
)
def test_the_grid_has_the_voltages_of_its_own_file(host, make):
    net = deepcopy(make())
    added = make is feeder
    join(host, net)
    pp.runpp(host, numba=False)

    sources = [*net.ext_grid.bus, *net.gen.bus[net.gen.slack]]
    kept = sorted(net.bus.index if added else net.bus.index.difference(sources))
    attached = host.bus.index[host.bus["grid"] == "dso"].sort_values()
    feed = host.res_bus.loc[[attached[kept.index(sources[0])] if added else BUS]]
    net.ext_grid["vm_pu"] = net.gen.loc[net.gen.slack, "vm_pu"] = feed.vm_pu.item()
    pp.runpp(net, numba=False)
    turn = np.exp(1j * np.radians(feed.va_degree.item()))
    np.testing.assert_allclose(phasors(host.res_bus.loc[attached]), phasors(net.res_bus.loc[kept]) * turn, atol=1e-7)
    assert host.bus.name[attached].tolist() == net.bus.name[kept].tolist()
    assert len(host.ext_grid) == 1


def test_the_host_keeps_its_rows_and_costs_follow_their_plants(host):
    net = deepcopy(feeder())
    notes = join(host, net, {"host_load": "keep"}, {"host_load": "keep"}, {"name": "dso", "bus": "plant"})
    assert host.bus["grid"].dropna().unique().tolist() == ["dso-2", "dso-3", "dso"]
    for name in ("bus", "line", "load", "ext_grid"):
        before = _host()[name]
        pd.testing.assert_frame_equal(host[name].loc[before.index, before.columns], before, check_dtype=False)
    assert host.gen["name"].tolist() == ["turbine"] * 3
    costs = host.poly_cost[["et", "element", "cp1_eur_per_mw"]].to_numpy().tolist()
    assert costs == [["ext_grid", 0, 30], ["gen", 0, 22], ["gen", 1, 22], ["gen", 2, 22]]
    assert host.trafo[["hv_bus", "sn_mva", "vk_percent"]].to_numpy().tolist() == [[BUS, 10, 12]] * 2 + [[3, 10, 12]]
    assert host.trafo["tap_pos"].isna().all()
    assert any("132/20 kV transformer was added: 10 MVA" in note for note in notes)
    assert nets_equal(net, feeder())


@pytest.mark.parametrize(
    ("rule", "growth", "left_mw", "said"),
    [
        ("reduce", 1, 94, "from 100 to 94 MW"),
        ("reduce", 17, 0, "100 MW there was removed"),
        ("remove", 1, 0, "100 MW there was removed"),
        ("keep", 1, 100, "100 MW there was kept"),
    ],
)
def test_what_becomes_of_the_hosts_load(host, rule, growth, left_mw, said):
    net = deepcopy(feeder())
    net.load["scaling"] *= growth
    notes = join(host, net, {"host_load": rule})
    assert (2 * host.load.loc[0, ["p_mw", "q_mvar"]]).tolist() == pytest.approx([left_mw, left_mw / 5])
    assert said in notes[-1]


def test_what_joined_two_sources_is_dropped(host):
    net = deepcopy(feeder(132))
    pp.create_ext_grid(net, 2)
    pp.create_switch(net, 5, 0, "l")
    notes = join(host, net)
    assert host.line.index.tolist() == [7]
    assert host.switch.empty
    assert host.impedance.at[0, "from_bus"] == BUS
    assert any("line 0 joined two sources" in note for note in notes)


def test_each_grid_keeps_its_own_characteristics(host):
    net = deepcopy(feeder())
    pp.create_shunt(net, 2, 1, step_dependency_table=True, id_characteristic_table=0)
    net["shunt_characteristic_table"] = pd.DataFrame({"id_characteristic": [0], "step": 1, "q_mvar": 2.0, "p_mw": 0.0})
    join(host, net, {}, {})
    assert host.shunt["id_characteristic_table"].tolist() == [0, 1]
    assert host.shunt_characteristic_table["id_characteristic"].tolist() == [0, 1]


def test_every_problem_is_named_and_the_host_is_unchanged(host, tmp_path):
    pp.to_json(feeder(), good := str(tmp_path / "good.json"))
    attachments = [Attachment(network=good, bus=BUS), Attachment(network=str(tmp_path / "none.json"), bus="twon")]
    with pytest.raises(InputError, match=r'(?s)grid\.attach\[1\]\.bus: .*"town".*none\.json: no such file'):
        attach(host, attachments)
    with pytest.raises(InputError, match=r"grid\.attach\[1\]\.name"):
        join(host, feeder(), {"name": "a"}, {"name": "a"})
    assert nets_equal(host, _host())
