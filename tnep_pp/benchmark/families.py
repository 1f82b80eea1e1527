"""Seeded studies on many grids, split by grid into a set to tune on and a set to judge by."""

from __future__ import annotations

import zlib
from dataclasses import dataclass, replace
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pypsa

from converters.sources import read_network
from tnep_pp.settings import Settings
from tnep_pp.snapshots import copy_on
from tnep_pp.study.loading import load_study

#: By grid, the number of snapshots. No choice in the solve may rest on a run of the test set.
SETS = {
    "tuning": {
        **{"case24_ieee_rts": 24, "case57_ieee": 12, "case118_ieee": 6, "case300_ieee": 4},
        **{"case793_goc": 4, "case2000_goc": 2, "scigrid": 4},
    },
    "test": {
        **{"case39_epri": 24, "case89_pegase": 8, "case162_ieee_dtc": 6, "case500_goc": 4},
        **{"case1354_pegase": 2, "case2869_pegase": 2, "rts_gmlc": 12},
    },
}
VARIANTS = ("plain", "storage", "circuits", "secure")
#: The bundled studies among them, and their data.
_BUNDLED = {"scigrid": "grids/pypsa/scigrid-de.nc", "rts_gmlc": "grids/rts-gmlc/RTS_GMLC.m"}
_PGLIB = Settings(
    upgrade_step_pu=0.3,
    upgrade_cost_per_mw=15_000,
    tcsc_cost_per_mva=3_000,
    tcsc_dx_min=-0.7,
    imbalance_cost=2_000,
    max_angle_deg=30,
    transformer_candidates=True,
)
_CIRCUIT_COST_PER_MW = 12_000


@dataclass(frozen=True)
class Member:
    grid: str
    variant: str
    snapshots: int
    #: It draws the loads, the storage units and the candidate circuits.
    seed: int

    def __str__(self) -> str:
        return f"{self.grid}-{self.variant}-{self.seed}"


def members(name: str, seeds: list[int]) -> list[Member]:
    grids = SETS[name].items()
    return [
        Member(grid, variant, count, seed) for seed in seeds for grid, count in grids for variant in VARIANTS
    ]


def make_study(member: Member, data: Path) -> tuple[pypsa.Network, Settings]:
    random = np.random.default_rng([member.seed, zlib.crc32(member.grid.encode())])
    n, settings = (_bundled if member.grid in _BUNDLED else _pglib)(member, data, random)
    n.snapshot_weightings[["stores", "generators"]] = 1.0
    n.snapshot_weightings["objective"] = 8760 / member.snapshots
    n.remove("StorageUnit", n.storage_units.index[: 0 if member.variant == "storage" else None])
    if member.variant == "storage" and n.storage_units.empty:
        _add_storage(n, random)
    if member.variant == "circuits":
        _add_circuits(n, random)
    if member.variant == "secure":
        settings = replace(settings, contingencies="all", emergency_rating=1.3)
    return n, settings


def _pglib(member: Member, data: Path, random: np.random.Generator) -> tuple[pypsa.Network, Settings]:
    """The congested variant with linear costs, over a day on which each load also varies by itself."""
    n = read_network(f"{member.grid}__api")
    n.generators["marginal_cost_quadratic"] = 0.0
    n.set_snapshots(range(member.snapshots))
    day = 0.9 + 0.15 * np.cos(2 * np.pi * np.arange(member.snapshots) / member.snapshots)
    own = random.uniform(0.9, 1.1, (member.snapshots, len(n.loads)))
    n.loads_t.p_set = pd.DataFrame(
        day[:, None] * own * n.loads["p_set"].to_numpy(), n.snapshots, n.loads.index
    )
    return n, _PGLIB


def _bundled(member: Member, data: Path, random: np.random.Generator) -> tuple[pypsa.Network, Settings]:
    study = load_study(member.grid, data / _BUNDLED[member.grid])
    n = study.network()
    chosen = np.sort(random.choice(len(n.snapshots), member.snapshots, replace=False))
    return copy_on(n, n.snapshots[chosen]), study.settings


def _add_storage(n: pypsa.Network, random: np.random.Generator) -> None:
    """Four-hour batteries for a twentieth of the load."""
    buses = random.choice(n.buses.index, round(len(n.buses) ** 0.5), replace=False)
    power = n.get_switchable_as_dense("Load", "p_set").sum(axis=1).mean() / 20 / len(buses)
    names = [f"battery {bus}" for bus in buses]
    n.add(
        "StorageUnit",
        names,
        bus=buses,
        p_nom=power,
        max_hours=4,
        efficiency_store=0.9,
        cyclic_state_of_charge=True,
    )


def _add_circuits(n: pypsa.Network, random: np.random.Generator) -> None:
    """Each doubles a line, or runs from its start past its end to a bus of the same voltage."""
    n.calculate_dependent_values()
    lines = n.lines[n.lines["active"] & (n.lines["x"] > 0) & np.isfinite(n.lines["s_nom"])]
    graph = nx.Graph(zip(lines["bus0"], lines["bus1"], strict=True))
    chosen = lines.iloc[random.choice(len(lines), min(len(lines) // 2, round(4 * len(lines) ** 0.5)))]
    ends = [
        random.choice([b for b in [end, *graph[end]] if b != start])
        for start, end in chosen[["bus0", "bus1"]].values
    ]
    stretch = np.where(ends == chosen["bus1"].to_numpy(), 1.0, 1.5)
    rating = chosen["s_nom"].to_numpy()
    n.add(
        "Line",
        [f"new {number}" for number in range(len(chosen))],
        bus0=chosen["bus0"].to_numpy(),
        bus1=ends,
        x=stretch * chosen["x"].to_numpy(),
        s_nom=rating,
        build_cost=_CIRCUIT_COST_PER_MW * stretch * rating * random.uniform(0.5, 1.5, len(chosen)),
        upgrade_max_steps=0.0,
        tcsc_allowed=0.0,
    )
