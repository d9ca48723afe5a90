"""The coincidence channel, which pairs two nodes' rows by id or by time."""
