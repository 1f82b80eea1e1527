from importlib import import_module

import pytest

from converters.pandapower import internals
from converters.pandapower.library import empty_net

pp = pytest.importorskip("pandapower")


@pytest.mark.parametrize(
    ("module", "name"),
    [(module, name) for module, names in internals.PRIVATE_PARTS.items() for name in names],
)
def test_pandapower_still_has(module, name):
    assert hasattr(import_module(module), name), f"pandapower no longer has {module}.{name}"


@pytest.mark.quick
def test_to_ppc_still_gives_branch_g():
    net = empty_net(sn_mva=1.0)
    high, low = pp.create_buses(net, 2, [110, 20])
    pp.create_ext_grid(net, high)
    pp.create_transformer_from_parameters(net, high, low, 40, 110, 20, 0.3, 12, pfe_kw=30, i0_percent=0.1)
    assert internals.branch_models(net)["g"] == pytest.approx([0.03], rel=0.01), 'to_ppc has no "branch_g"'
