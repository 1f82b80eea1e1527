"""What the commands tell a planner: errors in their own flags, cautions, and figures that are numbers."""

import html
import re
from pathlib import Path

import numpy as np
import pytest

from tests.cli.running import STUDY, run, summary
from tests.grids import triangle
from tnep_pp import InputError
from tnep_pp.analysis.evaluation import chunks
from tnep_pp.cli.messages import described


def planned(n, capsys):
    n.export_to_netcdf("grid.nc")
    Path("study.toml").write_text(STUDY)
    assert run("solve", "study.toml", "-o", "out", "--method", "direct") == 0
    return capsys.readouterr().out


def first_screen():
    assert run("report", "out", "--no-compare", "--format", "svg") == 0
    page = Path("out/report.html").read_text(encoding="utf-8")
    return html.unescape(re.search(r'<section id="verdict">.*?</section>', page, re.DOTALL)[0])


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("convert out x.json", "such as --snapshot 0"),
        ("convert study.toml x.json", "such as --snapshot 0"),
        ("convert out x.nc --snapshot 1", "--snapshot is for .json"),
        ("convert grid.nc x.nc --load-scale 2", "--load-scale does not apply to a PyPSA network"),
        ("ac-check out --voltage-limits 1.1 0.9", "--voltage-limits must be"),
        ("solve study.toml --gap=2", "--gap must be less than 1"),
        ("solve study.toml --set solver.mip_gap=2", "solver.mip_gap: must be"),
        ("solve study.toml --workers 0", "--workers must be"),
        ("solve study.toml --losses -1", "--losses must be"),
        ("solve study.toml --losses 2 --contingencies all", "combined with losses (--losses)"),
        ("solve study.toml --emergency-rating 50", "--emergency-rating must be"),
        ("report out --time-limit -1", "--time-limit must be"),
        ("evaluate out --overlap 3", "--overlap needs --horizon"),
        ("evaluate out --overlap 3 --horizon 2", "--overlap must be smaller than --horizon"),
        ("sweep study.toml --vary zz=1", "or a setting"),
    ],
)
def test_errors_name_flags(home, capsys, line, said):
    words = [home / word if word in ("out", "study.toml", "grid.nc") else word for word in line.split()]
    assert run(*words) == 2
    assert said in capsys.readouterr().err


def test_a_model_too_large_asks_for_the_horizon_flag(monkeypatch):
    monkeypatch.setattr(chunks, "MOST_COUPLED_SIZE", 1)
    with pytest.raises(InputError) as caught:
        chunks.refuse_if_too_large(triangle(), "storage")
    assert "Give --horizon, such as 24, to solve them in turn, or --horizon 2 to" in described(caught.value)


def test_a_scenario_can_be_converted(capsys):
    pp = pytest.importorskip("pandapower")
    n = triangle()
    n.set_scenarios({"low": 0.5, "high": 0.5})
    n.loads_t.p_set["high"] *= 1.2
    n.export_to_netcdf("grid.nc")
    assert run("convert", "grid.nc", "x.json", "--snapshot", 1) == 2
    assert "Give --scenario" in capsys.readouterr().err
    assert run("convert", "grid.nc", "x.json", "--snapshot", 1, "--scenario", "high") == 0
    assert pp.from_json("x.json").load.p_mw.tolist() == [120]


@pytest.mark.parametrize(
    ("column", "lines", "said"),
    [
        ("s_nom", ["ab", "bc", "ac"], "No branch has a rating"),
        ("s_max_pu", ["bc"], "1 of 3 branches has no rating ('Line bc')"),
    ],
)
@pytest.mark.slow
def test_unrated_branches_are_named_beside_the_verdict(capsys, column, lines, said):
    n = triangle()
    n.lines.loc[lines, column] = np.inf
    assert said in planned(n, capsys) and said in first_screen()
    assert run("evaluate", "out", "--workers", 1) == 0
    assert f"Warning: {said}" in capsys.readouterr().err


def test_a_rated_grid_draws_no_such_caution(home):
    assert "rating" not in (home / "printed.txt").read_text(encoding="utf-8")


@pytest.mark.quick
def test_units_without_an_upper_limit_curtail_nothing(capsys):
    n = triangle()
    dear = {"bus": "a", "carrier": "wind", "marginal_cost": 99}
    n.add("Generator", "slack", bus="a", p_nom=1, p_max_pu=np.inf, marginal_cost=99)
    n.add("Generator", "endless", p_nom=1, p_max_pu=np.inf, **dear)
    n.add("Generator", "huge", p_nom=np.inf, p_max_pu=[0.0, 0.5], **dear)
    n.add("Generator", "idle", p_nom=4, **dear)
    assert "curtailed 20 MWh" in planned(n, capsys)
    assert summary(Path("out"))["curtailed_mwh"] == pytest.approx(20)


def test_only_the_summary_holds_an_absolute_path(home, tmp_path):
    places = [home / "study.toml", "--data", home / "grid.nc", f"-o{tmp_path / 'out'}"]
    assert (
        run("solve", *places, f"--start={home / 'out'}", "--set", f"network.source={home / 'grid.nc'}") == 0
    )
    first_screen()
    marks = [str(folder.parent).encode() for folder in (home, tmp_path)]
    files = [file for file in Path("out").rglob("*") if file.is_file()]
    assert [file.name for file in files if any(m in file.read_bytes() for m in marks)] == ["summary.json"]
    command = "tnep-pp solve study.toml --data grid.nc -oout --start=out --set network.source=grid.nc"
    assert command in Path("out/report.html").read_text(encoding="utf-8")
