"""Looks for outcomes that depend on a column, on the heralds or on the calibration."""
