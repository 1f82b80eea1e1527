import pytest

from tnep_pp import load_study

#: The line from 1 to 2 is branch "1", and the transformer from 2 to 3 is branch "2".
CASE = """function mpc = grid
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
1 3 0 0 0 0 1 1 0 200 1 1.1 0.9;
2 1 40 0 0 0 1 1 0 200 1 1.1 0.9;
3 1 60 0 0 0 1 1 0 100 1 1.1 0.9;
];
mpc.gen = [1 0 0 9 -9 1 100 1 200 0];
mpc.gencost = [2 0 0 3 0.1 10 0];
mpc.branch = [
1 2 0 0.1 0 80 0 0 0 0 1 -360 360;
2 3 0 0.2 0 50 0 0 0 0 1 -360 360;
];
"""


@pytest.fixture
def study(tmp_path):
    """Write a study on a PyPSA `grid` or else a three-bus one, with any tables beside it, and load it."""
    (tmp_path / "grid.m").write_text(CASE)

    def load(text="", overrides=None, grid=None, **tables):
        source = "grid.m" if grid is None else "grid.nc"
        if grid is not None:
            grid.export_to_netcdf(tmp_path / source)
        for name, content in tables.items():
            (tmp_path / f"{name}.csv").write_text(content, encoding="utf-8")
        (tmp_path / "study.toml").write_text(f'format_version = 1\n[network]\nsource = "{source}"\n{text}')
        return load_study(tmp_path / "study.toml", overrides=overrides)

    return load
