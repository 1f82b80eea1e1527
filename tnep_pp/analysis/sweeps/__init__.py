"""`sweep`: one plan for each combination of settings."""
