"""The entries that a plan leaves in `n.processes`."""

import pypsa

#: The column that marks them.
MARK = "tnep_pp_investment"


def is_overwritten(n: pypsa.Network) -> bool:
    """Whether a solve without the extension came after a plan: it empties the entries."""
    entries = n.c["Process"].static
    return MARK in entries and bool((entries.loc[entries[MARK] == 1, "p_nom_opt"] == 0).any())
