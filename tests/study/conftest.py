import pytest

from tnep_pp import load_study, read_network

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


@pytest.fixture(scope="session")
def three_buses(tmp_path_factory):
    path = tmp_path_factory.mktemp("case") / "grid.m"
    path.write_text(CASE)
    return read_network(path)


@pytest.fixture
def study(tmp_path, monkeypatch, three_buses):
    """Write a study on a PyPSA `grid` or else a three-bus one, with any tables beside it, and load it."""
    (tmp_path / "grid.m").write_text(CASE)

    def load(text="", overrides=None, grid=None, **tables):
        def read(source, **options):
            # Reading files would take most of these tests' time.
            is_case = source == str(tmp_path / "grid.m") and (tmp_path / "grid.m").read_text() == CASE
            known = three_buses if is_case else grid
            return read_network(source if known is None else known, **options)

        monkeypatch.setattr("tnep_pp.study.study.read_network", read)
        for name, content in tables.items():
            (tmp_path / f"{name}.csv").write_text(content, encoding="utf-8")
        source = "grid.m" if grid is None else "grid.nc"
        (tmp_path / "study.toml").write_text(f'format_version = 1\n[network]\nsource = "{source}"\n{text}')
        return load_study(tmp_path / "study.toml", overrides=overrides)

    return load
