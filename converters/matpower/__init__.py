"""MATPOWER cases."""

from converters.matpower.network import read_matpower

__all__ = ["read_matpower"]
