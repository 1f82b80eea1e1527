"""The state of the decomposition: the first stage, and the cuts of each block."""
