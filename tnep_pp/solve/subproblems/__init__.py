"""The second stage: one block under one first-stage solution."""
