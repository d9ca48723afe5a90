"""How Bob's clock runs against Alice's."""
