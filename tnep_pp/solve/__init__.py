"""Solve the model that PyPSA and the extension built, through its matrix."""
