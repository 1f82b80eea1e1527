from dataclasses import replace

import pytest

from tnep_pp import Plan
from tnep_pp.cli.progress import live_progress
from tnep_pp.cli.solving import show_plan

pytestmark = pytest.mark.quick


def test_the_log_of_a_solve_is_short_and_gives_the_gap_in_money(capsys):
    with live_progress() as show:
        for tick in range(200):
            show(tick / 10, 200.0, 100.0 + tick / 100)
            show.note_baseline(230.0)
    lines = capsys.readouterr().err.splitlines()
    assert len(lines) == 4
    assert lines[0].endswith("bound 100  best plan 200  gap 100 (50.00 %)")
    assert lines[2].endswith("bound 101  best plan 200  saving 30  gap 99 (49.50 %)")


def test_the_summary_sets_the_gap_beside_the_saving(home, capsys):
    plan = replace(Plan.load(home / "out"), status="unproven", objective=9000, bound=8900, baseline_cost=9400)
    show_plan(plan)
    printed = capsys.readouterr().out
    assert "the plan saves 400. A better plan could save at most 100 more (25.00 % of that saving)" in printed
    assert "tolerances are too coarse" in printed
