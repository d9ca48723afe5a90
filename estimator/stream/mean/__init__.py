"""The mean fidelity of a source that drifts. See "The mean fidelity" in docs/proofs.md."""
