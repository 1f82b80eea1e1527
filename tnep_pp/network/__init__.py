"""Reading a PyPSA network: its tables, branches, topology and energy figures."""

from converters.pypsa.internals import restored_on_failure
from tnep_pp.network.tables import (
    BRANCH_COMPONENTS,
    RATINGS,
    as_frame,
    hours,
    in_service,
    model_snapshots,
    scenario_weights,
    select,
    series,
    static,
    weights,
    write_series,
    write_static,
)
from tnep_pp.network.years import periods

__all__ = [
    "BRANCH_COMPONENTS",
    "RATINGS",
    "as_frame",
    "hours",
    "in_service",
    "model_snapshots",
    "periods",
    "restored_on_failure",
    "scenario_weights",
    "select",
    "series",
    "static",
    "weights",
    "write_series",
    "write_static",
]
