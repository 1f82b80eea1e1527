"""Tunings that send a small grid down each path of the solve."""

_LARGE = {"tiny_rows": 0, "small_rows": 0, "few_blocks": 0}
PATHS = {
    "full": {"tiny_rows": 10**9},
    "retained": {
        "tiny_rows": 0,
        "small_rows": 10**9,
        "wide_gap": 0,
        "region_size": 4,
        "region_patience": 0.3,
    },
    "mixed": {**_LARGE, "retained_rows": 10**9, "linked_rows": 0, "linked_snapshots": 2, "idle_rows": 0},
    "cuts": {**_LARGE, "retained_rows": 0, "most_blocks": 2, "aggregated_blocks": 2, "reduced_blocks": 2},
}
