"""What a state gives in each circuit, on an imperfect apparatus."""
