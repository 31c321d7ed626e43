"""Observations, least squares and the force file."""
