"""Choosing a table's cells and Chebyshev degree from its tolerance."""
