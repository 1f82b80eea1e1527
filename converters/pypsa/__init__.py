"""PyPSA's own formats."""
