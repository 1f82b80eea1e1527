"""Matrices in, matrices out."""
