"""The hook for PyPSA, and the results that it leaves on a network."""

from tnep_pp.extension.hook import extend, facts_extension, settings_of

__all__ = ["extend", "facts_extension", "settings_of"]
