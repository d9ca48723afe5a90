"""Circuits as Stim text, the names and numbers that they go by, and what their parities measure."""
