"""Take over the solve of one network's model, which neither PyPSA nor linopy has a hook for.

After its hook, PyPSA calls `model.solve`, and then `assign_solution`, `assign_duals` and `post_processing` of
`n.optimize`. So those two objects become instances of subclasses. No class of either library is changed, and
copies are plain again.
"""

from __future__ import annotations

import inspect
import logging
from collections.abc import Callable
from functools import partial, wraps
from typing import Any

import linopy
import pypsa
from pypsa.optimization.optimize import OptimizationAccessor

from converters.pypsa import internals
from tnep_pp.hook.session import Session

logger = logging.getLogger(__name__)

_STORING = ("assign_solution", "assign_duals", "post_processing")


def intercept(n: pypsa.Network, session: Session) -> None:
    """Where the libraries do not fit, the model is left for PyPSA's own solve, with a warning."""
    model, accessor = n.model, n.optimize
    try:
        if type(model) is not linopy.Model or type(accessor) not in (OptimizationAccessor, _Accessor):
            raise TypeError("the model or n.optimize is of another class")
        if not hasattr(model, "assign_result") or not all(hasattr(OptimizationAccessor, s) for s in _STORING):
            raise TypeError("a method is missing")
        accessor.__class__ = _Accessor
        # A model has no room for attributes, so its class holds the session.
        model.__class__ = type("Model", (_Model,), {"__slots__": (), "session": session})
    except TypeError as error:
        logger.warning(
            "facts_extension cannot take over the solve with PyPSA %s and linopy %s (%s). The solver gets "
            "the plain model; call tnep_pp.finalize(n) afterwards",
            *(pypsa.__version__, linopy.__version__, error),
        )
        session.complete_model()
        session.prepare_for_pypsa()


def _as_base(self: object, base: type) -> tuple:
    return (object.__new__, (base,), *object.__reduce_ex__(self, 2)[2:])


class _Model(linopy.Model):
    __slots__ = ()
    session: Session

    def solve(self, *arguments: Any, **options: Any) -> tuple[str, str]:
        given = inspect.signature(super().solve).bind(*arguments, **options).arguments
        solver_options = given.pop("solver_options", {})
        return self.session.solve(given, solver_options, partial(super().solve, *arguments, **options))

    def compute_infeasibilities(self) -> list[int]:
        self.session.solve_plain_for_diagnosis()
        return super().compute_infeasibilities()

    def copy(self, *arguments: Any, **options: Any) -> linopy.Model:
        self.session.complete_unsolved_model()
        return super().copy(*arguments, **options)

    def __deepcopy__(self, memo: dict) -> linopy.Model:
        self.session.complete_unsolved_model()
        return super().__deepcopy__(memo)

    def __reduce_ex__(self, protocol: Any) -> tuple:
        self.session.complete_unsolved_model()
        return _as_base(self, linopy.Model)

    def to_netcdf(self, *arguments: Any, **options: Any) -> None:
        self.session.complete_unsolved_model()
        super().to_netcdf(*arguments, **options)


def _completing(export: Callable) -> Callable:
    @wraps(export)
    def method(self: _Model, *arguments: Any, **options: Any) -> Any:
        self.session.complete_model()
        return export(self, *arguments, **options)

    return method


# What goes to a solver by another way must hold every outage.
for _name in (name for name in vars(linopy.Model) if name.startswith("to_") and name not in vars(_Model)):
    setattr(_Model, _name, _completing(getattr(linopy.Model, _name)))


class _Accessor(OptimizationAccessor):
    """The solve has stored its results by the time that PyPSA comes to these steps."""

    @property
    def _session(self) -> Session | None:
        n = internals.network_of(self)
        return n.model.session if internals.has_model(n) and isinstance(n.model, _Model) else None

    def assign_solution(self) -> None:
        if self._session is None or not self._session.is_stored:
            super().assign_solution()

    def assign_duals(self, assign_all_duals: bool = False) -> None:
        if self._session is None or not self._session.is_stored:
            super().assign_duals(assign_all_duals)
        elif assign_all_duals:
            # PyPSA writes prices by snapshot, and only its last step divides them by the weightings.
            series = internals.network_of(self).c["Bus"].dynamic
            prices = series["marginal_price"].copy()
            super().assign_duals(True)
            series["marginal_price"] = prices

    def post_processing(self) -> None:
        if self._session is None or not self._session.is_stored:
            super().post_processing()
        elif self._session.stops_driver:
            raise KeyboardInterrupt

    def __reduce_ex__(self, protocol: Any) -> tuple:
        return _as_base(self, OptimizationAccessor)
