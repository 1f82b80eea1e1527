"""The linear relaxation at the root."""
