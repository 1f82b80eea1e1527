from contextlib import ExitStack

import numpy as np
import pytest

from tests.solve.paths import PATHS
from tnep_pp.solve.strategy import master_setup
from tnep_pp.solve.tuning import Tuning, using


@pytest.fixture
def take(monkeypatch):
    """`take(path, **changes)` gives that tuning to the solves that follow in this test."""
    hard_blocks = master_setup._hard_blocks

    def take(path, **changes):
        stack.enter_context(using(Tuning(**PATHS[path] | changes)))
        # On so small a grid every block would count as hard, and no master would mix rows with cuts.
        choose = (lambda *_: np.arange(1)) if path == "mixed" else hard_blocks
        monkeypatch.setattr(master_setup, "_hard_blocks", choose)

    with ExitStack() as stack:
        yield take
