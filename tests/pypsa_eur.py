"""Run PyPSA-Eur's own scripts with the recipe of docs/pypsa-eur.md: python -m tests.pypsa_eur CHECKOUT

It needs the workflow's packages, and TNEP_PP_DATA. The scripts run in this process, each with a stand-in for
`snakemake`, and hand on networks as files. Nothing is written to the checkout.
"""

import argparse
import contextlib
import copy
import logging
import os
import re
import runpy
import sys
import tempfile
import time
import warnings
from pathlib import Path

import pandas as pd
import pypsa
import yaml
from pytest import approx

import tnep_pp

PAGE = Path(__file__).parents[1] / "docs" / "pypsa-eur.md"
PLANNED = "results/networks/base_s_6_elec_.nc"


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGE.read_text(encoding="utf-8"), re.S | re.M)


class Named(dict):
    """Snakemake's lists are read by key, by attribute and by position."""

    def __getattr__(self, name):
        if name not in self:
            raise AttributeError(name)
        return self[name]

    def __getitem__(self, key):
        return list(self.values())[key] if isinstance(key, int) else super().__getitem__(key)


def merged(base, changes):
    both = copy.deepcopy(base)
    for key, value in changes.items():
        both[key] = merged(both.get(key) or {}, value) if isinstance(value, dict) else value
    return both


class Workflow:
    def __init__(self, checkout, recipe, changes):
        self.checkout, self.recipe, self.config = checkout, recipe, {}
        files = [
            (checkout / "config" / f"{name}.default.yaml").read_text() for name in ("config", "plotting")
        ]
        limits = {"mip_rel_gap": 1e-6, "time_limit": 30}
        own = {"solving": {"solver_options": {"highs-default": limits}}, "logging": {"level": "WARNING"}}
        for part in (*map(yaml.safe_load, [*files, *blocks("yaml")]), own, changes):
            self.config = merged(self.config, part)

    def run(self, script, inputs, outputs, wildcards=(), **params):
        config = copy.deepcopy(self.config)
        for path in outputs.values():
            Path(path).parent.mkdir(parents=True, exist_ok=True)
        snakemake = Named(
            rule=script,
            config=config,
            input=Named(inputs),
            output=Named(outputs),
            wildcards=Named(wildcards),
            log=Named(python=f"{script}.log", solver=f"{script}_solver.log"),
            params=Named(
                config,
                options=config["solving"]["options"],
                co2_sequestration_potential=config["sector"]["co2_sequestration_potential"],
                custom_extra_functionality=str(self.recipe),
                **params,
            ),
        )
        runpy.run_path(str(self.checkout / "scripts" / f"{script}.py"), {"snakemake": snakemake}, "__main__")

    def solve(self, source, target=PLANNED, **wildcards):
        outputs = {"network": target, "config": "config.yaml", "model": "model.nc"}
        self.run("solve_network", {"network": source}, outputs, wildcards)
        return pypsa.Network(target)

    def operate(self):
        self.run("solve_operations_network", {"network": PLANNED}, {"network": "operated.nc"})
        return pypsa.Network("operated.nc")

    def summarise(self, networks):
        """`networks` are paths by horizon. Returns the table of costs."""
        from scripts.make_summary import OUTPUTS

        for year, path in networks.items():
            tables = {kind: f"results/csvs/individual/{kind}_s_6___{year}.csv" for kind in OUTPUTS}
            self.run("make_summary", {"network": path}, tables)
        pypsa.options.reset_all()
        tables = {kind: f"results/csvs/{kind}.csv" for kind in OUTPUTS}
        scenario = {"clusters": [6], "opts": [""], "sector_opts": [""], "planning_horizons": list(networks)}
        self.run("make_global_summary", {}, tables, RDIR="", scenario=scenario)
        # The default scales are Europe's, and would hide all of this network.
        scales = {"costs_threshold": 1e-9, "costs_max": None, "energy_threshold": 1e-6}
        plotting = merged(self.config["plotting"], scales | {"energy_min": None, "energy_max": None})
        pictures = {kind: f"results/graphs/{kind}.png" for kind in ("costs", "energy")}
        pictures["balances"] = "results/graphs/balances-energy.svg"
        self.run("plot_summary", tables | {"balances": tables["energy_balance"]}, pictures, plotting=plotting)
        return pd.read_csv(tables["costs"], index_col=[0, 1, 2], header=[0, 1, 2])


def congested(source, path, extendable, hours=4, rating=0.15, load=1.0):
    """A few hours that stand for the week, on lines so weak that upgrades and devices pay."""
    n = pypsa.Network(source)
    total = len(n.snapshots)
    n.set_snapshots(n.snapshots[9 :: total // hours][:hours])
    n.snapshot_weightings.loc[:, :] = total / hours
    n.buses["location"] = n.buses.index
    n.loads_t.p_set *= load
    n.lines["num_parallel"] *= rating
    n.lines["s_nom"] *= rating
    n.lines["s_nom_min"] = n.lines["s_nom"] * extendable
    n.lines["s_nom_max"] = n.lines["s_nom"] + 1500
    n.lines["s_nom_extendable"] = extendable
    n.export_to_netcdf(path)
    return path


def one_horizon(workflow, source, extendable):
    n = workflow.solve(congested(source, "prepared.nc", extendable))
    plan = tnep_pp.plan_of(tnep_pp.read_network(PLANNED))
    print(plan.status, plan.run.method, plan.investments[["kind", "name", "added_mw", "cost"]], sep="\n")
    assert plan.status == "optimal" and n.buses_t.marginal_price.notna().all(axis=None)
    assert set(plan.investments["kind"]) == ({"tcsc"} if extendable else {"tcsc", "upgrade"})
    if workflow.config["solving"]["options"]["skip_iterations"]:
        costs = workflow.summarise({2030: PLANNED})
        assert costs.sum().item() == approx(plan.objective + n.statistics.installed_capex().sum(), rel=1e-6)

    operated = workflow.operate()
    assert operated.objective != n.objective, "The rule found no solution, and exported the earlier one"
    assert operated.lines["s_nom"].tolist() == approx(n.lines["s_nom_opt"].tolist())
    names = {}
    exec(blocks("python")[1], names)
    assert names["n"].lines["s_nom"].tolist() == approx(n.lines["s_nom_opt"].tolist())
    planned, with_devices = n.statistics.opex().sum(), names["operation"].objective
    print(f"Operation: planned {planned:,.0f}, by the page {with_devices:,.0f}, by rule {operated.objective}")
    assert with_devices == approx(planned, rel=2e-4) and operated.objective > with_devices
    assert extendable or (operated.lines_t.p0.abs().max() > n.lines.eval("s_nom * s_max_pu") + 1).any()


def for_horizon(path, first_year=None):
    """As in a sector-coupled network, renewables are built anew in each horizon. Other plants last."""
    from scripts.add_existing_baseyear import add_build_year_to_new_assets

    n = pypsa.Network(path)
    is_new = n.generators["carrier"].str.contains("wind|solar")
    n.generators["lifetime"] = float("inf")
    n.generators.loc[is_new, ["p_nom", "p_nom_min", "build_year", "lifetime"]] = [0, 0, 0, 30]
    n.generators["p_nom_extendable"] = is_new
    # add_brownfield expects links to have a second output.
    n.links = n.links.assign(bus2=n.links["bus1"], efficiency2=0.0)
    n.loads["carrier"] = "electricity"
    n.remove("Carrier", "")
    if first_year:
        add_build_year_to_new_assets(n, first_year)
    n.export_to_netcdf(path)


def myopic(workflow, source, extendable):
    paths = {year: f"results/networks/base_s_6___{year}.nc" for year in (2030, 2040, 2050)}
    before = None
    for (year, path), load in zip(paths.items(), (1.0, 1.0, 1.3), strict=True):
        prepared = congested(source, "prepared.nc", extendable, load=load)
        for_horizon(prepared, year if before is None else None)
        if before is not None:
            inputs = {"network": prepared, "network_p": paths[year - 10]}
            params = {"carriers": [], "drop_leap_day": True, "tes": False, "threshold_capacity": 10}
            params |= {"H2_retrofit": False, "H2_retrofit_capacity_per_CH4": 0.6}
            prepared = "brownfield.nc"
            workflow.run(
                "add_brownfield", inputs, {"network": prepared}, {"planning_horizons": year}, **params
            )
        n = workflow.solve(prepared, path, planning_horizons=str(year))
        plan = tnep_pp.plan_of(n)
        print(year, plan.status, plan.objective, plan.investments[["kind", "name", "added_mw"]], sep="\n")
        if before is None:
            assert len(plan.tcscs)
        else:
            assert n.lines["tcsc_installed"].tolist() == before.lines["tcsc_opt"].tolist()
            assert not before.lines.loc[plan.tcscs["name"], "tcsc_opt"].any()
            assert (n.lines["s_nom_opt"] >= before.lines["s_nom_opt"] - 1e-6).all()
            assert extendable or n.lines["s_nom"].tolist() == approx(before.lines["s_nom_opt"].tolist())
        before = n
    workflow.summarise(paths)


def rolling(workflow, source, extendable):
    n = pypsa.Network(congested(source, "prepared.nc", extendable, rating=0.5))
    n.lines["tcsc_installed"] = 1.0
    n.export_to_netcdf("prepared.nc")
    n = workflow.solve("prepared.nc")
    assert tnep_pp.plan_of(n).investments.empty and n.lines_t.tcsc_dx.abs().sum().sum() > 0
    assert (n.generators_t.p.sum(axis=1) > 0).all() and n.buses_t.marginal_price.notna().all(axis=None)


def options(**values):
    return {"solving": {"options": values}}


MYOPIC = {"foresight": "myopic", "scenario": {"planning_horizons": [2030, 2040, 2050]}}
GUROBI = {
    "solver": {"name": "gurobi", "options": "gurobi-default"},
    "solver_options": {"gurobi-default": {"threads": 1, "MIPGap": 1e-6, "TimeLimit": 30}},
}
#: What is run, whether lines are extendable, and the changes to the configuration.
RUNS = {
    "fixed": (one_horizon, False, {}),
    "vopt": (one_horizon, True, {}),
    "iterative": (one_horizon, True, options(skip_iterations=False)),
    "gurobi": (one_horizon, False, {"solving": GUROBI}),
    "myopic-fixed": (myopic, False, MYOPIC),
    "myopic-vopt": (myopic, True, MYOPIC),
    "rolling": (rolling, False, options(rolling_horizon=True, horizon=2)),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("--runs", nargs="+", choices=RUNS, default=list(RUNS))
    parser.add_argument("--output", type=Path, help="for networks, logs and plots; by default a new folder")
    arguments = parser.parse_args()
    checkout, output = arguments.checkout.resolve(), Path(arguments.output or tempfile.mkdtemp()).resolve()
    source = Path(os.environ["TNEP_PP_DATA"]).resolve() / "grids" / "pypsa" / "eur-small.nc"
    output.mkdir(parents=True, exist_ok=True)
    recipe = output / "custom_extra_functionality.py"
    recipe.write_text(blocks("python")[0], encoding="utf-8")
    sys.path.append(str(checkout))
    sys.dont_write_bytecode = True
    logging.basicConfig(level=logging.WARNING)
    warnings.simplefilter("ignore")
    for name in arguments.runs:
        (run, extendable, changes), started = RUNS[name], time.monotonic()
        (output / name).mkdir(exist_ok=True)
        with contextlib.chdir(output / name):
            run(Workflow(checkout, recipe, changes), source, extendable)
        print(f"Passed: {name}, in {time.monotonic() - started:.0f} s. Its files are in {output / name}")


if __name__ == "__main__":
    main()
