"""The mean state of pairs that were measured. See "Measured pairs" in docs/proofs.md."""
