"""Where subproblems run: threads, local processes or a Dask cluster."""
