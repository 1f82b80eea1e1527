"""The pictures that are not maps: device set-points and convergence."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from tnep_pp import devices
from tnep_pp.plan import Plan, relative_gap
from tnep_pp.report import wording
from tnep_pp.report.figures.canvas import HEADING_INCHES, Picture, literal, tidy, titled
from tnep_pp.report.figures.layers import BLUE, GREEN, INK, MUTED, RED
from tnep_pp.report.scene import Scene

_DIVERGING = LinearSegmentedColormap.from_list("setpoint", [BLUE, "#f4f6f8", RED])
_MOST_ROWS, _MOST_COLUMNS = 60, 16
#: Where a closed gap is drawn if no target is lower, since a log scale has no zero.
_CLOSED_GAP = 1e-6


def _under_heading(figure: Figure) -> None:
    top = 1 - HEADING_INCHES / figure.get_figheight()
    figure.set_layout_engine("constrained", rect=(0.02, 0.02, 0.96, top - 0.02))


def draw_setpoints(scene: Scene) -> Figure:
    used = [(device, *scene.setpoints(device)) for device in devices.DEVICES]
    used = [entry for entry in used if entry[1].size]
    if not used:
        return titled(10, 0.2, "Device set-points", "The plan has no series devices")
    heights = [0.34 * min(len(where), _MOST_ROWS) + 0.3 for _, where, _ in used]
    counts = wording.listed([wording.counted(len(where), device.title) for device, where, _ in used])
    figure = titled(
        10, sum(heights) + 0.4 * len(used) + 1.0, "Device set-points", f"{counts}, over {scene.span()}"
    )
    _under_heading(figure)
    axes = figure.subplots(len(used), 1, squeeze=False, sharex=True, height_ratios=heights)[:, 0]
    for ax, (device, where, values) in zip(axes, used, strict=True):
        _draw_device(ax, scene, device, where, values.reshape(-1, len(where)).T)
    moments = _moments(scene)
    ticks = range(0, len(moments), math.ceil(len(moments) / _MOST_COLUMNS))
    labels = [literal(moments[i], 28) for i in ticks]
    slanted = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if sum(map(len, labels)) > 50 else {}
    axes[-1].set_xticks(ticks, labels, **slanted)
    axes[-1].set_xlabel("Snapshot", color=MUTED, size=9)
    return figure


def _moments(scene: Scene) -> list[str]:
    """A label for each scenario and snapshot."""
    when = scene.snapshots.get_level_values(-1)
    if isinstance(when, pd.DatetimeIndex):
        when = when.strftime("%d %b %H:%M" if when.year.nunique() == 1 else "%d %b %Y %H:%M")
    if scene.basis.has_periods:
        when = [f"{period}, {moment}" for (period, _), moment in zip(scene.snapshots, when, strict=True)]
    prefixes = [f"{scenario}: " for scenario in scene.n.scenarios] if scene.n.has_scenarios else [""]
    return [f"{prefix}{moment}" for prefix in prefixes for moment in when]


def _draw_device(
    ax: Axes, scene: Scene, device: devices.Device, where: np.ndarray, values: np.ndarray
) -> None:
    meaning, unit, _ = wording.SETPOINTS[device.acts_on]
    reach = float(np.nanmax(np.abs(values), initial=0)) or 1.0
    image = ax.imshow(
        values, cmap=_DIVERGING, norm=Normalize(-reach, reach), aspect="auto", interpolation="nearest"
    )
    ax.set_title(literal(f"{device.title}: {meaning.lower()} ({unit})"), loc="left", size=10, color=INK)
    installed = scene.installed(device.kind)
    ticks = range(0, len(where), math.ceil(len(where) / _MOST_ROWS))
    names = [
        f"{literal(scene.branch_name(b), 26)}{' (installed)' * int(installed[b])}\n"
        + literal(scene.route(b), 48)
        for b in where[ticks]
    ]
    ax.set_yticks(ticks, names)
    ax.tick_params(length=0, labelsize=8, labelcolor=INK)
    ax.spines[:].set_visible(False)
    if values.shape[0] > _MOST_ROWS or values.shape[1] > _MOST_COLUMNS:
        bar = ax.figure.colorbar(image, ax=ax, aspect=max(5, min(2 * len(where), 40)), pad=0.02)
        bar.ax.tick_params(labelsize=8)
        bar.ax.set_title(unit, size=8, color=INK)
        return
    ax.hlines(np.arange(len(values) - 1) + 0.5, *ax.get_xlim(), color="white", linewidth=2)
    ax.vlines(np.arange(values.shape[1] - 1) + 0.5, *ax.get_ylim(), color="white", linewidth=2)
    for (row, column), value in np.ndenumerate(values):
        text = "" if np.isnan(value) else wording.number(value, 0 if reach >= 10 else 1, signed=True) + unit
        ax.text(
            column,
            row,
            text,
            ha="center",
            va="center",
            size=8,
            color="white" if abs(value) > 0.7 * reach else INK,
        )


def outcome(plan: Plan) -> str:
    ending = {
        "optimal": "Proven optimal",
        "time_limit": "Stopped by the time limit",
        "interrupted": "Interrupted",
        "unproven": "Ended without a proof",
    }
    gap = f"a gap of {wording.percent(plan.gap)}" if math.isfinite(plan.gap) else "no proven gap"
    return f"{ending[plan.status]} after {wording.number(plan.run.seconds)} s, with {gap}"


def draw_convergence(plan: Plan, currency: str) -> Figure:
    figure = titled(10, 3.8, "Convergence", outcome(plan))
    _under_heading(figure)
    left, right = figure.subplots(1, 2)
    _draw_gap(left, plan)
    _draw_bounds(right, plan, currency)
    return figure


def convergence_panels(plan: Plan, currency: str) -> list[Figure]:
    """The two charts apart, so that a page can stack them on a phone. None if the search had one step."""
    steps = plan.history[["objective", "bound"] if math.isfinite(plan.bound) else ["objective"]]
    if len(steps[np.isfinite(steps).all(axis=1)].round(2).drop_duplicates()) < 2:
        return []
    gap, bounds = (Picture(figsize=(4.6, 3.1), layout="constrained") for _ in range(2))
    _draw_gap(gap.subplots(), plan)
    _draw_bounds(bounds.subplots(), plan, currency)
    return [gap, bounds]


def _time_axis(ax: Axes, plan: Plan, title: str) -> np.ndarray:
    seconds = plan.history["seconds"].to_numpy(float)
    tidy(ax)
    ax.set_title(title, loc="left", size=10, color=INK)
    ax.set_xlabel("Seconds", color=MUTED, size=9)
    ax.set_xlim(0, 1.04 * max(seconds.max(initial=0), 1e-3))
    return seconds


def _steps(
    ax: Axes, seconds: np.ndarray, values: np.ndarray, colour: str, label: str, width: float = 2
) -> None:
    known = np.isfinite(values)
    last = [int(known.sum()) - 1] if known.any() else None
    ax.step(
        seconds[known],
        values[known],
        "o-",
        where="post",
        color=colour,
        label=label,
        markevery=last,
        lw=width,
        ms=2.5 * width,
    )


def _draw_gap(ax: Axes, plan: Plan) -> None:
    seconds = _time_axis(ax, plan, "Proven gap")
    gaps = np.array(
        [relative_gap(*pair) for pair in zip(plan.history["objective"], plan.history["bound"], strict=True)],
        float,
    )
    gaps[~np.isfinite(plan.history["objective"].to_numpy(float))] = np.inf
    target = plan.run.mip_gap
    floor = 10 ** math.floor(math.log10(max(target / 10, 1e-12))) if target > 0 else _CLOSED_GAP
    shown = np.maximum(gaps, floor)
    ax.set_yscale("log")
    lowest = min(shown.min(initial=np.inf), target or floor)
    ax.set_ylim(100 * lowest / 2, 200 * shown[np.isfinite(shown)].max(initial=max(100 * lowest, target)))
    _steps(ax, seconds, 100 * shown, BLUE, "Gap")

    def tick(value: float, _: int) -> str:
        text = np.format_float_positional(value, precision=3, fractional=False, trim="-")
        return f"{'≤ ' * math.isclose(value, 100 * floor)}{text}%"

    ax.yaxis.set_major_formatter(FuncFormatter(tick))
    ax.yaxis.set_minor_formatter(NullFormatter())
    if target > 0:
        ax.axhline(100 * target, color=MUTED, linewidth=0.9, linestyle="--")
        ax.text(
            0.02, 110 * target, "Target", transform=ax.get_yaxis_transform(), size=8, color=MUTED, va="bottom"
        )
    if not np.isfinite(gaps).any():
        ax.text(0.5, 0.6, "No bound was proven", transform=ax.transAxes, ha="center", color=MUTED)


def _draw_bounds(ax: Axes, plan: Plan, currency: str) -> None:
    unit, words = (1e6, "M") if abs(plan.objective) >= 1e6 else (1.0, "")
    span = " over all periods" * (len(plan.period_costs) > 1)
    seconds = _time_axis(ax, plan, literal(f"Total cost{span}, {currency}{words}".rstrip(", ")))
    _steps(ax, seconds, plan.history["objective"].to_numpy(float) / unit, RED, "Best plan", 2.6)
    _steps(ax, seconds, plan.history["bound"].to_numpy(float) / unit, GREEN, "Lower bound", 1.5)
    # A poor first plan would flatten the rest, and a closed gap would magnify rounding.
    final = plan.objective / unit
    least, most = (share * (abs(final) or 1) for share in (0.002, max(0.3, 2 * min(plan.gap, 10))))
    low, high = ax.get_ylim()
    ax.set_ylim(final - np.clip(final - low, least, most), final + np.clip(high - final, least, most))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.8g}"))
    ax.legend(frameon=False, fontsize=9, labelcolor=INK)
