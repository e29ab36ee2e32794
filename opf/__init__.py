"""Steady state, linearisation, stability index, chance constraints and the dispatch."""
