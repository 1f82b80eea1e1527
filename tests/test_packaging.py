"""setup.cfg lists by hand what a wheel holds and needs."""

import ast
import configparser
import re
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.quick

ROOT = Path(__file__).parents[1]
SETUP = configparser.ConfigParser()
SETUP.read(ROOT / "setup.cfg")
FILES = [
    file.relative_to(ROOT)
    for folder in ("tnep_pp", "converters", "cases")
    for file in (ROOT / folder).rglob("*")
    if file.is_file() and "__pycache__" not in file.parts and file.name[0] != "."
]
DISTRIBUTIONS = {"sklearn": "scikit-learn", "distributed": "dask"}
#: Used through another library: xarray opens files with it.
INDIRECT = {"netcdf4"}


def package_of(file):
    return ".".join(file.parent.parts if file.parts[0] != "cases" else ("tnep_pp", *file.parent.parts))


def requirements(text):
    return {re.match(r"[\w-]+", line)[0].lower() for line in text.splitlines() if line}


def imported():
    modules = set()
    for file in FILES:
        for node in ast.walk(ast.parse((ROOT / file).read_bytes() if file.suffix == ".py" else "")):
            if isinstance(node, ast.Import):
                modules.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                modules.add(node.module)
    tops = {module.split(".")[0] for module in modules} - {*sys.stdlib_module_names, "tnep_pp", "converters"}
    return {DISTRIBUTIONS.get(top, top).lower() for top in tops}


def test_every_package_folder_is_listed():
    assert set(SETUP["options"]["packages"].split()) == set(map(package_of, FILES))


def test_every_data_file_is_packaged():
    patterns = SETUP["options.package_data"]
    for file in FILES:
        listed = f"*.py, {patterns['*']}, {patterns.get(package_of(file), '')}".replace(",", " ").split()
        assert any(map(file.match, listed)), file


def test_the_dependencies_are_what_the_code_imports():
    required = requirements(SETUP["options"]["install_requires"])
    optional = requirements(
        SETUP["options.extras_require"]["all"] + SETUP["options.extras_require"]["gurobi"]
    )
    used = imported()
    assert required - used - INDIRECT == set()
    assert used - required - optional == set()
