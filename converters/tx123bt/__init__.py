"""The TX-123BT data set."""

from converters.tx123bt.network import BASE_MVA, KM_PER_MILE, check_options, read_tx123bt

__all__ = ["BASE_MVA", "KM_PER_MILE", "check_options", "read_tx123bt"]
