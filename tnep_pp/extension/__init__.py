"""The hook for PyPSA, and the results that it leaves on a network."""

from tnep_pp.extension.hook import checked_candidates, extend, facts_extension, settings_of

__all__ = ["checked_candidates", "extend", "facts_extension", "settings_of"]
