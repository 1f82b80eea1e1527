from tnep_pp.solve.direct import solve  # noqa
