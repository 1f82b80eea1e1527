"""Planning under outages, by constraint generation around the solve."""
