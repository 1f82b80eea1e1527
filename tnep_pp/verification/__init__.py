"""An independent check of a solved network. It reads PyPSA's tables, and never the model."""

from tnep_pp.verification.costs import Costs, recompute_costs
from tnep_pp.verification.losses import burnt_mw
from tnep_pp.verification.physics import Check, check_physics

__all__ = ["Check", "Costs", "burnt_mw", "check_physics", "recompute_costs"]
