import json

import pytest

from tnep_pp.cli import main

LABEL = "=[bold]Añe[/x]\x1b[2J"
STUDY = """format_version = 1
[network]
source = "grid.nc"
[settings]
upgrade_step_mw = 20
upgrade_cost_per_mw = 30
tcsc_cost_per_mva = 3
imbalance_cost = 500
max_angle_deg = 30
"""


def run(*arguments):
    return main(list(map(str, arguments)))


def summary(folder):
    return json.loads((folder / "summary.json").read_text(encoding="utf-8"), parse_constant=pytest.fail)
