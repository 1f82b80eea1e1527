import io
import struct

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import savemat

from converters.errors import ConversionWarning, InputError
from converters.matpower import mat, read_matpower
from converters.sources import read_network

pytestmark = pytest.mark.filterwarnings("ignore::converters.errors.ConversionWarning")

MPC = {
    "version": "2",
    "baseMVA": np.uint8(100),
    "bus": np.array([[k, 4 - k, 25 * k, 0, 0, 0, 1, 1, 0, 230, 1, 2, 0] for k in (1, 2)], dtype=np.uint8),
    "gen": [[1, 0, 0, 9, -9, 1, 100, 1, 80, 0]],
    "branch": [[1, 2, 0.01, 0.1, 0, 30, 0, 0, 0, 0, 1]],
    "gencost": [[2, 0, 0, 2, 40, 0]],
    "bus_name": np.array([["Süd"], ["0042"]], dtype=object),
}
SOLVED = ["p_setpoint", "q_set"]


def saved(variables, **options):
    file = io.BytesIO()
    savemat(file, variables, **options)
    return file.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(data):
        (tmp_path / "case.MAT").write_bytes(data)
        return read_network(tmp_path / "case.MAT")

    return read


@pytest.mark.quick
@pytest.mark.parametrize(
    "data",
    [
        saved({"mpc": MPC}, do_compression=True),
        saved({"grid": MPC | {"bus_name": ["Süd", "0042"]}}),
        saved(MPC),
    ],
    ids=["compressed", "another name", "separate variables"],
)
def test_ways_of_saving_a_case(read, data):
    n = read(data)
    assert n.buses.label.tolist() == ["Süd", "0042"]
    assert n.loads.p_set.tolist() == [25, 50]
    assert n.lines.x.tolist() == pytest.approx([52.9])
    assert n.generators.marginal_cost.tolist() == [40]


def test_rts_gmlc_has_its_published_cost_and_its_names(grids_folder):
    n, binary = (read_matpower(grids_folder / "rts-gmlc" / name) for name in ("RTS_GMLC.m", "RTS_GMLC.mat"))
    for table in ("buses", "loads", "generators", "lines", "transformers"):
        # The .mat file holds a solved case.
        pd.testing.assert_frame_equal(
            *(getattr(m, table).drop(columns=SOLVED, errors="ignore") for m in (n, binary))
        )
    assert n.generators.loc["1", ["label", "type", "carrier"]].tolist() == ["101_CT_1", "CT", "oil"]
    assert n.loads.p_set.groupby(n.loads.bus.map(n.buses.area)).sum().to_dict() == {1: 2850, 2: 2850, 3: 2850}
    n.optimize(log_to_console=False)
    constant = n.generators.stand_by_cost[n.generators.active].sum()
    assert n.objective + constant == pytest.approx(225_806.07, abs=0.005)


def test_what_else_the_file_holds_is_named(read):
    with pytest.warns(ConversionWarning, match="not read: 'mpc.A', 'mpc.order', 'note'"):
        read(saved({"mpc": MPC | {"A": sparse.csc_array((10**9, 2)), "order": {"state": "e"}}, "note": "x"}))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM", "Version 7.3 .* not read"),
        (saved({"mpc": MPC})[:-20], "damaged or incomplete"),
        (saved({"a": MPC, "b": MPC}), "holds several cases"),
        (saved({"x": 1}), "not a MATPOWER case"),
        (saved({"mpc": MPC | {"gen": "text"}}), r"case\.MAT: mpc\.gen is not a full matrix"),
        (
            saved({"mpc": MPC | {"gen": [[3, 0, 0, 9, -9, 1, 100, 1, 80, 0]]}}),
            r"MAT: row 1 of mpc\.gen: bus 3",
        ),
        (
            saved({"names": MPC["bus_name"]}).replace(
                struct.pack("4i", 5, 8, 2, 1), struct.pack("4i", 5, 8, 10**6, 10**6)
            ),
            "states more entries than it holds",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_files(read, data, message):
    with pytest.raises(InputError, match=message):
        read(data)


def test_the_size_limit_holds_for_what_a_file_unpacks_to(read, monkeypatch):
    monkeypatch.setattr(mat, "MAX_FILE_BYTES", 10**6)
    with pytest.raises(InputError, match="unpacks to more than the limit of 1 MB"):
        read(saved({"mpc": MPC, "zeros": np.zeros(10**6)}, do_compression=True))


def test_a_damaged_byte_gives_fields_or_an_input_error():
    rng, clean, refused = np.random.default_rng(0), saved({"mpc": MPC}), 0
    for position in rng.integers(128, len(clean), 300):
        data = bytearray(clean)
        data[position] = rng.integers(256)
        try:
            assert mat.mat_fields(bytes(data), "case.mat")
        except InputError:
            refused += 1
    assert 0 < refused < 300
