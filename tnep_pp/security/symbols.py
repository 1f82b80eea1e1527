"""The quantities of the intact model that the states after an outage are written in."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from enum import IntEnum

import numpy as np
from scipy import sparse

from tnep_pp.errors import InputError
from tnep_pp.formulations.angles import shifts
from tnep_pp.formulations.grid import Grid
from tnep_pp.formulations.terms import ABSENT, Terms
from tnep_pp.formulations.tnep import upgrade_mw
from tnep_pp.investments.bounds import Bounds, derive_bounds
from tnep_pp.security.contingencies import warn_of_fractions
from tnep_pp.security.factors import Factors
from tnep_pp.security.outages import by_time, read_outages
from tnep_pp.security.screening import Operation
from tnep_pp.security.solved import tolerance_mw

_FACTORS_KEPT = 16


class Symbol(IntEnum):
    FLOW = 0
    #: Radians: what devices and the gaps of open circuits add, and what transformers do.
    ADDED = 1
    SHIFT = 2
    #: MW in normal operation, or 0 for no limit.
    RATING = 3
    #: At least RATING * TCSC.
    TCSC_RATING = 4
    #: 1 where it stands.
    EXISTS = 5
    TCSC = 6
    SSSC = 7
    TCSC_FLOW = 8
    SSSC_DEGREES = 9


class Symbols:
    """One sparse row for each symbol, time and branch. `columns` turns linopy's labels into its columns."""

    def __init__(self, grid: Grid, columns: Callable[[np.ndarray], np.ndarray], width: int) -> None:
        if grid.candidates.losses is not None:
            raise InputError(
                "contingencies cannot be combined with transmission_losses: an outage would change the "
                "losses, while all injections must stay as they were"
            )
        self.candidates, self.branches = grid.candidates, grid.branches
        self.outages = read_outages(self.branches, self.candidates.settings)
        warn_of_fractions(self.branches.table)
        #: Times and branches.
        self.shape = len(self.outages.trips), len(self.branches)
        sites = {sites.device.kind: sites for sites in self.candidates.devices}
        self.lowest, self.highest = sites["tcsc"].lowest, sites["tcsc"].highest
        self.reach = np.radians(sites["sssc"].highest)
        #: By time and branch: it has a limit after an outage.
        self.limited = np.isfinite(self.outages.limits(by_time(self.branches, _base_rating(grid))))
        self.emergency = np.nan_to_num(self.outages.emergency, posinf=0.0)
        self._refuse_unsupported()

        parts = [_rows(terms, grid.shape, columns, width) for terms in _definitions(grid)]
        self.matrix = sparse.vstack([matrix for matrix, _ in parts], format="csr")
        self.constant = np.concatenate([constant for _, constant in parts])
        self._factors: dict[bytes, Factors] = {}
        self._bounds: dict[int, Bounds] = {}

    def _refuse_unsupported(self) -> None:
        circuits = self.candidates.circuits
        if (self.outages.emergency < 1).any():
            # The state without a circuit that is not built is the intact one, which may exceed such a limit.
            lost = self.outages.contingencies.members[self.outages.trips.any(axis=0)]
            self.branches.table.refuse(
                (circuits.least < circuits.most) & np.isin(np.arange(self.shape[1]), lost),
                "the outage of a candidate circuit cannot be combined with an emergency_rating below 1",
            )

    def position(self, symbol: Symbol, time: np.ndarray, branch: np.ndarray) -> np.ndarray:
        return (symbol * self.shape[0] + time) * self.shape[1] + branch

    def values(self, x: np.ndarray) -> np.ndarray:
        """By symbol, time and branch."""
        return (self.matrix @ x + self.constant).reshape(len(Symbol), *self.shape)

    def factors(self, present: np.ndarray) -> Factors:
        key = present.tobytes()
        known = self._factors.pop(key, None)
        self._factors[key] = known or Factors(self.branches, self.outages.contingencies, present)
        if len(self._factors) > _FACTORS_KEPT:
            del self._factors[next(iter(self._factors))]
        return self._factors[key]

    def kept(self, outage: int) -> np.ndarray:
        """By branch: the share of its circuits that this outage leaves, or 1 if it leaves none."""
        share = self.outages.contingencies.share(outage, np.arange(self.shape[1]))
        return np.where(share < 1, 1 - share, 1.0)

    def bounds(self, outage: int) -> Bounds:
        """As in the intact grid, but after this outage, at emergency ratings and with no angle limits."""
        if outage not in self._bounds:
            branches, free, kept = self.branches, np.full(self.shape[1], np.inf), self.kept(outage)
            is_gone = self.outages.contingencies.is_gone(outage, np.arange(self.shape[1]))
            branches = replace(
                branches,
                x=branches.x / kept,
                in_period=branches.in_period & ~is_gone,
                s_max_pu=self.outages.limits(branches.s_max_pu) * kept,
                angle_min=-free,
                angle_max=free,
            )
            self._bounds[outage] = derive_bounds(replace(self.candidates, branches=branches))
        return self._bounds[outage]

    def operation(self, x: np.ndarray, with_devices: bool = True) -> Operation:
        """How the grid is run in a solution, for the check to screen.

        Without devices, the angles that they add stay as they are. That also suits those partly built.
        """
        values = self.values(x)
        flow, stands = values[Symbol.FLOW], values[Symbol.EXISTS] > 0.5
        tcsc, sssc = ((values[kind] > 0.5) & with_devices for kind in (Symbol.TCSC, Symbol.SSSC))
        lowest, highest, reach = self.lowest * tcsc, self.highest * tcsc, self.reach * sssc
        dx = np.divide(-values[Symbol.TCSC_FLOW], flow, out=np.zeros(self.shape), where=np.abs(flow) > 1e-7)
        # Half that of the last check, which rounding must not tip.
        tolerance = tolerance_mw(flow) / 2
        rating = np.where(self.limited, values[Symbol.RATING], np.inf)
        return Operation(
            self.branches.bus0,
            self.branches.bus1,
            self.branches.x,
            stands,
            self.outages.contingencies,
            self.outages.trips,
            flow,
            values[Symbol.SHIFT] + (0 if with_devices else values[Symbol.ADDED]),
            rating,
            self.outages.limits(rating) + tolerance,
            tolerance,
            np.clip(dx, lowest, highest),
            lowest,
            highest,
            np.clip(np.radians(values[Symbol.SSSC_DEGREES]), -reach, reach),
            reach,
        )


def _base_rating(grid: Grid) -> np.ndarray:
    """For each MW of `s_nom_opt` where PyPSA sizes the branch."""
    return grid.branches.rating(np.where(grid.branches.extendable, 1.0, grid.branches.s_nom))


def _definitions(grid: Grid) -> list[Terms]:
    """In the order of `Symbol`."""
    branches, built, step = grid.branches, grid.built, upgrade_mw(grid)
    base, top = (
        np.nan_to_num(a, posinf=0.0) for a in (_base_rating(grid), branches.rating(branches.s_nom_max))
    )
    sized = Terms.of(grid.labels("s_nom", over_time=False))
    exists = branches.in_service * grid.exists
    product = grid.upgrades_with_device
    lacks_product = (product.stacked(grid.shape)[1] == ABSENT).all(axis=-1)
    product += lacks_product * grid.candidates.upgrades.most * built["tcsc"]
    return [
        grid.flow,
        grid.added_angle,
        shifts(grid),
        base * (sized + ~branches.extendable * exists) + step * built["upgrade"],
        top * built["tcsc"] + step * product,
        exists,
        built["tcsc"],
        built["sssc"],
        Terms.of(grid.labels("tcsc_flow")),
        Terms.of(grid.labels("sssc_angle")),
    ]


def _rows(
    terms: Terms, shape: tuple[int, ...], columns: Callable[[np.ndarray], np.ndarray], width: int
) -> tuple[sparse.csr_array, np.ndarray]:
    weights, labels = (a.reshape(-1, a.shape[-1]) for a in terms.stacked(shape))
    at = np.nonzero(labels != ABSENT)
    matrix = sparse.csr_array((weights[at], (at[0], columns(labels[at]))), (len(labels), width))
    return matrix, np.broadcast_to(terms.constant, shape).ravel()
