"""Stability studies of one grid: disturbances, modes and the tuning of droop gains."""
