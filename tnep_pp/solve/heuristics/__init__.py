"""Primal heuristics and cut seeding. They find solutions and cuts, and never supply a bound."""
