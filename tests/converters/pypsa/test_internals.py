"""What we rely on inside PyPSA. After an upgrade, a failure here names the part that moved."""

import re
from pathlib import Path

import numpy as np
import pypsa
import pytest

from converters.pypsa import internals
from tests import grids

pytestmark = pytest.mark.quick


def test_a_network_with_a_model_has_the_private_parts():
    n = grids.pair()
    n.optimize.create_model()
    assert set(internals.PRIVATE_PARTS) - set(vars(n)) == set(), f"PyPSA {pypsa.__version__} lacks them"


def test_no_other_module_uses_a_private_part():
    root = Path(internals.__file__).parents[2]
    files = [file for package in ("tnep_pp", "converters") for file in (root / package).rglob("*.py")]
    uses = {file: set(re.findall(r"\bn\.(_[a-z]\w*)", file.read_text(encoding="utf-8"))) for file in files}
    assert uses.pop(Path(internals.__file__)) == set(internals.PRIVATE_PARTS)
    assert {file.name: names for file, names in uses.items() if names} == {}


def test_the_patches_take_effect():
    n, seen = grids.triangle(), []

    def hook(n, snapshots):
        seen.append(internals.losses_argument(n))

    with internals.without_voltage_law(n):
        n.optimize(transmission_losses={"atol": 2.0}, extra_functionality=hook)
    assert "Kirchhoff-Voltage-Law" not in n.model.constraints, "the law no longer comes from cycle_matrix"
    assert seen == [{"atol": 2.0}], "n.optimize no longer has the locals n and transmission_losses"

    n.buses_t.v_ang.loc[:, :] = 7.0
    lines = n.lines_t.p0.copy()
    n.model["Line-loss"].solution += 1
    with internals.hiding_variables(n, ["Line-loss"]):
        internals.post_process_without_angles(n)
    assert (n.buses_t.v_ang == 7).all(axis=None), "angles no longer depend on the sub-networks' obj column"
    assert n.lines_t.p0.equals(lines) and "Line-loss" in n.model.variables, "linopy's Variables.data moved"


def test_a_copy_has_its_own_tables_and_only_its_periods():
    n = grids.over_periods(grids.triangle())
    n.optimize.create_model(multi_investment_periods=True, include_objective_constant=True)
    part = internals.copy_network(n, np.array([2, 5]))
    part.loads_t.p_set *= 2
    assert part.investment_period_weightings["objective"].to_dict() == {2040: 3, 2050: 2}
    assert part.loads_t.p_set["town"].tolist() == (2 * n.loads_t.p_set["town"].iloc[[2, 5]]).tolist()
    assert internals.has_model(n) and not internals.has_model(part)
