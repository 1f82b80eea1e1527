"""`plan_of`: the `Plan` of a network's last solve."""

from __future__ import annotations

import math
from weakref import WeakKeyDictionary

import linopy
import pypsa

from converters.pypsa import internals
from tnep_pp.errors import InputError, SolveError, VerificationError
from tnep_pp.extension import is_extended
from tnep_pp.extension.ledger import PLAN_ATTRIBUTE
from tnep_pp.plan import Plan
from tnep_pp.plan.file import plan_from_text, plan_text

#: By model. For a solution that failed its check, the reason.
_PLANS: WeakKeyDictionary[linopy.Model, Plan | str] = WeakKeyDictionary()


def plan_of(n: pypsa.Network) -> Plan:
    """The `Plan` of the network's last solve, with `facts_extension` or `tnep_pp.optimize`.

    A network that `facts_extension` solved keeps its plan through `n.copy` and `n.export_to_netcdf`.
    """
    if not isinstance(n, pypsa.Network):
        raise InputError(f"n must be a solved pypsa.Network, not {type(n).__name__}")
    m = n.model if internals.has_model(n) else None
    found = None if m is None else _PLANS.get(m)
    if isinstance(found, str):
        raise VerificationError(found)
    if found is not None:
        return found
    if m is not None and is_extended(m) and m.status != "ok" and m.termination_condition:
        raise SolveError(f"The last solve left no plan: {m.termination_condition}")
    stamp, _, text = str(getattr(n, PLAN_ATTRIBUTE, "")).partition("\n")
    # A later solve by PyPSA alone leaves the attribute, but not the objective.
    if text and (m is None or is_extended(m)) and n.is_solved and _is_current(n, stamp):
        return Plan(**plan_from_text(text, f"The network's attribute {PLAN_ATTRIBUTE}"))
    raise InputError("This network was not last optimised with facts_extension, so it has no plan")


def remember(n: pypsa.Network, outcome: Plan | VerificationError, in_files: bool = False) -> None:
    _PLANS[n.model] = outcome if isinstance(outcome, Plan) else str(outcome)
    vars(n).pop(PLAN_ATTRIBUTE, None)
    if in_files and isinstance(outcome, Plan):
        setattr(n, PLAN_ATTRIBUTE, f"{_total(n)!r}\n{plan_text(vars(outcome), indent=None)}")


def forget(m: linopy.Model) -> None:
    _PLANS.pop(m, None)


def _total(n: pypsa.Network) -> float:
    """After its last solve, PyPSA's iterative expansion moves cost from the constant to the objective."""
    return float(n.objective + (n.objective_constant or 0.0))


def _is_current(n: pypsa.Network, stamp: str) -> bool:
    try:
        return math.isclose(float(stamp), _total(n), rel_tol=1e-12, abs_tol=1e-9)
    except ValueError:
        return False
