"""The types of measurement, one to a file."""
