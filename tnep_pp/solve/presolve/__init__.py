"""Presolve and structure detection, on matrices alone."""
