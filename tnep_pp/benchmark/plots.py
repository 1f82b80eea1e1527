"""Gap, primal bound and dual bound over time, with a line for each row and seed."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from tnep_pp.benchmark.rows import ROWS, Benchmark
from tnep_pp.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMATS = ("png", "svg", "pdf")
_PLOTS = {
    "gap": ("gap", "Proven gap"),
    "primal_bound": ("objective", "Cost of the best plan (primal bound)"),
    "dual_bound": ("bound", "Lower bound (dual bound)"),
}
# Okabe and Ito's colours, which stay apart for colour-blind readers.
_COLOURS = ("#999999", "#000000", "#b8a400", "#cc79a7", "#e69f00", "#009e73", "#56b4e9", "#d55e00")
#: Where a closed gap is drawn, in percent, since a log scale has no zero.
_CLOSED_GAP = 1e-3


def save_plots(
    benchmark: Benchmark, folder: str | os.PathLike[str], *, title: str = "", format: str = "png"
) -> list[Path]:
    """Write gap, primal_bound and dual_bound into an existing folder."""
    from matplotlib.figure import Figure

    if format not in FORMATS:
        raise InputError(f"format must be one of {', '.join(FORMATS)}, not {format!r}")
    paths = []
    for name, (column, heading) in _PLOTS.items():
        figure = Figure(figsize=(8, 4.2), layout="constrained")
        ax = figure.subplots()
        _draw(ax, benchmark, column)
        ax.set_title(f"{heading}\n{title}".strip(), loc="left", size=11, parse_math=False)
        figure.legend(loc="outside right center", frameon=False)
        paths.append(Path(folder) / f"{name}.{format}")
        figure.savefig(paths[-1], dpi=150)
    return paths


def _draw(ax: Axes, benchmark: Benchmark, column: str) -> None:
    history = benchmark.history.astype({"seconds": float, column: float})
    finals = benchmark.table[["objective", "bound"]].astype(float).to_numpy().ravel()
    finals = finals[np.isfinite(finals)]
    unit = 1e6 if np.abs(finals).max(initial=0) >= 1e6 else 1.0
    values = np.maximum(100 * history["gap"], _CLOSED_GAP) if column == "gap" else history[column] / unit
    known = history.assign(value=values)[np.isfinite(values.astype(float))]
    for row in benchmark.table["row"].unique():
        _draw_row(ax, row, known[known["row"] == row])
    ax.set_xlabel("Seconds")
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#e6e6e6")
    if known.empty:
        ax.text(0.5, 0.5, "No row found one in time", transform=ax.transAxes, ha="center")
        return
    if known["seconds"].max() > 30 * known["seconds"].min() > 0:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:g}")
    else:
        ax.set_xlim(left=0)
    if column == "gap":
        ax.set_yscale("log")
        ax.set_ylim(_CLOSED_GAP / 2, min(200, max(1, 2 * known["value"].max())))
        ax.yaxis.set_major_formatter(lambda value, _: f"{'≤ ' * int(value <= _CLOSED_GAP)}{value:g} %")
    else:
        ax.set_ylabel("Millions" if unit > 1 else "Cost")
        ax.yaxis.set_major_formatter("{x:,.8g}")
        _zoom(ax, known.groupby(["row", "seed"])["value"].last())


def _draw_row(ax: Axes, row: str, known: pd.DataFrame) -> None:
    formulation, method = ROWS[row]
    style = {
        "color": _COLOURS[list(ROWS).index(row)],
        # These solve another problem: it has no devices.
        "linestyle": "--" if formulation == "tnep" else "-",
        "linewidth": 2.4 if method == "auto" else 1.5,
    }
    ax.plot([], [], label=row + " (none)" * known.empty, **style)  # type: ignore[arg-type]
    for _, run in known.groupby("seed"):
        ax.step(run["seconds"], run["value"], where="post", marker="o", markevery=[-1], **style)  # type: ignore[arg-type]


def _zoom(ax: Axes, finals: pd.Series) -> None:
    """A poor first plan or bound would flatten the rest."""
    reach = 0.25 * finals.abs().max() or 1.0
    low, high = ax.get_ylim()
    ax.set_ylim(max(low, finals.min() - reach), min(high, finals.max() + reach))
