"""Mean scores split into their parts, and tables of outcomes."""
