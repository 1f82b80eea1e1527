import pypsa
import pytest

PYPSA_VERSION = tuple(int(part) for part in pypsa.__version__.split(".")[:2])


def needs_pypsa(*version):
    """Also marks the test as quick, since CI gives the newest PyPSA only quick and slow tests."""
    reason = f"needs PyPSA {'.'.join(map(str, version))}"
    return lambda test: pytest.mark.quick(pytest.mark.skipif(version > PYPSA_VERSION, reason=reason)(test))


def thorough(*cases):
    """Further cases of a slow test, for which CI has no time."""
    return [
        pytest.param(*(case if isinstance(case, tuple) else (case,)), marks=pytest.mark.thorough)
        for case in cases
    ]
