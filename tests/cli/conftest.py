from contextlib import redirect_stdout
from io import StringIO

import pytest

from tests.cli.running import LABEL, STUDY, run
from tests.grids import triangle


@pytest.fixture(scope="session")
def home(tmp_path_factory):
    """A folder with a study, its results in out/, and what the command printed."""
    home, n = tmp_path_factory.mktemp("cli"), triangle()
    n.buses["label"] = [LABEL, "", ""]
    n.export_to_netcdf(home / "grid.nc")
    (home / "study.toml").write_text(STUDY)
    with redirect_stdout(StringIO()) as printed:
        assert run("solve", home / "study.toml", "-o", home / "out", "--set", "budget=1e4", "--seed", 3) == 0
    (home / "printed.txt").write_text(printed.getvalue(), encoding="utf-8")
    return home


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
