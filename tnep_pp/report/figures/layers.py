"""The maps as lists of strokes and marks, which the pictures and the page both draw. Sizes are in points."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from tnep_pp import devices
from tnep_pp.report import wording
from tnep_pp.report.layout import ranks
from tnep_pp.report.scene import Scene
from tnep_pp.report.wording import counted, number

INK, MUTED, GRID = "#1c2733", "#5a6775", "#b7c0ca"
RED, BLUE, GREEN, AMBER, PURPLE = "#c9372c", "#1565b3", "#12805c", "#e59a0c", "#7b4fb5"
#: Outlines around the origin. A mark with none is a circle.
Shape = tuple[tuple[float, float], ...]
_DIAMOND: Shape = ((0, 1.25), (1.25, 0), (0, -1.25), (-1.25, 0))
_SQUARE: Shape = ((0.9, 0.9), (0.9, -0.9), (-0.9, -0.9), (-0.9, 0.9))
_TRIANGLE: Shape = ((0, 1.25), (1.15, -0.85), (-1.15, -0.85))
_WEDGE: Shape = tuple((x, -y) for x, y in _TRIANGLE)
_DEVICE_LOOKS = ((_DIAMOND, BLUE), (_TRIANGLE, PURPLE), (_SQUARE, "#0e8a9c"), (_WEDGE, "#8a5a2b"))
_SIZED_LOOKS = {
    "StorageUnit": ("Storage", AMBER),
    "Store": ("Stores", "#b8620a"),
    "Generator": ("Generation", "#5b9c3f"),
    "Process": ("Processes", MUTED),
}
_CARRIER_COLOURS = (GREEN, PURPLE, "#0e8a9c", "#8a5a2b", RED, MUTED)
_LOADING_CLASSES = (
    (0.0, "Under 50%", GRID, 0.9),
    (0.5, "50% to 80%", "#6c9bc7", 1.4),
    (0.8, "Over 80%", AMBER, 2.2),
    (0.999, "At its limit", RED, 3.2),
)
_MOST_LEVELS = 5
_MOST_LABELS = 30
_MOST_FULL_NAMES = 12


@dataclass(frozen=True)
class Stroke:
    label: str
    branches: np.ndarray
    colour: str
    width: float
    dashed: bool = False


@dataclass(frozen=True)
class Marks:
    label: str
    xy: np.ndarray
    radius: np.ndarray
    colour: str
    shape: Shape = ()
    hollow: bool = False
    #: The branches that they stand on, if they are not at buses.
    branches: np.ndarray | None = None


@dataclass
class Layer:
    title: str
    caption: str
    strokes: list[Stroke]
    marks: list[Marks] = field(default_factory=list)
    #: Text and radius of the circles that explain the marks' sizes.
    sizes: list[tuple[str, float]] = field(default_factory=list)
    #: Text and position, the most important first.
    labels: list[tuple[str, np.ndarray]] = field(default_factory=list)

    def stroke(self, label: str, where: np.ndarray, colour: str, width: float, dashed: bool = False) -> None:
        if where.any():
            self.strokes.append(Stroke(label, np.flatnonzero(where), colour, width, dashed))


def fineness(scene: Scene) -> float:
    """Large grids get thinner lines and smaller marks."""
    return float(np.clip((250 / max(len(scene.buses), 1)) ** 0.3, 0.45, 1.3))


def base(scene: Scene, title: str, caption: str, shown: np.ndarray) -> Layer:
    layer = Layer(title, caption, [])
    layer.stroke("Line or transformer", shown & ~scene.is_link, GRID, 0.9 * fineness(scene))
    layer.stroke("Link", shown & scene.is_link, "#9fc9c2", 1.2 * fineness(scene))
    return layer


def _add_bubbles(layer: Layer, scene: Scene, groups: list[tuple[str, str, np.ndarray]], unit: str) -> None:
    """Circles at buses whose area follows the values, all on one scale."""
    largest = max((values.max(initial=0) for _, _, values in groups), default=0)
    if largest <= 0:
        return
    per_root = 17 * fineness(scene) / np.sqrt(largest)
    for label, colour, values in groups:
        at = np.argsort(-values, kind="stable")[: np.count_nonzero(values > 0)]
        if at.size:
            radius = np.maximum(per_root * np.sqrt(values[at]), 1.8)
            text = f"{label}, {number(values.sum())} {unit}"
            layer.marks.append(Marks(text, scene.layout.buses[at], radius, colour))
    top = max(s for s in np.array([1, 2, 5]) * 10 ** np.floor(np.log10(largest)) if s <= largest * 1.001)
    layer.sizes = [(f"{value:,.10g} {unit}", per_root * np.sqrt(value)) for value in (top / 10, top)]
    total = np.sum([values for _, _, values in groups], axis=0)
    for bus in np.argsort(-total, kind="stable")[: min(6, np.count_nonzero(total))]:
        text = f"{wording.printable(scene.bus_name(bus), 22)} ({number(total[bus])} {unit})"
        layer.labels.append((text, scene.layout.buses[bus]))


def grid(scene: Scene) -> Layer:
    capacity, standing = scene.renewable_mw, ~scene.is_candidate
    facts = [counted(len(scene.buses), "bus"), counted(int(standing.sum()), "branch")]
    facts.append(
        f"{number(capacity.to_numpy().sum())} MW of renewables" if capacity.size else "no renewables"
    )
    layer = base(scene, "The grid and its renewable capacity", wording.listed(facts), standing)
    layer.stroke("Candidate circuit", scene.is_candidate, MUTED, 0.9, dashed=True)
    groups, spare = [], list(_CARRIER_COLOURS)
    usual = {"wind": "#2b83ba", "solar": AMBER}
    for carrier in capacity.columns[:_MOST_LEVELS]:
        colour = usual.pop(next((word for word in usual if word in carrier.lower()), ""), None) or spare.pop(
            0
        )
        name = wording.capital(wording.printable(carrier, 14)) or "Renewable"
        groups.append((name, colour, capacity[carrier].to_numpy(float)))
    groups.append(("Others", MUTED, capacity.iloc[:, _MOST_LEVELS:].to_numpy(float).sum(axis=1)))
    _add_bubbles(layer, scene, groups, "MW")
    return layer


def what_to_build(scene: Scene) -> str:
    """Such as "12 upgrades and 5 TCSCs"; empty if there is nothing."""
    counts = {title: int((scene.units(kind) > 0).sum()) for kind, title in wording.kind_titles().items()}
    parts = [counted(count, title) for title, count in counts.items() if count]
    for component, rows in scene.sized[scene.sized["added"] > 0].groupby("component", sort=False):
        name = {"StorageUnit": "storage", "Store": "storage", "Generator": "generation"}.get(component)
        amount = f"{number(rows['added'].sum())} {rows['unit'].iloc[0]}"
        parts.append(f"{amount} of {name or f'{component.lower()} capacity'}")
    return wording.listed(parts)


def investments(scene: Scene) -> Layer:
    if scene.plan is None:
        scene.require_results()
    caption = what_to_build(scene) or "Nothing is built"
    layer = base(scene, "Investments", caption, ~scene.is_candidate)
    layer.stroke("Candidate, not built", ~scene.exists, GRID, 0.9, dashed=True)
    _add_upgrades(layer, scene)
    _add_sized(layer, scene)
    # Dashed, and above the upgrades, so that both show on a new circuit that is upgraded too.
    upgraded, built = scene.units("upgrade") > 0, scene.units("build") > 0
    layer.stroke(f"New circuit ({(built & ~upgraded).sum()})", built & ~upgraded, GREEN, 3.2)
    layer.stroke(f"New and upgraded ({(built & upgraded).sum()})", built & upgraded, GREEN, 3.2, dashed=True)
    _add_devices(layer, scene)
    touched = np.flatnonzero(np.any([scene.units(kind) > 0 for kind in wording.kind_titles()], axis=0))
    label_branches(layer, scene, touched)
    return layer


def label_branches(layer: Layer, scene: Scene, branches: np.ndarray) -> None:
    """At a branch's device if it has one, or else at its middle. Too many get no labels."""
    if len(branches) > _MOST_LABELS:
        return
    spots = dict(zip(branches, scene.layout.along(branches, 0.5), strict=True))
    for marks in layer.marks:
        if marks.branches is not None:
            spots.update(zip(marks.branches, marks.xy, strict=True))
    # Beside the names of a few buses, a bare number would not tell a line from a bus.
    is_short = len(branches) > _MOST_FULL_NAMES
    names = [scene.branches[b][1] if is_short else scene.branch_name(b) for b in branches]
    layer.caption += ". The dark labels name branches" * is_short
    layer.labels += [(wording.printable(name, 26), spots[b]) for name, b in zip(names, branches, strict=True)]


def _add_upgrades(layer: Layer, scene: Scene) -> None:
    added = np.where(scene.units("upgrade") > 0, scene.upgrade_mw.round(6), np.nan)
    levels = np.unique(added[~np.isnan(added)])
    classes = np.array_split(levels, min(len(levels), _MOST_LEVELS)) if len(levels) else []
    for rank, members in enumerate(classes):
        where = np.isin(added, members)
        low, high = number(members[0]), number(members[-1])
        text = f"+{low} MW" if low == high else f"+{low} to {high} MW"
        width = (2.2 + rank * min(1.9, 5 / len(classes))) * min(1, fineness(scene) ** 0.5)
        layer.stroke(f"Upgrade {text} ({where.sum()})", where, RED, width)


def _add_sized(layer: Layer, scene: Scene) -> None:
    grown = scene.sized[scene.sized["added"] > 0]
    widened = np.isin(np.arange(len(scene.branches)), scene.at_branches(grown))
    layer.stroke(f"Capacity added ({widened.sum()})", widened, AMBER, 3.0)
    for component, (title, colour) in _SIZED_LOOKS.items():
        rows = grown[grown["component"] == component]
        if len(rows):
            added = rows.groupby("bus")["added"].sum().sort_values(ascending=False, kind="stable")
            radius = np.maximum(12 * fineness(scene) * np.sqrt(added.to_numpy(float) / added.max()), 3)
            text = f"{title}, +{number(added.sum())} {rows['unit'].iloc[0]}"
            xy = scene.layout.buses[scene.at_buses(added.index)]
            layer.marks.append(Marks(text, xy, radius, colour))


def _add_devices(layer: Layer, scene: Scene) -> None:
    present = [(scene.units(d.kind) > 0) | scene.installed(d.kind) for d in devices.DEVICES]
    kinds, branches = np.nonzero(present)
    radius = 4.4 * fineness(scene) ** 0.5
    # Devices between the same two buses are staggered along their branches, so that none hides another.
    start, end = scene.bus0[branches], scene.bus1[branches]
    rank, count = ranks(np.minimum(start, end) * len(scene.buses) + np.maximum(start, end))
    length = np.hypot(*(scene.layout.buses[start] - scene.layout.buses[end]).T)
    step = np.minimum(radius / 220 / np.maximum(length, 1e-9), 0.8 / count) * np.where(start < end, 1, -1)
    xy = scene.layout.along(branches, 0.5 + (rank - (count - 1) / 2) * step)
    for i, device in enumerate(devices.DEVICES):
        shape, colour = _DEVICE_LOOKS[i % len(_DEVICE_LOOKS)]
        for old in (False, True):
            at = np.flatnonzero((kinds == i) & (scene.installed(device.kind)[branches] == old))
            if at.size:
                text = f"{'Installed' if old else 'New'} {device.title} ({at.size})"
                layer.marks.append(
                    Marks(text, xy[at], np.full(at.size, radius), colour, shape, old, branches[at])
                )


def _energy_map(scene: Scene, title: str, nothing: str, groups: list[tuple[str, str, np.ndarray]]) -> Layer:
    values = groups[0][2]
    found = f"{number(values.sum())} MWh {scene.basis.per} at {counted(int((values > 0).sum()), 'bus')}"
    expected = " on average" if scene.n.has_scenarios or len(scene.basis.periods) > 1 else ""
    caption = f"{found + expected if values.any() else nothing}, over {scene.span()}"
    layer = base(scene, title, caption, scene.exists)
    _add_bubbles(layer, scene, groups, "MWh")
    return layer


def unserved(scene: Scene) -> Layer:
    groups = [
        (w.capitalize(), c, scene.imbalance_mwh(w)) for w, c in (("unserved", RED), ("overserved", BLUE))
    ]
    return _energy_map(scene, "Unserved energy", "All load is served", groups)


def curtailment(scene: Scene) -> Layer:
    groups = [("Curtailed", GREEN, scene.curtailed_mwh)]
    return _energy_map(scene, "Curtailed renewable energy", "Nothing is curtailed", groups)


def loading(scene: Scene) -> Layer:
    share = scene.peak_loading
    level = np.digitize(np.nan_to_num(share), [lowest for lowest, *_ in _LOADING_CLASSES]) - 1
    rated = scene.exists & ~np.isnan(share)
    full = np.flatnonzero(rated & (level == len(_LOADING_CLASSES) - 1))
    caption = f"Each branch's highest flow as a share of its limit, over {scene.span()}"
    layer = Layer("Line loading", caption, [])
    layer.stroke("No limit or no rating", scene.exists & ~rated, GRID, 0.9, dashed=True)
    for i, (_, text, colour, width) in enumerate(_LOADING_CLASSES):
        where = rated & (level == i)
        layer.stroke(f"{text} ({where.sum():,})", where, colour, width * fineness(scene))
    _add_devices(layer, scene)
    label_branches(layer, scene, full)
    return layer


MAPS: dict[str, Callable[[Scene], Layer]] = {
    "grid": grid,
    "investments": investments,
    "unserved": unserved,
    "curtailment": curtailment,
    "loading": loading,
}
