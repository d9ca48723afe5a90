"""Detectors for sequencers that decide the bits themselves."""
