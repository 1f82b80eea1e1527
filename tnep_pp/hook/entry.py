"""Extend the model that PyPSA has built, and arrange for its solve."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import replace

import pypsa

from converters.pypsa import internals
from tnep_pp import network, versions
from tnep_pp.errors import InputError
from tnep_pp.extension import extend, is_extended, loss_option
from tnep_pp.formulations import losses
from tnep_pp.formulations.quadratic import Tangents
from tnep_pp.formulations.risk import restate_risk
from tnep_pp.hook import drivers, interception
from tnep_pp.hook.session import Session
from tnep_pp.planning.model.building import Draft
from tnep_pp.planning.model.symmetry import Symmetry
from tnep_pp.settings import Settings


def facts_extension(
    n: pypsa.Network, snapshots: Sequence, settings: Settings | None = None, accelerate: bool = True
) -> None:
    """Add upgrades, devices, new circuits, angle limits and priced imbalance to `n.model`.

    Pass it as `n.optimize(extra_functionality=facts_extension)`, or call it from your own hook. With HiGHS
    the model is then solved as by `tnep_pp.optimize`, with every constraint that you add before or after.
    With `accelerate=False` the solver gets the model as it stands. Either way the results are completed and
    checked, and `plan_of(n)` returns the `Plan`.
    """
    started, settings = time.monotonic(), Settings() if settings is None else settings
    versions.require_supported()
    if not isinstance(settings, Settings):
        raise InputError(f"settings must be a tnep_pp.Settings, not {type(settings)!r}")
    if not internals.has_model(n):
        raise InputError("facts_extension needs a model: pass it to n.optimize as extra_functionality")
    drivers.check(n, settings)
    loss_curves = 0 if is_extended(n.model) else loss_option(n, network.model_snapshots(n), settings)
    grid = extend(n, settings, losses_given=loss_curves)
    drivers.warn_of_windows(grid)
    if grid.candidates.losses is not None and len(grid.snapshots) < len(n.snapshots):
        losses.keep_flows(grid)
    tangents = Tangents(grid)
    # Without integers PyPSA's own quadratic programme is solvable as it stands.
    if len(grid.m.integers) or len(grid.m.binaries):
        tangents.linearise()
    if accelerate:
        restate_risk(grid, keep_variables=True)
    draft = Draft(grid, tangents, Symmetry(grid, is_handled=True), None)
    session = Session(replace(draft, seconds=time.monotonic() - started), accelerate, loss_curves)
    if not accelerate:
        session.complete_model()
    interception.intercept(n, session)
