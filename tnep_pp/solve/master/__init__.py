"""The integer master problem, and the check of its incumbents."""
