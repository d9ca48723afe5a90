"""Simulated nodes in processes of their own."""
