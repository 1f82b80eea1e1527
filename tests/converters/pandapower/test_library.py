import sys
from types import SimpleNamespace

import pypsa
import pytest

from converters.errors import InputError
from converters.pandapower.files import shipped_names
from tnep_pp.analysis.export import to_pandapower


@pytest.mark.parametrize(
    ("module", "message"),
    [(None, "is not installed"), (SimpleNamespace(__version__="3.1.2"), "3.5 or later, but 3.1.2")],
)
@pytest.mark.parametrize("use", [shipped_names, lambda: to_pandapower(pypsa.Network())])
def test_missing_or_old_pandapower(monkeypatch, module, message, use):
    monkeypatch.setitem(sys.modules, "pandapower", module)
    with pytest.raises(InputError, match=rf"{message}.*tnep-pp\[pandapower\]"):
        use()
