import gc
import os
from pathlib import Path

import pytest

# Each test process has one core. This must be set before NumPy loads.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_collection_finish():
    # The libraries that are loaded by now would be walked through at every full collection.
    gc.freeze()
    gc.set_threshold(20_000)


def _data_folder(relative):
    root = os.environ.get("TNEP_PP_DATA")
    if root and (Path(root) / relative).is_dir():
        return Path(root).resolve() / relative
    reason = f"TNEP_PP_DATA does not name a folder that holds {relative}"
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def tx123bt_folder():
    return _data_folder("tx123bt/Data_public_5year")


@pytest.fixture(scope="session")
def powermodels_folder():
    return _data_folder("powermodels")


@pytest.fixture(scope="session")
def grids_folder():
    return _data_folder("grids")
