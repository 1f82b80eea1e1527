"""One block under one plan."""
