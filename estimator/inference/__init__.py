"""From evidence to a result: every part is computed, and every check is made, in one order."""
