from io import BytesIO

import numpy as np
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from ess_pipeline.errors import InputError
from ess_pipeline.networks import mat_file
from ess_pipeline.networks.matlab import read_script
from ess_pipeline.networks.read import read_network

BUS = [
    [1, 3, 0, 0, 0, 0, 1, 1, 0, 220, 1, 1.1, 0.9],
    [2, 2, 20, 5, 0, 0, 1, 1, 0, 220, 1, 1.1, 0.9],
    [7, 1, 30, 10, 1, 4, 1, 1, 0, 110, 1, 1.1, 0.9],
    [5, 1, -3, 1, 0, 0, 1, 1, 0, 20, 1, 1.1, 0.9],
]
GEN = [
    [1, 0, 0, 10, -10, 0.9, 100, 0, 10, 0],  # Off, and first on the reference bus.
    [1, 0, 0, 90, -90, 1.02, 100, 1, 200, 5],
    [2, 10, 0, 30, -30, 1.01, 100, 1, 40, 0],
    [2, 6, 0, np.inf, -20, 1.01, 100, 1, 25, 1],  # A second unit.
    [7, 2, 1, 3, -3, 1, 100, 1, 4, 0],  # On a PQ bus.
]
BRANCH = [
    [1, 2, 0.01, 0.08, 0.1, 0, 0, 0, 0, 0, 1],  # No rating.
    [2, 7, 0.004, 0.1, 0.03, 80, 0, 0, 0.97, 2, 1],  # With charging.
    [7, 1, 0.005, 0.12, -0.02, 0, 0, 0, 1.04, -3, 1],  # Step-up.
    [1, 7, 0.005, 0.12, 0.05, 60, 0, 0, 0.9, 0, 0],  # Off.
    [5, 7, 0.01, 0.3, 0, 25, 0, 0, 0, 0, 1],  # At nominal ratio.
    [7, 5, 200, 0, 0, 25, 0, 0, 1.01, 0, 1],  # No reactance.
]
GENCOST = [
    [2, 0, 0, 1, 9, 0, 0, 0, 0, 0],
    [2, 0, 0, 3, 0.02, 20, 100, 0, 0, 0],
    [1, 0, 0, 3, 0, 0, 10, 100, 40, 700],
    [2, 0, 0, 2, 35, 7, 0, 0, 0, 0],
    [1, 0, 0, 2, 0, 0, 4, 200, 0, 0],
]
MATRICES = {"bus": BUS, "gen": GEN, "branch": BRANCH, "gencost": GENCOST}


def script(**changed):
    text = "function mpc = case4\n% It's a test; mpc.baseMVA = 1;\nmpc.version = '2';\nmpc.baseMVA = 100;\n"
    for name, rows in (MATRICES | changed).items():
        text += f"mpc.{name} = [ % [MW]\n" + "".join("\t".join(map(str, row)) + ";\n" for row in rows) + "];\n"
    return text


def mat(compress=True):
    buffer = BytesIO()
    case = {name: np.array(rows) for name, rows in MATRICES.items()}
    savemat(buffer, {"mpc": {"version": "2", "baseMVA": 100, **case}}, do_compression=compress)
    return buffer.getvalue()


def load(folder, content):
    path = folder / ("case.m" if isinstance(content, str) else "case.mat")
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_network(str(path))


def admittance_pu():
    """Section 3.2 of MATPOWER's manual, in the order of BUS."""
    position = {row[0]: at for at, row in enumerate(BUS)}
    matrix = np.diag([complex(row[4], row[5]) / 100 for row in BUS])
    for start, end, r, x, b, _, _, _, ratio, shift, status in BRANCH:
        series, tap = 1 / complex(r, x), (ratio or 1) * np.exp(1j * np.radians(shift))
        own = series + 0.5j * b
        ends = [position[start], position[end]]
        matrix[np.ix_(ends, ends)] += status * np.array(
            [[own / abs(tap) ** 2, -series / tap.conj()], [-series / tap, own]]
        )
    return matrix


@pytest.mark.parametrize("content", [script(), mat()], ids=["m", "mat"])
def test_the_power_flow_solves_the_cases_own_equations(tmp_path, content):
    net, _ = load(tmp_path, content)
    pp.runpp(net, numba=False)
    result = net.res_bus.set_axis(net.bus["name"]).loc[["1", "2", "7", "5"]]
    voltage = (result.vm_pu * np.exp(1j * np.radians(result.va_degree))).to_numpy()
    injected_mva = 100 * voltage * (admittance_pu() @ voltage).conj()
    assert abs(voltage[:2]) == pytest.approx([1.02, 1.01])
    assert injected_mva[0] == pytest.approx(
        complex(*net.res_ext_grid.loc[0]) + 1j * net.res_gen.q_mvar[net.gen.bus == 0].sum()
    )
    assert injected_mva[1].real == pytest.approx(10 + 6 - 20)
    assert injected_mva[2:] == pytest.approx([2 + 1j - 30 - 10j, 3 - 1j], abs=1e-5)


def test_plants_keep_their_limits_and_costs_and_none_is_pv(tmp_path):
    net, notes = load(tmp_path, script())
    assert net.ext_grid.loc[0, ["name", "min_p_mw", "max_p_mw", "controllable"]].tolist() == ["G2", 5, 200, True]
    assert dict(zip(net.gen.name, net.gen.max_p_mw, strict=True)) == {"G1": 10, "G3": 40, "G4": 25}
    assert net.sgen["type"].tolist() == ["negative load", "generator"]
    polynomials = {
        net[c.et].name[c.element]: c[3:6]
        for c in net.poly_cost[["et", "element", "cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"]].itertuples()
    }
    assert polynomials == {"G1": (9, 0, 0), "G2": (100, 20, 0.02), "G4": (7, 35, 0)}
    curves = {net[cost.et].name[cost.element]: cost.points for cost in net.pwl_cost.itertuples()}
    assert curves == {"G3": [[0, 10, 10], [10, 40, 20]], "G5": [[0, 4, 50]]}
    assert net.line["max_i_ka"].isna().all()
    assert net.trafo["in_service"].tolist() == [True, True, False, True, True]
    assert sum("not PV" in note for note in notes) == 1


def test_the_usual_conversions_are_applied():
    notes = []
    case = read_script(
        script()
        + """[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
            VA, BASE_KV] = idx_bus;
        Vbase = mpc.bus(1, BASE_KV) * 1e3;      %% in Volts
        Sbase = mpc.baseMVA * 1e6;
        mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase);
        mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
        %{
        mpc.baseMVA = 1;
        %}
        pf = 0.8; mpc.bus(:, QD) = mpc.bus(:, PD) * sin(acos(pf));
        mpc.extra = [1, 12/sqrt(4); 3 ...
            4];
        """,
        notes,
    )
    assert case["branch"][0, 2:4] == pytest.approx([0.01 / 484, 0.08 / 484])
    assert case["bus"][1, 2:4] == pytest.approx([0.02, 0.012])
    assert case["baseMVA"] == 100
    assert case["extra"].tolist() == [[1, 6], [3, 4]]
    assert "line 37, 38, 42" in notes[0]


@pytest.mark.parametrize(
    "statement",
    [
        "disp('hello');",
        "mpc = scale_load(2, mpc);",
        "if true",
        "mpc.bus(:, PD) = mpc.bus(:, PD) * mpc.bus(:, QD);",
        "mpc.branch(2, :) = [];",
        "mpc.bus(0, PD) = 1;",
        "mpc.gen = [1 2 3]';",
        "mpc.baseMVA = 2^3^2;",
    ],
)
def test_any_other_statement_is_refused_by_its_line(tmp_path, statement):
    with pytest.raises(InputError, match=r"case\.m: line 33: "):
        load(tmp_path, script() + statement)


def test_faulty_rows_are_named_at_once(tmp_path):
    branch = [*BRANCH, [1, 9, 0.1, 0.1, 0, 0, 0, 0, 0, 0, 1], [1, 2, 0, 0, 0, 0, 0, 0, 0, 0, 1]]
    with pytest.raises(InputError, match=r"(?s)bus row 5: .*once.*branch row 7: an end.*branch row 8: r and x"):
        load(tmp_path, script(bus=[*BUS, BUS[1]], branch=branch))


def test_a_dc_line_needs_all_its_columns_unless_it_is_switched_off(tmp_path):
    off, on = ([1, 2, status, 10, 9] for status in (0, 1))
    with pytest.raises(InputError, match=r"mpc\.dcline has 5 columns and needs 17"):
        load(tmp_path, script(dcline=[off, on]))
    assert len(load(tmp_path, script(dcline=[off]))[0].bus) == len(BUS)


def test_a_mat_file_that_unpacks_past_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(mat_file, "MAX_UNPACKED_MB", 0.001)
    with pytest.raises(InputError, match="unpacks to more"):
        load(tmp_path, mat())


@settings(max_examples=12, derandomize=True, deadline=None, database=None)
@given(st.sampled_from([script(), mat(), mat(compress=False)]), st.integers(0, 700), st.binary(min_size=1, max_size=8))
def test_a_damaged_case_gives_an_input_error_and_nothing_else(tmp_path_factory, content, at, junk):
    folder = tmp_path_factory.getbasetemp()
    junk = junk.decode("latin-1") if isinstance(content, str) else junk
    try:
        assert len(load(folder, content[:at] + junk + content[at + len(junk) :])[0].bus) > 0
    except InputError as error:
        assert str(error).startswith(str(folder))


@pytest.mark.parametrize("at", [160, 176])
def test_a_mat_file_with_a_wrong_shape_or_type_is_called_damaged(at, tmp_path):
    savemat(path := tmp_path / "case.mat", {"bus": np.ones((3, 13))})
    content = bytearray(path.read_bytes())
    content[at] = 77
    path.write_bytes(content)
    with pytest.raises(InputError, match=r"not of its stated type and size"):
        read_network(str(path))
