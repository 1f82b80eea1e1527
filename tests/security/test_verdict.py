import math

import pytest

from tnep_pp.security.verdict import cost_of_security


@pytest.mark.parametrize(
    ("secure", "intact", "words"),
    [
        ((1000, 1000), (600, 600), "costs 400,"),
        ((1000, 900), (600, 550), "costs between 300 and 450,"),
        ((1000, 500), (600, 550), "costs at most 450,"),
        ((1000, 900), (600, None), "costs at least 300,"),
        ((1000, -math.inf), (600, None), "not known"),
        ((1000, 1000), (None, None), "not known"),
        ((1000, 1000), (1000, 1000), "costs nothing,"),
        ((1000, 999), (1000, 999), "costs at most 1,"),
    ],
)
def test_what_security_costs_is_what_the_bounds_prove(secure, intact, words):
    assert words in cost_of_security(secure, intact, "{:g}".format)
