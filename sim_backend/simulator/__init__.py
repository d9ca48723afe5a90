"""Simulated pairs, and the bits and tags that they give."""
