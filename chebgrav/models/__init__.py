"""Gravity models: their coefficients, and the files that hold them."""
