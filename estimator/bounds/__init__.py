"""Confidence regions, and the extremes over them. docs/proofs.md has the proofs."""
