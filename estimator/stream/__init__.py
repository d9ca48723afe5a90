"""Trials in the order they came: running totals, health checks and the mean fidelity."""
