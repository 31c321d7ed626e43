"""The types of measurement (positions, tracking, radii), one to a file, and what they share."""
