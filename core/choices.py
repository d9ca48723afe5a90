"""What a user may choose from. They are here so that ``--help`` need not load NumPy."""

BELL_STATES = ("phi+", "phi-", "psi+", "psi-")
"""In the order of q. Bit 0 of a state's index is a phase flip, and bit 1 a bit flip."""

METHODS = ("exact", "anytime", "paper")
