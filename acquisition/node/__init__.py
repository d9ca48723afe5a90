"""A node: it spools one detector's rows, and serves them."""
