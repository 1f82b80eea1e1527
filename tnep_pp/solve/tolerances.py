"""Numerical tolerances and safety margins. Bounds and proofs rest on them, so they are not for tuning.

They are in the model's own units: MW for rows, and scaled money (see `presolve.scaling`) for costs and duals.
"""

#: Ten times HiGHS's own, so that a row which the solver meets never counts as violated.
FEASIBILITY = 1e-6
#: Ten times that again for a MILP solver's solutions, which meet their rows less tightly.
MIP_FEASIBILITY = 1e-5
#: A dual or reduced cost below this is rounding.
ZERO_DUAL = 1e-9
#: The LP master leaves out smaller slopes. Its bound is computed from the cuts in full.
SMALL_SLOPE = 1e-7
#: A relaxed integer this close to an integer value needs no rounding decision.
INTEGRALITY = 1e-3
#: Directions are flipped for as long as that saves this share of a block's cost.
FLIP_GAIN = 1e-6
#: A wide `mip_gap` is better spent on pruning than on coarser cuts, so errors are sized for at most this gap.
COARSEST_GAP = 2e-4
#: The shares of that gap that all cuts' violations may hide, that relaxed directions may hide, and that is
#: taken off the master's gap as a margin for both.
CUT_ERROR, DIRECTION_ERROR, MASTER_MARGIN = 0.05, 0.1, 0.3
#: This share of a dualised investment's cost goes to its rows. The rest keeps it from being built for free.
COST_CORRECTION = 0.999
#: A bound may pass the incumbent's cost by this share before it is distrusted.
BOUND_NOISE = 1e-6
#: For a second try. An investment that is 1e-6 from integer can pass real power through a big-M row.
CAREFUL_OPTIONS = {
    "highs": {"mip_feasibility_tolerance": 1e-9},
    "gurobi": {"IntFeasTol": 1e-9, "NumericFocus": 3},
    "scip": {"numerics/feastol": 1e-9},
}
#: The discount that makes ties go to wind and solar: twenty times HiGHS's dual tolerance.
TIE_BREAK = 2e-6

#: A Gomory cut is too inexact from a value this close to integer, a row with this noise, or if this steep.
GOMORY_FRACTION, GOMORY_NOISE, GOMORY_STEEPEST = 5e-3, 1e-8, 1e4
#: Its right-hand side of 1 gives up this for rounding and this for small entries, and must stay above this.
GOMORY_MARGIN, GOMORY_LOSS, GOMORY_LEFT = 1e-4, 0.03, 0.5

#: The objective is scaled so that the largest second-stage cost is the first number. It may rise to the
#: second, above which HiGHS warns, if the small costs would otherwise fall below the third.
TOP_COST, HIGHEST_COST, LOW_COST = 100.0, 1e6, 1e-3
#: Below this mean cost of the columns that a solution uses, the dual tolerance could hide more than the gap.
LEAST_PAID = 1e-2
#: An unused column's cost is capped at this many times that mean, which keeps the cuts' slopes in range.
CAP_OVER_PAID = 1e4
#: The scale or the cap must change by this factor to be worth a restart. So two restarts are already rare.
RESCALE_AT, MOST_RESCALES = 30.0, 6
