"""PSS/E RAW files."""

from converters.psse.network import read_psse

__all__ = ["read_psse"]
