"""Small networks for the report's tests, each solved once."""

import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import pandas as pd
import pypsa

import tnep_pp
from converters.pypsa.internals import copy_network
from tests import grids
from tnep_pp import Settings, report
from tnep_pp.plan.folder import read_folder, write_folder

MARKUP = "<img src=x onerror=window.ran=1></script><b>&amp;"
DOLLARS = r"$\frac{a$ & {{ 7*7 }}"
LONG = "W" * 150

TRIANGLE = Settings(
    upgrade_step_mw=100,
    upgrade_cost_per_mw=1000,
    tcsc_cost_per_mva=100,
    imbalance_cost=1000,
    tcsc_dx_min=-0.5,
)


def triangle():
    """Small enough to work out on paper. Two thirds of what goes from a to b take the line ab.

    In the 1,000 peak hours 150 of 200 MW arrive, so 50 are unserved and 100 of wind are curtailed.
    A step on ab ($100,000) or a TCSC on ac or cb ($30,000 each) lets more through; two TCSCs serve all.
    """
    n = pypsa.Network()
    n.set_snapshots(["peak", "night"])
    grids.weigh(n, [1000, 7760])
    n.add("Bus", ["a", "b", "c"], x=[10, 12, 11], y=[50, 50, 51])
    n.add("Line", ["ab", "ac", "cb"], bus0=list("aac"), bus1=list("bcb"), x=0.001, s_nom=[100, 300, 300])
    n.lines["tcsc_allowed"] = [0.0, 1.0, 1.0]
    n.add("Generator", "wind", bus="a", carrier="wind", p_nom=250, p_max_pu=[1.0, 0.24])
    n.add("Load", "town", bus="b", p_set=[200.0, 60.0])
    return n


def two_futures():
    """The triangle, with one chance in four that 300 MW are wanted at the peak, 50 more than there is."""
    n = triangle()
    n.set_scenarios({"mild": 0.75, "<b>hot": 0.25})
    n.loads_t.p_set.loc["peak", ("<b>hot", "town")] = 300.0
    return n


def wary_futures():
    n = two_futures()
    n.set_risk_preference(alpha=0.75, omega=0.2)
    return n


def growing():
    """The triangle in 2040, weighted 5. In 2030, weighted 10, the peak is the 150 MW that ab just allows."""
    n = triangle()
    n.set_investment_periods([2030, 2040])
    n.investment_period_weightings["objective"] = [10.0, 5.0]
    n.loads_t.p_set.loc[(2030, "peak"), "town"] = 150.0
    return n


def lossy():
    """The triangle with resistance, and wind that is paid to run, so that losing it pays too."""
    n = triangle()
    n.lines["r"] = 0.0002
    n.generators["marginal_cost"] = -5.0
    return n


#: If ac or cb trips, ab carries everything. So it needs its step, and then no TCSC is of use.
SECURE = replace(TRIANGLE, contingencies="all")

EVERYTHING = Settings(
    upgrade_step_mw=40,
    upgrade_cost_per_mw=20_000,
    tcsc_allowed=False,
    sssc_cost_per_mva=3000,
    imbalance_cost=2000,
    max_angle_deg=30,
    budget=9e6,
    max_devices=3,
)


def everything():
    """Each kind of investment, no coordinates, and names that are not plain words."""
    n = pypsa.Network(name=MARKUP)
    n.set_snapshots(pd.date_range("2030-06-01", periods=4, freq="6h"))
    n.snapshot_weightings["objective"] = 2190.0
    n.add("Bus", ["1", "2", "3", "4", "5", "6", "7"], v_nom=220)
    n.buses["label"] = ["Hill", MARKUP, DOLLARS, "", LONG, "Island", "Harbour"]
    lines = {
        "north": ("1", "2", 100),
        "south": ("2", "1", 100),
        MARKUP: ("2", "3", 120),
        DOLLARS: ("1", "3", 80),
        "spur": ("3", "4", 60),
        "open": ("4", "5", float("inf")),
        "cable": ("2", "6", 50),
        "dear": ("1", "4", 100),
        "retired": ("1", "5", 100),
    }
    for name, (bus0, bus1, rating) in lines.items():
        n.add("Line", name, bus0=bus0, bus1=bus1, x=20, s_nom=rating, active=name != "retired")
    n.add("Transformer", "north", bus0="2", bus1="7", x=0.1, s_nom=50)
    n.add("Link", "dc", bus0="1", bus1="7", p_nom=20, p_min_pu=-1)
    for column, values in {
        "build_cost": {"cable": 1e6, "dear": 8e8},
        "tcsc_installed": {"north": 1},
        "tcsc_forced": {MARKUP: 1},
        "sssc_forced": {MARKUP: 1, DOLLARS: 1},
        "upgrade_min_steps": {"spur": 2, "cable": 1},
    }.items():
        n.lines[column] = pd.Series(values, dtype=float)
    n.add("Generator", "wind", bus="1", carrier="wind", p_nom=600, p_max_pu=[0.9, 0.2, 0.6, 0.1])
    n.add("Generator", "sun", bus="6", carrier=DOLLARS + "solar", p_nom=150, p_max_pu=[0, 0.6, 1, 0.1])
    n.add("Generator", "gas", bus="3", p_nom=100, marginal_cost=80)
    n.add("StorageUnit", MARKUP, bus="3", p_nom_extendable=True, p_nom_max=30, capital_cost=5e4, max_hours=4)
    n.add("Load", ["2", "3", "5", "7"], bus=["2", "3", "5", "7"], p_set=[60, 100, 160, 40])
    return n


@cache
def solved(build, settings, **options):
    """The network and its plan. Tests must not change them.

    Those that hold the most kinds of result are read back from their files.
    """
    n = build()
    plan = tnep_pp.optimize(n, settings, method="direct", threads=1, **options)
    if build not in (everything, growing, wary_futures):
        return copy_network(n), plan
    with tempfile.TemporaryDirectory() as folder:
        write_folder(Path(folder, "out"), n, plan)
        return read_folder(Path(folder, "out"))[:2]


@cache
def compared(build, settings, **options):
    return report.compare(*solved(build, settings, **options))
