import re
from pathlib import Path

import pandas as pd
import pytest

from tests.cli.running import LABEL, run, summary
from tnep_pp import read_folder, read_network


def test_solve_writes_a_folder_that_reads_back(home):
    n, plan, stored = read_folder(home / "out")
    assert (stored["status"], stored["objective"]) == ("optimal", plan.objective)
    assert stored["objective"] == pytest.approx(sum(stored["costs"].values()))
    assert (stored["study"]["content"]["settings"]["budget"], stored["run"]["seed"]) == (1e4, 3)
    flows = pd.read_csv(home / "out/branches.csv").pivot(index="snapshot", columns="name", values="p0")
    assert flows[n.lines.index].to_numpy() == pytest.approx(n.lines_t.p0.to_numpy())


def test_names_stay_text(home):
    printed = (home / "printed.txt").read_text(encoding="utf-8")
    assert "=[bold]Añe[/x]?[2J" in printed
    assert "Status optimal" in printed
    assert pd.read_csv(home / "out/investments.csv")["from_bus"][0] == f"'{LABEL}"


def test_evaluate_repeats_the_plans_cost_from_the_folder_alone(home, tmp_path):
    assert run("evaluate", home / "out", "--workers", 1) == 0
    assert summary(tmp_path / "results/study-evaluate")["total_cost"] == pytest.approx(
        summary(home / "out")["objective"]
    )


def test_worth(home, tmp_path):
    assert run("worth", home / "study.toml", home / "out/plan.json", "--workers", 1, "-o", "worth") == 0
    table = pd.read_csv(tmp_path / "worth/worth.csv")
    assert len(table) == len(summary(home / "out")["investments"])
    assert (table["net_worth"] > 0).all()


def test_sweep(home, tmp_path):
    assert run("sweep", home / "study.toml", "--vary", "budget=0", "-o", "sweep") == 0
    # With nothing built, a sends 90 MW in both snapshots.
    assert pd.read_csv(tmp_path / "sweep/sweep.csv")["objective"][0] == pytest.approx(2 * 3900 + 3 * 1400)


def test_refine(home, tmp_path):
    assert run("refine", home / "study.toml", "--rounds", 1, "--workers", 1, "-o", "refined") == 0
    assert summary(tmp_path / "refined")["rounds"][0]["total_cost"] == pytest.approx(
        summary(home / "out")["objective"]
    )


def test_benchmark(home, tmp_path, capsys):
    assert (
        run("benchmark", home / "study.toml", "--rows", "pypsa,auto", "--format", "svg", "-o", "bench") == 0
    )
    peer, auto = summary(tmp_path / "bench")["rows"]
    assert auto["lp_bound"] <= auto["objective"] <= peer["objective"]
    assert auto["objective"] == pytest.approx(summary(home / "out")["objective"])
    assert (tmp_path / "bench/gap.svg").exists()
    assert "LP bound" in capsys.readouterr().out


def test_report(home, tmp_path):
    assert (
        run(
            "report",
            home / "out",
            "--no-compare",
            "--n-1",
            "-o",
            "page.html",
            "--figures",
            "maps",
            "--format",
            "svg",
        )
        == 0
    )
    assert "budget=1e4" in (tmp_path / "page.html").read_text(encoding="utf-8")
    assert (tmp_path / "maps/investments.svg").exists()
    assert run("report", home / "out", "-o", "page.html") == 2


def test_convert_passes_options_to_the_reader(tmp_path):
    case = (Path(__file__).parents[1] / "released/project/grid.m").read_text()
    head, _, branches = case.partition("mpc.branch")
    rated = re.sub(r"^(\s*(?:[\d.]+\s+){6})[\d.]+", r"\g<1>99", branches, flags=re.M)
    Path("grid.m").write_text(f"{head}mpc.branch{rated}")
    assert run("convert", "grid.m", "b.nc", "--option", "rating=B") == 0
    assert read_network("b.nc").lines.s_nom.tolist() == [99] * 3


def test_convert_a_study(home):
    assert run("convert", home / "study.toml", "copy.nc") == 0
    assert read_network("copy.nc").lines.s_nom.tolist() == [70, 70, 60]
    assert run("convert", home / "study.toml", "copy.nc") == 2


def test_a_plan_reaches_pandapower(home, tmp_path):
    pp = pytest.importorskip("pandapower")
    assert run("convert", home / "out", "planned.json", "--snapshot", 0) == 0
    net = pp.from_json("planned.json")
    pp.rundcpp(net)
    planned = read_folder(home / "out").network.lines_t.p0.iloc[0]
    assert net.res_line.p_from_mw.tolist() == pytest.approx(planned.tolist(), abs=1e-3)
    assert run("ac-check", home / "out", "-o", "ac") == 0
    assert summary(tmp_path / "ac")["converged"]


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ("solve missing.toml", 2, "no such study file"),
        ("solve ieee300", 2, "Did you mean 'ieee30'"),
        ("solve {0}/study.toml --data nowhere/grid.m", 2, "no such file"),
        ("solve {0}/study.toml --set buget=1", 2, "Did you mean 'budget'"),
        ("solve {0}/study.toml --set budget", 2, "KEY=VALUE"),
        ("solve {0}/study.toml --gap 5", 2, "--gap must be less than 1"),
        ("solve {0}/study.toml --solver simplex", 2, "Unknown solver"),
        ("solve {0}/study.toml --data nowhere/grid.m -o {0}/out", 2, "holds another run"),
        ("solve {0}/grid.nc", 2, "length is 0"),
        ("solve {0}/study.toml --time-limit 0", 1, "before any plan was found"),
        ("evaluate {0}/study.toml", 2, "Name the plan too"),
        ("benchmark {0}/study.toml --rows fast", 2, "Unknown row 'fast'"),
        ("benchmark {0}/study.toml --set transmission_losses=2", 2, "without transmission_losses"),
        ("solve {0}/study.toml --scheduler tcp://127.0.0.1:1 --workers 2", 2, "not both"),
        ("solve {0}/study.toml --contingencies ,", 2, "the names of branches"),
        ("solve {0}/study.toml --contingencies ab,zz", 2, "zz"),
        ("n-1 {0}/out --contingencies none", 2, "nothing to check"),
        ("n-1 {0}/out --emergency-rating 125", 2, "--emergency-rating must be"),
        ("n-1 {0}/out --workers 2", 2, "goes with --snapshots all"),
        ("init {0}/grid.nc -o study.txt", 2, "must end in .toml"),
        ("init {0}/grid.nc --option rating=B", 2, "rating"),
        ("report {0}", 2, "not a result folder"),
        ("convert {0}/grid.nc x.nc --days 5-1", 2, "days of the year"),
        ("fetch texas", 2, "Unknown data set"),
    ],
)
def test_a_failure_is_one_message_and_writes_nothing(home, tmp_path, capsys, arguments, code, message):
    assert run(*(word.format(home) for word in arguments.split())) == code
    printed = capsys.readouterr()
    assert printed.err.count("Error: ") == 1
    assert message in printed.err.splitlines()[-1]
    assert not printed.out
    assert not list(tmp_path.iterdir())
