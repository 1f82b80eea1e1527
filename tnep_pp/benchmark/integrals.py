"""Score runs by how soon their plans and bounds came near the best plan known."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

#: A smaller relative gap counts as closed.
_CLOSED = 1e-4


@dataclass(frozen=True)
class Trace:
    study: str
    #: What is compared, such as a commit or a switch that is off.
    label: str
    time_limit: float
    #: Seconds, cost and bound, at each change.
    history: list[tuple[float, float, float]]
    #: By step of the solve: calls, seconds, incumbents found, and relative gains in objective and bound.
    steps: dict[str, list[float]] = field(default_factory=dict)


def integrals(trace: Trace, best: float) -> tuple[float, float]:
    """The primal and the dual integral, from 0 for a proof at once to 1 for nothing within the time limit.

    They are Berthold's, but of the gap's logarithm: otherwise the seconds before the first plan would
    outweigh all that follows. So each tenfold narrowing, from 100 % to 0.01 %, is worth a quarter.
    """
    seconds, cost, bound = np.array([(0.0, np.inf, -np.inf), *trace.history]).T
    spans = np.diff(np.minimum(seconds, trace.time_limit), append=trace.time_limit)
    gaps = np.clip(np.array([cost - best, best - bound]) / abs(best), _CLOSED, 1.0)
    primal, dual = (1 - np.log(gaps) / np.log(_CLOSED)) @ spans / trace.time_limit
    return float(primal), float(dual)


def score(traces: list[Trace]) -> pd.DataFrame:
    """By study and label, the mean of each integral, against the best plan of any run of that study."""
    best: dict[str, float] = {}
    for trace in traces:
        best[trace.study] = min([best.get(trace.study, np.inf), *(cost for _, cost, _ in trace.history)])
    rows = [
        (t.study, t.label, *(integrals(t, best[t.study]) if np.isfinite(best[t.study]) else (1.0, 1.0)))
        for t in traces
    ]
    return pd.DataFrame(rows, columns=["study", "label", "primal", "dual"]).groupby(["study", "label"]).mean()


def compare(scores: pd.DataFrame, reference: str) -> pd.DataFrame:
    """By label: the mean difference from the reference on the studies of both, and its standard error."""
    differences = (scores - scores.xs(reference, level="label")).dropna().groupby("label")
    table = differences.mean().join(differences.sem(), rsuffix=" error").assign(studies=differences.size())
    return table[["studies", "primal", "primal error", "dual", "dual error"]].drop(index=reference)


def worth(traces: list[Trace]) -> pd.DataFrame:
    """By step: the runs that used it, its seconds in all, and the runs in which it gained plans or bounds."""
    rows = [
        (name, 1, seconds, found > 0, bound > 0)
        for trace in traces
        for name, (_, seconds, found, _, bound) in trace.steps.items()
    ]
    return pd.DataFrame(rows, columns=["step", "runs", "seconds", "plans", "bounds"]).groupby("step").sum()
