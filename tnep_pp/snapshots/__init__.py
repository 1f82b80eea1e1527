"""The choice of hours and days to plan on."""

from tnep_pp.snapshots.choice import (
    SEASONS,
    copy_on,
    even_hours,
    extreme_hours,
    rescaled,
    subset,
    system_series,
)

__all__ = ["SEASONS", "copy_on", "even_hours", "extreme_hours", "rescaled", "subset", "system_series"]
