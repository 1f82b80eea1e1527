"""`plot` and `save_figures`."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Literal, get_args

import pypsa
from matplotlib.figure import Figure

from tnep_pp.errors import InputError
from tnep_pp.plan import Plan
from tnep_pp.report.figures import canvas, charts, layers, maps
from tnep_pp.report.files import write_files
from tnep_pp.report.scene import Scene

Kind = Literal["grid", "investments", "unserved", "curtailment", "loading", "setpoints", "convergence"]
Format = Literal["png", "svg", "pdf"]
KINDS: tuple[str, ...] = get_args(Kind)
FORMATS: tuple[str, ...] = get_args(Format)


def plot(
    n: pypsa.Network,
    kind: Kind = "investments",
    plan: Plan | None = None,
    *,
    snapshots: Sequence | None = None,
    currency: str = "$",
) -> Figure:
    """One picture, as a matplotlib figure.

    "grid" works on any network, and "investments" on a solved one or with a plan. "convergence" needs the
    plan. The others need a solved network, and cover `snapshots`, by default all that were solved.
    """
    if kind not in KINDS:
        raise InputError(f"kind must be one of {', '.join(KINDS)}, not {kind!r}")
    return _draw(Scene(n, plan, snapshots), kind, currency)


def save_figures(
    n: pypsa.Network,
    plan: Plan,
    folder: str | Path,
    *,
    format: Format = "png",
    snapshots: Sequence | None = None,
    currency: str = "$",
) -> list[Path]:
    """Write every kind of picture as `<folder>/<kind>.<format>`, in place of any earlier one."""
    if format not in FORMATS:
        raise InputError(f"format must be one of {', '.join(FORMATS)}, not {format!r}")
    scene = Scene(n, plan, snapshots)
    scene.require_results()
    return write_files(
        Path(folder),
        {f"{kind}.{format}": canvas.render(_draw(scene, kind, currency), format) for kind in KINDS},
    )


def _draw(scene: Scene, kind: str, currency: str) -> Figure:
    if kind in layers.MAPS:
        return maps.draw_map(scene, layers.MAPS[kind](scene))
    if kind == "setpoints":
        return charts.draw_setpoints(scene)
    if scene.plan is None:
        raise InputError("The convergence picture needs the plan: plot(n, 'convergence', plan)")
    return charts.draw_convergence(scene.plan, currency)
