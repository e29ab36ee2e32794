"""Regression: whether two runs agree, and whether a run repeats."""
