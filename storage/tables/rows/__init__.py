"""Named columns become trials or counts."""
