"""`evaluate`: operate a fixed plan over any snapshots."""
