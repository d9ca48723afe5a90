"""Results and live runs, as text for a terminal."""
