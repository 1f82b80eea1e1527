from pathlib import PurePosixPath

import pytest

from tnep_pp.report.page.paths import without_absolute_paths


@pytest.mark.parametrize(
    ("given", "home", "shown"),
    [
        ("/home/ann/work/data/grid.m", "/home/ann/work", "data/grid.m"),
        ("/home/ann/my data/grid.m", "/home/ann/work", "grid.m"),
        ("/home/ann/grid.m", "/", "grid.m"),
        (PurePosixPath("/home/ann/grid.m"), "", "grid.m"),
        (r"C:\Users\Ann\work\data\grid.m", r"C:\Users\Ann\work", "data/grid.m"),
        (r"\\server\ann\grid.m", "/home/ann", "grid.m"),
        ({"tables": ["/home/ann/a.csv", 2]}, "", {"tables": ["a.csv", 2]}),
        ({"command": "tnep-pp solve '/home/a b/s.toml'"}, "", {"command": "tnep-pp solve s.toml"}),
        ("From /home/ann/prices.xlsx, sheet 2", "", "From prices.xlsx, sheet 2"),
        ("https://example.org/a/b, in EUR/MW/km or $ /MW", "", None),
        ("../data/grid.m", "/home/ann", None),
    ],
)
def test_absolute_paths_are_shortened_and_nothing_else(given, home, shown):
    assert without_absolute_paths(given, home) == (shown or given)
