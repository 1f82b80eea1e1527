"""Let PyPSA's maps and spatial clustering pass over what a plan adds to a network."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import wraps
from typing import Any

import numpy as np
from pypsa.clustering.spatial import DEFAULT_LINE_STRATEGIES
from pypsa.plot.accessor import PlotAccessor
from pypsa.plot.maps.static import MapPlotter

from converters.pypsa.internals import network_of
from tnep_pp.devices import DEVICES

_DRAWN = ("Line", "Link", "Transformer")


def teach_clustering(years: Iterable[int] = ()) -> None:
    """PyPSA refuses to merge lines that differ in a column for which it has no strategy."""
    for kind in ("upgrade", "build", *(device.kind for device in DEVICES)):
        for column in (f"{kind}_opt", *(f"{kind}_{year}_opt" for year in years)):
            DEFAULT_LINE_STRATEGIES.setdefault(column, "sum")
    for series in ("flow", *(name for d in DEVICES for name in (d.setpoint, *d.solved_series))):
        # A merged line has no such value.
        DEFAULT_LINE_STRATEGIES.setdefault(series, lambda _: np.nan)


def teach_maps(mark: str) -> None:
    """PyPSA draws a process in the styles given for other branches, and fails if those are by name.

    So a network whose processes have the column `mark` is drawn without processes, unless told otherwise.
    """

    def without_processes(draw: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(draw)
        def drawn(plotter: Any, *arguments: Any, **options: Any) -> Any:
            n = network_of(plotter)
            if options.get("branch_components") is None and mark in n.c["Process"].static:
                options["branch_components"] = [c for c in _DRAWN if len(n.c[c].static)]
            return draw(plotter, *arguments, **options)

        return drawn

    for owner, name in ((MapPlotter, "draw_map"), (PlotAccessor, "iplot"), (PlotAccessor, "explore")):
        if hasattr(owner, name):
            setattr(owner, name, without_processes(getattr(owner, name)))
