"""Summing a table's series at positions."""
