"""A grid's columns get our names, and what is left out is judged."""
