from dataclasses import replace

import pytest

from tests.grids import SETTINGS, random_grid, triangle
from tnep_pp.benchmark import run_benchmark, save_plots


def test_plain_pypsa_reaches_the_optimum_and_lp_bound_of_tnep():
    # Ratings here are not whole numbers of steps, and the angle limit binds.
    table = run_benchmark(
        random_grid(1), replace(SETTINGS, max_angle_deg=3), rows=["pypsa", "tnep"], mip_gap=0
    ).table
    peer, tnep = table.itertuples()
    assert peer.status == tnep.status == "optimal"
    assert (peer.objective, peer.lp_bound) == pytest.approx((tnep.objective, tnep.lp_bound))


def test_rows_without_a_plan_are_rows(tmp_path):
    result = run_benchmark(triangle(), replace(SETTINGS, budget=1), rows=["pypsa", "fbsm"], time_limit=0)
    assert result.table["status"].tolist() == ["not_applicable", "no_plan"]
    assert "a budget" in result.table["note"][0]
    assert result.table["variables"][1] > 0
    assert [path.stem for path in save_plots(result, tmp_path, format="svg")] == [
        "gap",
        "primal_bound",
        "dual_bound",
    ]
