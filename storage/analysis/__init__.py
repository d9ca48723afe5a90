"""Estimates from run files and tables."""
