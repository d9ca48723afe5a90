"""Checks of a lab's wiring, adapters and nodes."""
