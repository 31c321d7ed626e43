"""Spherical-harmonic engines, the reference that tables are built from and checked against."""
