"""Outages of branches: a check of any plan, and the rows that make a plan secure."""

from tnep_pp.security.summary import Security

__all__ = ["Security"]
