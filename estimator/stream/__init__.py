"""What needs the order of the trials: the health checks, and the mean fidelity."""
