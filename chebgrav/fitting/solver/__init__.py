"""Weighted least squares that knows nothing of orbits."""
