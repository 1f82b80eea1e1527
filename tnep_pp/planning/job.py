"""What a solve was asked to do, checked."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import pandas as pd
import pypsa

from tnep_pp.errors import InputError
from tnep_pp.plan import Plan
from tnep_pp.planning import solving
from tnep_pp.settings import Settings
from tnep_pp.solve.state import SolveState


@dataclass(frozen=True)
class Job:
    n: pypsa.Network
    settings: Settings
    snapshots: pd.Index
    method: str
    #: The solver's options, the clock and the gap that was asked for. Solves start it `afresh`.
    state: SolveState
    start: Plan | None = None
    progress: Callable[[float, float, float], None] | None = None
    #: PyPSA's arguments that shape the model, where they are not at their default.
    model_options: dict[str, Any] = field(default_factory=dict)
    #: Whether a proof is worth any time that it takes. In a year of operation it is not.
    is_patient: bool = True

    @property
    def mip_gap(self) -> float:
        return self.state.mip_gap


def check_arguments(
    n: object,
    settings: object,
    method: str,
    time_limit: Any,
    mip_gap: Any,
    threads: Any,
    seed: Any,
    start: object,
    client: object = None,
    workers: Any = None,
) -> None:
    def is_count(value: Any) -> bool:
        return isinstance(value, Integral) and int(value) >= 1

    is_time = time_limit is None or (isinstance(time_limit, Real) and float(time_limit) >= 0)
    is_seed = isinstance(seed, Integral) and 0 <= int(seed) < 2**30
    for name, value, holds, wanted in (
        ("n", type(n), isinstance(n, pypsa.Network), "a pypsa.Network (see tnep_pp.read_network)"),
        ("settings", type(settings), isinstance(settings, Settings), "a tnep_pp.Settings"),
        ("method", method, method in solving.METHODS, "'auto' or 'direct'"),
        ("time_limit", time_limit, is_time, "seconds, at least 0"),
        ("mip_gap", mip_gap, isinstance(mip_gap, Real) and 0 <= float(mip_gap) < 1, "at least 0 and below 1"),
        ("threads", threads, is_count(threads), "a whole number, at least 1"),
        ("seed", seed, is_seed, "a whole number from 0 to 2^30"),
        ("start", type(start), start is None or isinstance(start, Plan), "a tnep_pp.Plan"),
        ("client", client, client is None or hasattr(client, "submit"), "a dask.distributed.Client"),
        ("workers", workers, workers is None or is_count(workers), "a whole number, at least 1"),
    ):
        if not holds:
            raise InputError(f"{name} must be {wanted}, not {value!r}")
    if client is not None and workers is not None:
        raise InputError("Give client or workers, not both")
