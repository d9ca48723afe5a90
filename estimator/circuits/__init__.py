"""The circuits that a lab can run, and what each of their parities measures."""
