import pytest


def thorough(*cases):
    """Further cases of a slow test, for which CI has no time."""
    return [
        pytest.param(*(case if isinstance(case, tuple) else (case,)), marks=pytest.mark.thorough)
        for case in cases
    ]
