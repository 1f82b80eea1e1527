"""The calls to HiGHS and the other solvers."""
