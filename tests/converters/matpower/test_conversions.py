import re

import numpy as np
import pytest

from converters.errors import InputError
from converters.matpower import read_matpower
from converters.matpower.case import Case
from tests.converters.matpower.cases import CASE, shipped

pytestmark = pytest.mark.filterwarnings("ignore::converters.errors.ConversionWarning")


@pytest.fixture
def case_with(tmp_path):
    def case_with(statements):
        (tmp_path / "case.m").write_text(f"{CASE}define_constants;\n{statements}\n")
        return Case(tmp_path / "case.m")

    return case_with


@pytest.mark.quick
def test_baran_and_wus_feeder_has_its_published_load_and_ohms():
    n = read_matpower(shipped("case33bw"))
    assert [n.loads.p_set.sum(), n.loads.q_set.sum()] == pytest.approx([3.715, 2.3])
    assert n.lines.loc["1", ["r", "x"]].tolist() == pytest.approx([0.0922, 0.047])


def test_each_shipped_conversion_gives_what_the_files_own_numbers_do():
    converting = [
        path
        for path in shipped("case9").parent.glob("case*.m")
        if path.stat().st_size < 10**5 and "idx_bus;" in path.read_text(errors="replace")
    ]
    assert len(converting) >= 23
    for path in converting:
        text, case = path.read_text(errors="replace"), Case(path)
        bus, branch = (
            np.loadtxt(
                re.search(rf"(?s)mpc\.{name} = \[(.*?)\];", text)[1].replace(";", "").split("\n"),
                comments="%",
            )
            for name in ("bus", "branch")
        )
        load = bus[:, 2:4] / 1000
        if "pf = 0.85" in text:
            load = np.outer(load[:, 0], [0.85, (1 - 0.85**2) ** 0.5])
        ohms = bus[0, 9] ** 2 / case.base_mva if "Vbase" in text else 1
        np.testing.assert_allclose(case.table("bus")[["pd", "qd"]], load, rtol=1e-12)
        np.testing.assert_allclose(case.table("branch")[["br_r", "br_x"]], branch[:, 2:4] / ohms, rtol=1e-12)


@pytest.mark.parametrize(
    ("statements", "demand"),
    [
        ("mpc.bus(:, PD) = mpc.bus(:, PD) / 2 * 3;", 75),
        ("mpc.bus(:,3) = mpc.bus(:,4) .* (1 - -2^2)", 25),
        ("k = 2^3^2 / 2^-1; mpc.bus(:, [PD QD]) = mpc.bus(:, [QD, PD]) * k", 640),
        (
            "[a, ~, c] = idx_bus;\nmpc.bus(:, c) = ... in pu\n mpc.bus(:, c) * mpc.baseMVA / mpc.bus(2, QD);",
            1000,
        ),
        ("fixed = 0;\nif fixed\n  mpc = scale_load(2, mpc);\nend", 50),
    ],
)
def test_arithmetic_follows_matlab(case_with, statements, demand):
    assert case_with(statements).table("bus")["pd"].tolist() == [0, demand]


@pytest.mark.parametrize(
    ("statements", "reason"),
    [
        ("mpc.bus(:, PD) = mpc.bus(:, PD) + 1;", ""),
        ("mpc.bus(:, PD) = mpc.bus(:, PD) * 2 + 1;", ""),
        ("mpc.bus(:, PD) = mpc.bus(:, PD) .* mpc.bus(:, QD);", ""),
        ("mpc.bus(:, [PD QD]) = mpc.bus(:, PD) * 2;", ""),
        ("mpc.bus(:, [PD -1]) = mpc.bus(:, [PD -1]) * 2;", ""),
        ("mpc.bus(:, 14) = mpc.bus(:, 3);", "no row or column 14"),
        ("mpc.bus(:, PD) = mpc.bus(:, PD) / 0;", "division by zero"),
        ("k = system('ls');", "'system' is not known"),
        ("k = sqrt(-1);", ""),
        ("k = 9^9^9^9^9;", "range"),
        ("mpc = 2;", ""),
        ("if 1\n mpc.bus(:, PD) = mpc.bus(:, PD) * 2;\nend", ""),
        ("if 0\nelse\n mpc.bus(:, PD) = mpc.bus(:, PD) * 2;\nend", ""),
        ("k = " + "(" * 100 + "1" + ")" * 100, "nested too deeply"),
        ("k = 1" + " + 1" * 300, "the limit is"),
        ("k = 1; " * 300, "the limit is"),
    ],
    ids=lambda value: value[:40],
)
def test_any_other_statement_is_refused_with_its_line(case_with, statements, reason):
    with pytest.raises(InputError, match=f"line 17: .* not plain data or a change of units.*{reason}"):
        case_with(statements)
