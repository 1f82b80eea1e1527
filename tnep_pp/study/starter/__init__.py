"""A first study for a network, which solves as it stands and says what it assumes."""

from tnep_pp.study.starter.prices import basis_warning
from tnep_pp.study.starter.writing import Starter, write_starter

__all__ = ["Starter", "basis_warning", "write_starter"]
