"""A best-bound tree with Gomory cuts, which only raises the bound."""
